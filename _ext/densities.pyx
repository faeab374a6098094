"""Each unit's posterior on Gauss-Legendre panels, for any likelihood and any mixture prior.

The likelihood is evaluated once on panels that serve all components. An atom is a panel of no width.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.string cimport memset

from curve cimport Curve, exp_each, load_curve, log_curve, log_curves, move_origin
from panel_series cimport panel_quantile
from product cimport (
    DEPTH, PANEL, Peak, Piece, Rules, best_peak, fill_rules, load_piece, log_piece,
    mark_zones, panel_end,
)

cdef Rules RULES
fill_rules(&RULES)

#: Four panels across a normal leave its distribution function good to 1e-7 inside each.
cdef double PANELS_PER_ZONE = 4


cdef class Tabulator:
    """Finds the posterior under an average of priors, each of them a mixture.

    Parameters
    ----------
    shape : int
        That of every component.
    bounds : intp (priors + 1,)
        Where each prior's components begin.
    share : float64 (priors,)
        The priors' probabilities, which a unit does not change.
    separately : bool
        Whether a unit has a row for each prior, and not one for their average.
    """

    cdef:
        int shape
        bint separately
        const Py_ssize_t[::1] bounds
        const double[::1] share
        Curve curve
        # A row is made of the priors from `first` to before `last`.
        Py_ssize_t size, first, last, n_zones, n_panels
        # By component: its `Piece` and `Peak`; its extent; about the log of its mass, or -inf if that
        # is negligible; and what is added to its log density.
        double[:, ::1] pieces, peaks
        double[::1] low, high, top, offset
        unsigned char[::1] atom
        double[:, ::1] zones, edges, nodes, log_weight, own, mass

    def __init__(self, int shape, bounds, share, bint separately):
        self.separately = separately
        self.shape, self.bounds, self.share, self.size = shape, bounds, share, bounds[len(share)]
        self.pieces = np.empty((self.size, sizeof(Piece) // sizeof(double)))
        self.peaks = np.empty((self.size, sizeof(Peak) // sizeof(double)))
        self.low, self.high, self.top, self.offset = np.empty((4, self.size))
        self.atom, self.zones = np.empty(self.size, np.uint8), np.empty((3, 4 * self.size))
        # Panels that double in width cross the range of floats in some two thousand steps.
        cdef Py_ssize_t most = 2_000 + 16 * self.size
        self.edges = np.empty((most, 2))
        self.nodes, self.log_weight, self.own, self.mass = np.empty((4, most, PANEL))

    def tabulate(
        self, int family, const double[::1] y, const double[::1] se, const double[:, ::1] columns,
        const double[:, :] weight, const double[:, :] centre, const double[:, :] scale,
    ):
        """Return each row's origin and first panel; each unit's probabilities of the components; and
        each panel's ends, about that origin, and the probabilities of its nodes.
        """
        cdef Py_ssize_t row, i, k, p, used = 0
        cdef Py_ssize_t each = self.share.shape[0] if self.separately else 1, n = each * y.shape[0]
        origins, starts = np.empty(n), np.zeros(n + 1, np.intp)
        shares, table = np.zeros((y.shape[0], self.size)), np.empty((8 * n + 64, 2 + PANEL))
        cdef double[::1] origin = origins
        cdef Py_ssize_t[::1] start = starts
        cdef double[:, ::1] chance = shares, out = table
        with nogil:
            for row in range(n):
                i, self.first = row // each, row % each
                self.last = self.first + 1 if self.separately else self.share.shape[0]
                load_curve(&self.curve, family, y[i], se[i], columns, i)
                origin[row] = self.load(weight[i], centre[i], scale[i])
                self.place_panels()
                self.add_priors(&chance[i, 0])
                if used + self.n_panels > out.shape[0]:
                    with gil:
                        out = table = np.resize(table, (2 * used + self.n_panels, 2 + PANEL))
                for p in range(self.n_panels):
                    out[used, 0], out[used, 1] = self.edges[p, 0], self.edges[p, 1]
                    for k in range(PANEL):
                        out[used, 2 + k] = self.mass[p, k]
                    used += 1
                start[row + 1] = used
        return origins, starts, shares, table[:used, :2].copy(), table[:used, 2:].copy()

    cdef inline Piece* piece(self, Py_ssize_t k) noexcept nogil:
        return <Piece*>&self.pieces[k, 0]

    cdef double load(
        self, const double[:] weight, const double[:] centre, const double[:] scale
    ) noexcept nogil:
        """Mark the zones of the components that matter, about the origin that is returned."""
        cdef Py_ssize_t d, k, zone
        cdef double origin, best, widest = 0
        cdef Peak* peaks = <Peak*>&self.peaks[0, 0]
        cdef Piece* piece
        for k in range(self.bounds[self.first], self.bounds[self.last]):
            widest = max(widest, fabs(scale[k]))
        # Floats are densest about 0, which a very precise unit needs to have near it.
        origin = self.curve.y if self.curve.se < 1e-6 * min(widest, fabs(self.curve.y)) else 0
        move_origin(&self.curve, origin)
        self.n_zones = 0
        for d in range(self.first, self.last):
            best = -INFINITY
            for k in range(self.bounds[d], self.bounds[d + 1]):
                piece = self.piece(k)
                # Floats could not resolve a component that is much narrower than this.
                self.atom[k] = fabs(scale[k]) <= 1e-10 * fabs(centre[k] - origin)
                if self.atom[k]:
                    self.low[k] = min(max(centre[k] - origin, self.curve.low), self.curve.high)
                    self.high[k] = self.low[k]
                    self.offset[k] = log(weight[k]) + max(log_curve(&self.curve, self.low[k]), -1e300)
                    self.top[k] = self.offset[k]
                else:
                    load_piece(piece, self.shape, centre[k] - origin, scale[k], &self.curve)
                    best_peak(&self.curve, piece, peaks + k)
                    self.offset[k] = log(weight[k])
                    self.top[k] = self.offset[k] + peaks[k].height + log(
                        min(fabs(scale[k]), 1 / sqrt(-peaks[k].curvature))
                    )
                best = max(best, self.top[k])
            for k in range(self.bounds[d], self.bounds[d + 1]):
                self.offset[k] -= best
                self.top[k] -= best
                if not self.top[k] > -DEPTH - 3:
                    self.top[k] = -INFINITY
                elif self.atom[k]:
                    self.mark_point(self.low[k])
                else:
                    piece, zone = self.piece(k), self.n_zones
                    self.n_zones += mark_zones(
                        &self.curve, piece, peaks + k, PANELS_PER_ZONE,
                        &self.zones[0, zone], &self.zones[1, zone], &self.zones[2, zone],
                    )
                    self.low[k] = self.zones[0, self.n_zones - 1]
                    self.high[k] = self.zones[1, self.n_zones - 1]
                    if self.low[k] == piece.lower:
                        self.mark_point(piece.lower)
                    if self.high[k] == piece.upper:
                        self.mark_point(piece.upper)
        return origin

    cdef inline void mark_point(self, double x) noexcept nogil:
        self.zones[0, self.n_zones] = self.zones[1, self.n_zones] = x
        self.zones[2, self.n_zones] = 0
        self.n_zones += 1

    cdef void place_panels(self) noexcept nogil:
        """Cover the components from the lowest up, and pass over the gaps between them."""
        cdef Py_ssize_t k
        cdef double edge = -INFINITY, reach, ahead
        cdef bint on_atom
        self.n_panels = 0
        while edge < INFINITY and self.n_panels < self.edges.shape[0] - 1:
            reach, ahead, on_atom = edge, INFINITY, False
            for k in range(self.bounds[self.first], self.bounds[self.last]):
                if self.top[k] == -INFINITY:
                    continue
                if self.low[k] > edge:
                    ahead = min(ahead, self.low[k])
                else:
                    reach = max(reach, self.high[k])
                    on_atom = on_atom or (self.atom[k] != 0 and self.low[k] == edge)
            if on_atom:
                self.add_panel(edge, edge)
            if reach > edge:
                ahead = panel_end(
                    &self.curve, &self.zones[0, 0], &self.zones[1, 0], &self.zones[2, 0],
                    self.n_zones, edge, reach,
                )
                # The least step that `panel_end` takes must not pass over an atom.
                for k in range(self.bounds[self.first], self.bounds[self.last]):
                    if self.atom[k] and self.top[k] > -INFINITY and self.low[k] > edge:
                        ahead = min(ahead, self.low[k])
                self.add_panel(edge, ahead)
            edge = ahead

    cdef inline void add_panel(self, double low, double high) noexcept nogil:
        cdef Py_ssize_t j, p = self.n_panels
        self.edges[p, 0], self.edges[p, 1] = low, high
        for j in range(PANEL):
            self.nodes[p, j] = low + (high - low) / 2 * (1 + RULES.nodes[j])
            self.mass[p, j] = 0
        log_curves(&self.curve, &self.nodes[p, 0], &self.log_weight[p, 0], PANEL)
        self.n_panels += 1

    cdef void add_priors(self, double* chance) noexcept nogil:
        cdef Py_ssize_t d, k, p, j
        cdef double total, low, high, term
        cdef double terms[PANEL]
        cdef Piece piece
        for d in range(self.first, self.last):
            memset(&self.own[0, 0], 0, self.n_panels * PANEL * sizeof(double))
            total = 0
            for k in range(self.bounds[d], self.bounds[d + 1]):
                if self.top[k] == -INFINITY:
                    continue
                piece = self.piece(k)[0]
                piece.constant += self.offset[k]
                for p in range(self.n_panels):
                    low, high = self.edges[p, 0], self.edges[p, 1]
                    if self.atom[k]:
                        if low == high and low == self.low[k]:
                            chance[k] = exp(self.offset[k])
                            for j in range(PANEL):
                                self.own[p, j] += chance[k] * RULES.weights[j] / 2
                    elif low < high and high > self.low[k] and low < self.high[k]:
                        for j in range(PANEL):
                            terms[j] = self.log_weight[p, j] + log_piece(&piece, self.nodes[p, j])
                        exp_each(terms, PANEL)
                        term = 0
                        for j in range(PANEL):
                            terms[j] *= RULES.weights[j] * (high - low) / 2
                            self.own[p, j] += terms[j]
                            term += terms[j]
                        chance[k] += term
                total += chance[k]
            total = (1 if self.separately else self.share[d]) / total
            for k in range(self.bounds[d], self.bounds[d + 1]):
                chance[k] *= total
            for p in range(self.n_panels):
                for j in range(PANEL):
                    self.mass[p, j] += total * self.own[p, j]


def invert(
    const Py_ssize_t[::1] start, const double[:, ::1] edges, const double[:, ::1] series,
    const Py_ssize_t[::1] rows, const double[::1] levels, double tolerance,
):
    """Return the quantile of each of `rows` at its level.

    `series` has each panel's distribution function, as a polynomial from -1 to 1.
    """
    found = np.empty(rows.shape[0])
    cdef double[::1] out = found, ends = np.sum(series, axis=1)
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            out[i] = panel_quantile(
                start[rows[i]], start[rows[i] + 1], &edges[0, 0], &series[0, 0], &ends[0], levels[i],
                tolerance,
            )
    return found
