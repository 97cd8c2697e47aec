# The part of an ERPM prior that depends on who is in a group, and not only on how many.

from erpm_ext.kernels cimport Kernels, Workspace


cdef class GroupTerms:
    cdef Kernels kernels
    cdef Workspace workspace
    cdef const int[::1] rows  # of the ERPM's layout, by node
    cdef const double[::1] coefficients  # of each term; 0 for those that are counted elsewhere
    cdef const unsigned char[::1] pairwise  # whether a term is a plain sum over pairs
    cdef int[::1] firsts, following, preceding  # each group's nodes as a linked list, ended by -1
    cdef int[::1] members  # rows, listed for one call

    cdef void clear(self) noexcept nogil
    cdef void add(self, int node, int group) noexcept nogil
    cdef void remove(self, int node, int group) noexcept nogil
    cdef double score(self, int group) noexcept nogil
    cdef double join_gain(self, int node, int group) noexcept nogil
    cdef double merge_gain(self, int first, int second) noexcept nogil

    cdef int list_members(self, int group, int count) noexcept nogil
    cdef double part(self, int term, int size) noexcept nogil
    cdef double listed_score(self, int size) noexcept nogil
