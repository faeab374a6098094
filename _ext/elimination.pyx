"""The sparse columns of a factorisation L D L', which end in a dense block that LAPACK factors.

Libraries factor one whole matrix at a time, and give no entries of its inverse. These loops stop at
the Schur complement, and run over many matrices with one pattern: a row of `values` for each.
"""

import numpy as np

cimport cython


@cython.final
cdef class Pattern:
    """Where a symmetric matrix's lower triangle, its factor and its inverse keep their entries.

    Variable j is eliminated in turn ``position[j]``. Sparse column c has the rows
    ``row[start[c]:start[c + 1]]``, in order from its diagonal, with room for all fill. After those
    come the remaining columns, whole.
    """

    cdef readonly const int[::1] position, row
    cdef readonly const Py_ssize_t[::1] start
    cdef readonly Py_ssize_t n_sparse, n_dense, corner, size

    def __init__(self, position, start, row):
        self.position, self.start, self.row = position, start, row
        self.n_sparse, self.corner = len(start) - 1, len(row)
        self.n_dense = len(position) - self.n_sparse
        self.size = self.corner + self.n_dense * self.n_dense

    def __reduce__(self):
        return Pattern, (np.asarray(self.position), np.asarray(self.start), np.asarray(self.row))

    cdef inline Py_ssize_t find(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Return the place of an entry, or -1 if it has none."""
        cdef Py_ssize_t low, count, half
        if a < b:
            a, b = b, a
        if b >= self.n_sparse:
            return self.corner + (b - self.n_sparse) * self.n_dense + a - self.n_sparse
        low = self.start[b]
        count = 1 if a == b else self.start[b + 1] - low
        while count > 1:
            half = count // 2
            low, count = low + half * (self.row[low + half] <= a), count - half
        return low if self.row[low] == a else -1

    def covers(self, const int[:, ::1] index):
        """Say whether each pair of variables in a row of `index` has a place."""
        cdef Py_ssize_t i, a, b
        for i in range(index.shape[0]):
            for a in range(index.shape[1]):
                for b in range(a):
                    if self.find(self.position[index[i, a]], self.position[index[i, b]]) < 0:
                        return False
        return True

    def add(
        self, const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
        const double[:] scale, double[:, ::1] values,
    ):
        """Add A'WA, for the rows that `shrinkage._ext.sparse_rows` describes."""
        cdef Py_ssize_t d, i, a, b, first, second
        cdef double entry
        with nogil:
            for d in range(values.shape[0]):
                for i in range(index.shape[0]):
                    for a in range(index.shape[1]):
                        first, entry = self.position[index[i, a]], value[d, i, a] * weight[d, i] * scale[d]
                        if entry == 0:
                            continue
                        values[d, self.find(first, first)] += entry * value[d, i, a]
                        for b in range(a):
                            second = self.position[index[i, b]]
                            values[d, self.find(first, second)] += (1 + (first == second)) * entry * value[d, i, b]

    def quadratic(self, const int[:, ::1] index, const double[:, :, :] value, const double[:, ::1] values):
        """Return the diagonal of A S A', as nodes by rows, where `values` holds S."""
        found = np.zeros((values.shape[0], index.shape[0]))
        cdef double[:, ::1] out = found
        cdef Py_ssize_t d, i, a, b, first
        with nogil:
            for d in range(values.shape[0]):
                for i in range(index.shape[0]):
                    for a in range(index.shape[1]):
                        first = self.position[index[i, a]]
                        for b in range(a + 1):
                            out[d, i] += (
                                (1 + (a != b)) * value[d, i, a] * value[d, i, b]
                                * values[d, self.find(first, self.position[index[i, b]])]
                            )
        return found

    def eliminate(self, double[:, ::1] values, const double[:, ::1] least):
        """Put D and L in the sparse columns, and the Schur complement in the dense ones.

        Rounding can ruin a pivot, so none is let fall below `least`, nodes by sparse columns.
        """
        cdef Py_ssize_t d, j, a, b, end, place, column
        cdef double pivot, ratio
        cdef double* own
        cdef double* dense
        cdef const int* row = &self.row[0] if self.corner else NULL
        with nogil:
            for d in range(values.shape[0] * (self.corner > 0)):
                own = &values[d, 0]
                for j in range(self.n_sparse):
                    own[self.start[j]] = pivot = max(own[self.start[j]], least[d, j])
                    end = self.start[j + 1]
                    for b in range(self.start[j] + 1, end):
                        ratio, column = own[b] / pivot, row[b]
                        if column >= self.n_sparse:
                            dense = own + self.find(column, column) - column
                            for a in range(b, end):
                                dense[row[a]] -= ratio * own[a]
                        else:
                            place = self.start[column]
                            for a in range(b, end):
                                while row[place] < row[a]:
                                    place += 1
                                own[place] -= ratio * own[a]
                        own[b] = ratio

    def forward(self, const double[:, ::1] values, double[:, :, ::1] x):
        """Solve with L and D in the sparse columns. `x` is in the order of elimination."""
        cdef Py_ssize_t d, j, a, c
        with nogil:
            for d in range(values.shape[0]):
                for j in range(self.n_sparse):
                    for a in range(self.start[j] + 1, self.start[j + 1]):
                        for c in range(x.shape[2]):
                            x[d, self.row[a], c] -= values[d, a] * x[d, j, c]
                    for c in range(x.shape[2]):
                        x[d, j, c] /= values[d, self.start[j]]

    def backward(self, const double[:, ::1] values, double[:, :, ::1] x, const Py_ssize_t[::1] slot):
        """Solve with L' in the sparse columns. Turn j is row ``slot[j]`` of `x`, or left out if -1."""
        cdef Py_ssize_t d, j, a, c
        cdef double entry
        cdef double* source
        cdef double* target
        with nogil:
            for d in range(values.shape[0] * (x.shape[2] > 0)):
                for j in range(self.n_sparse - 1, -1, -1):
                    for a in range(self.start[j] + 1, self.start[j + 1] * (slot[j] >= 0)):
                        entry, source, target = values[d, a], &x[d, slot[self.row[a]], 0], &x[d, slot[j], 0]
                        for c in range(x.shape[2]):
                            target[c] -= entry * source[c]

    def reach(self, unsigned char[::1] needed):
        """Mark every turn on which a `needed` one depends in `backward`."""
        cdef Py_ssize_t j, a
        with nogil:
            for j in range(self.n_sparse):
                for a in range(self.start[j], self.start[j + 1] * needed[j]):
                    needed[self.row[a]] = 1

    def invert(self, double[:, ::1] values, const unsigned char[::1] needed):
        """Put the inverse's entries in the `needed` sparse columns; the dense ones must have theirs.

        This is the recursion of Takahashi, Fagan and Chen (1973).
        """
        cdef double[::1] found = np.empty(self.position.shape[0] + 1)
        cdef Py_ssize_t d, j, a, b, first, end, place
        cdef double entry, total
        cdef double* own
        with nogil:
            for d in range(values.shape[0] * (self.corner > 0)):
                own = &values[d, 0]
                for j in range(self.n_sparse - 1, -1, -1):
                    if not needed[j]:
                        continue
                    first, end = self.start[j], self.start[j + 1]
                    for a in range(first, end):
                        found[a - first] = 0
                    for b in range(first + 1, end):
                        place = self.find(self.row[b], self.row[b])
                        total = own[place] * own[b]
                        for a in range(b + 1, end):
                            if self.row[b] >= self.n_sparse:
                                place += self.row[a] - self.row[a - 1]
                            else:
                                while self.row[place] < self.row[a]:
                                    place += 1
                            entry = own[place]
                            total += entry * own[a]
                            found[a - first] -= entry * own[b]
                        found[b - first] -= total
                    total = 1 / own[first]
                    for a in range(first + 1, end):
                        total -= own[a] * found[a - first]
                        own[a] = found[a - first]
                    own[first] = total
