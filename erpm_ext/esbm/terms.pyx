"""The terms of an ERPM, as a log prior weight for each group."""

import numpy as np

from erpm_ext.kernels cimport group_part, weight_to_members


cdef class GroupTerms:
    def __init__(self, Kernels kernels, rows, coefficients, pairwise):
        self.kernels, self.workspace = kernels, Workspace(kernels)
        self.rows, self.coefficients, self.pairwise = rows, coefficients, pairwise
        self.firsts, self.following, self.preceding, self.members = np.full(
            (4, len(rows) + 2), -1, np.intc
        )

    def raise_failure(self):
        """Raise what a user's own term raised, if anything."""
        self.workspace.raise_failure()

    cdef void clear(self) noexcept nogil:
        self.firsts[:] = -1

    cdef void add(self, int node, int group) noexcept nogil:
        cdef int second = self.firsts[group]
        self.firsts[group], self.following[node], self.preceding[node] = node, second, -1
        if second >= 0:
            self.preceding[second] = node

    cdef void remove(self, int node, int group) noexcept nogil:
        cdef int before = self.preceding[node], after = self.following[node]
        if before < 0:
            self.firsts[group] = after
        else:
            self.following[before] = after
        if after >= 0:
            self.preceding[after] = before

    cdef int list_members(self, int group, int count) noexcept nogil:
        """List a group's rows after the first `count`, and return the new count."""
        cdef int node = self.firsts[group]
        while node >= 0:
            self.members[count] = self.rows[node]
            count += 1
            node = self.following[node]
        return count

    cdef double part(self, int term, int size) noexcept nogil:
        if self.coefficients[term] == 0:
            return 0
        return self.coefficients[term] * group_part(
            self.kernels.terms + term, &self.members[0], size, &self.workspace.scratch
        )

    cdef double listed_score(self, int size) noexcept nogil:
        cdef double total = 0
        cdef int term
        for term in range(self.kernels.n_terms):
            total += self.part(term, size)
        return total

    cdef double score(self, int group) noexcept nogil:
        return self.listed_score(self.list_members(group, 0))

    cdef double join_gain(self, int node, int group) noexcept nogil:
        cdef int term, size = self.list_members(group, 0)
        cdef double gain = 0
        self.members[size] = self.rows[node]
        for term in range(self.kernels.n_terms):
            if self.pairwise[term]:
                gain += self.coefficients[term] * weight_to_members(
                    &self.kernels.terms[term].kernel, self.rows[node], &self.members[0], size
                )
            else:
                gain += self.part(term, size + 1) - self.part(term, size)
        return gain

    cdef double merge_gain(self, int first, int second) noexcept nogil:
        cdef double apart = self.score(first) + self.score(second)
        return self.listed_score(self.list_members(second, self.list_members(first, 0))) - apart
