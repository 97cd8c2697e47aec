"""Statistics computed from scratch, for partitions, for listed groups and for all subsets."""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np

from erpm_ext.kernels cimport Kernels, Term, Workspace, allocate, block_value, group_part

cdef enum:
    WORK_BETWEEN_SIGNALS = 10000000  # in pairs of members times terms, which is the worst case


cdef void fill_group_row(Kernels kernels, Workspace workspace, int block, const int* members,
                         int size, double* row) noexcept nogil:
    cdef int k
    cdef Term* term
    for k in range(kernels.n_terms):
        term = kernels.terms + k
        row[k] = term.block_scales[block] * group_part(term, members, size, &workspace.scratch)


def group_statistics(Kernels kernels, int block, const int[::1] offsets, const int[::1] members):
    """Each term's value for each group, whose rows are members[offsets[g]:offsets[g + 1]]."""
    result = np.zeros((offsets.shape[0] - 1, kernels.n_terms))
    cdef double[:, ::1] rows = result
    cdef Workspace workspace = Workspace(kernels)
    cdef Py_ssize_t g = 0
    cdef int size
    cdef double work
    while kernels.n_terms and g < rows.shape[0]:
        with nogil:
            work = 0
            while g < rows.shape[0] and work < WORK_BETWEEN_SIGNALS:
                size = offsets[g + 1] - offsets[g]
                if size > 0:
                    fill_group_row(kernels, workspace, block, &members[offsets[g]], size,
                                   &rows[g, 0])
                work += <double>size * size * kernels.n_terms
                g += 1
        workspace.raise_failure()
        PyErr_CheckSignals()
    return result


def subset_statistics(Kernels kernels, int block, int start, int n, int min_size, int max_size):
    """Each term's value for each subset of n rows, by bit mask; zero for sizes out of range."""
    if n > 30:
        raise ValueError("A table of subsets is limited to 30 actors.")
    result = np.zeros((1 << n, kernels.n_terms))
    cdef double[:, ::1] rows = result
    cdef Workspace workspace = Workspace(kernels)
    cdef int members[32]
    cdef int first, subset, bit, size, stretch = 1 << min(n, 12)
    for first in range(0, 1 << n if kernels.n_terms else 0, stretch):
        with nogil:
            for subset in range(first, first + stretch):
                size = 0
                for bit in range(n):
                    members[size] = start + bit
                    size += (subset >> bit) & 1
                if min_size <= size <= max_size:
                    fill_group_row(kernels, workspace, block, members, size, &rows[subset, 0])
        workspace.raise_failure()
        PyErr_CheckSignals()
    return result


def partition_statistics(Kernels kernels, const int[:, ::1] labels, const int[:, ::1] blocks,
                         bint by_block):
    """Statistics by partition, block (or one sum over blocks) and term.

    Each row of `blocks` is a block's index, first row and end. Labels count from 0 in each block.
    """
    result = np.zeros((labels.shape[0], blocks.shape[0] if by_block else 1, kernels.n_terms))
    cdef double[:, :, ::1] out = result
    cdef Workspace workspace = Workspace(kernels)
    cdef list memory = []
    cdef int n = kernels.n_rows, b, i, k, g, n_groups, used
    cdef int* sorted_rows = <int*>allocate(memory, n * sizeof(int))
    cdef int* sizes = <int*>allocate(memory, n * sizeof(int))
    cdef int** members = <int**>allocate(memory, n * sizeof(int*))
    cdef Py_ssize_t draw
    for draw in range(labels.shape[0]):
        with nogil:
            for b in range(blocks.shape[0]):
                n = blocks[b, 2] - blocks[b, 1]
                for g in range(n):
                    sizes[g] = 0
                for i in range(blocks[b, 1], blocks[b, 2]):
                    if not 0 <= labels[draw, i] < n:
                        raise ValueError("Labels must count from 0 within each block.")
                    sizes[labels[draw, i]] += 1
                used = 0
                for g in range(n):
                    used += sizes[g]
                    members[g] = sorted_rows + used
                for i in range(blocks[b, 2] - 1, blocks[b, 1] - 1, -1):
                    members[labels[draw, i]] -= 1
                    members[labels[draw, i]][0] = i
                n_groups = 0
                for g in range(n):
                    members[n_groups], sizes[n_groups] = members[g], sizes[g]
                    n_groups += sizes[g] > 0
                for k in range(kernels.n_terms):
                    out[draw, b if by_block else 0, k] += block_value(
                        kernels.terms + k, blocks[b, 0], n_groups, members, sizes,
                        &workspace.scratch)
        workspace.raise_failure()
        PyErr_CheckSignals()
    return result
