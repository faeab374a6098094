"""Exact sums over partitions, by Crowley's recursion on subsets. A subset is a bit mask."""

from libc.math cimport INFINITY, exp, log


def sum_partitions(
    const double[::1] log_cohesion,
    double[::1] log_total,
    double[:, ::1] n_clusters,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Fill in, for the subsets from `start` to `stop`, the sum over their partitions.

    `log_total[S]` gets log lambda(S), and the zeroed row `n_clusters[S]` the distribution of the
    number of clusters. Smaller masks must be done already.
    """
    cdef Py_ssize_t subset, others, left, k, size
    cdef double top, total, term
    with nogil:
        for subset in range(start, stop):
            # The lowest member's cluster is the subset less `left`, a subset of the others.
            others = subset & (subset - 1)
            size, left = 0, subset
            while left:
                size, left = size + 1, left & (left - 1)
            top, left = -INFINITY, 0
            while True:
                top = max(top, log_cohesion[subset ^ left] + log_total[left])
                left = (left - others) & others
                if left == 0:
                    break
            total = 0
            while True:
                term = log_cohesion[subset ^ left] + log_total[left] - top
                if term > -60:
                    term = exp(term)
                    total += term
                    for k in range(size):
                        n_clusters[subset, k + 1] += term * n_clusters[left, k]
                left = (left - others) & others
                if left == 0:
                    break
            log_total[subset] = top + log(total)
            for k in range(size):
                n_clusters[subset, k + 1] /= total


def draw_clusters(
    const double[::1] log_cohesion,
    const double[::1] log_total,
    const long long[::1] subsets,
    const double[::1] uniforms,
    long long[::1] out,
):
    """Draw, for each subset, the cluster of its lowest member.

    Equal subsets must be adjacent, with rising uniforms, so that one scan serves them all.
    """
    cdef Py_ssize_t row, subset = 0, others = 0, left = 0
    cdef double reached = 0
    with nogil:
        for row in range(subsets.shape[0]):
            if subsets[row] != subset:
                subset = subsets[row]
                others, left = subset & (subset - 1), 0
                reached = exp(log_cohesion[subset] - log_total[subset])
            while reached <= uniforms[row] and left != others:
                left = (left - others) & others
                reached += exp(log_cohesion[subset ^ left] + log_total[left] - log_total[subset])
            out[row] = subset ^ left
