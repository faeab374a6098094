"""Which candidates to fit: a few mixtures of each size, then the neighbours of the best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shrinkage._typing import Floats
from shrinkage.models.auto.candidate import TRENDS, Candidate, Shape, fit_candidate
from shrinkage.models.auto.frame import Inputs
from shrinkage.models.auto.separated import separated_groups

#: Mixtures of up to the first size are always tried, and larger ones while they help.
ALWAYS_GROUPS, MOST_GROUPS = 4, 12

#: A candidate's neighbours are tried if its log evidence is this near the best, up to a limit.
WINDOW, MOST_EXPANDED = 1.5, 14


class Search:
    """The candidates that have been fitted, by shape."""

    def __init__(self, inputs: Inputs, with_links: bool) -> None:
        self.inputs, self.with_links = inputs, with_links
        self.found: dict[Shape, Candidate] = {}
        self._tried: set[Shape] = set()
        self._most = int(np.clip(inputs.count.sum() // 3, 1, MOST_GROUPS))
        self._narrow = np.log(np.median(inputs.v)) / 2 - 1

    def run(self) -> list[Candidate]:
        """Return the candidates, best first."""
        slopes = np.zeros(self.inputs.design.shape[1])
        last = self._fit(Shape(), [(np.array([[0.0, -0.5, 0, 0]]), slopes)])
        for groups in range(2, min(ALWAYS_GROUPS, self._most) + 1):
            starts = [(self._spaced(groups), slopes)]
            if last is not None:
                starts.append((self._grown(last), last.slopes))
            last = self._fit(Shape(groups), starts)
        if self._most > 1:
            tails = np.array([[0, -2, 0.5, 0], [0, 0.7, -0.5, 0]])
            self._fit(Shape(2, "separate", centred=True), [(tails, slopes)])
        if self._most > ALWAYS_GROUPS:
            self._try_separated()

        expanded: set[Shape] = set()
        for _ in range(MOST_EXPANDED):
            ranked = self._ranked()
            parent = next((x for x in ranked if x.shape not in expanded), None)
            if parent is None or (
                parent.evidence < ranked[0].evidence - WINDOW and len(expanded) > 1
            ):
                break
            expanded.add(parent.shape)
            for shape, parts in self._neighbours(parent):
                if shape not in self._tried:
                    self._fit(shape, [(parts, parent.slopes)])
        return self._ranked()

    def _try_separated(self) -> None:
        inputs, best = self.inputs, self._ranked()[0]
        atoms = separated_groups(inputs.y - inputs.design @ best.slopes, inputs.v, inputs.count)
        if atoms is None or (groups := len(atoms.place)) <= ALWAYS_GROUPS:
            return
        parts = np.zeros((groups, 4))
        parts[:, 0], parts[:, 1] = atoms.place, self._narrow
        parts[:, 2] = np.log(atoms.weight) - np.log(atoms.weight).mean()
        start = replace(best, shape=Shape(groups), at=np.append(parts, best.slopes))
        if start.log_likelihood(inputs) > best.llf + groups - best.shape.groups:
            for spread in ("common", "none"):
                self._fit(Shape(groups, spread), [(parts, best.slopes)])

    def _ranked(self) -> list[Candidate]:
        return sorted(self.found.values(), key=lambda x: -x.evidence)

    def _fit(self, shape: Shape, starts: list[tuple[Floats, Floats]]) -> Candidate | None:
        self._tried.add(shape)
        fits = [fit_candidate(shape, self.inputs, *start) for start in starts]
        if sound := [x for x in fits if np.isfinite(x.evidence) and self._needs_every_part(x)]:
            self.found[shape] = max(sound, key=lambda x: x.evidence)
        return self.found.get(shape)

    def _needs_every_part(self, candidate: Candidate) -> bool:
        """Say whether no two components coincide, as they do when a smaller mixture is as good."""
        location, log_sd = candidate.parts.T[:2]
        total = np.sqrt(np.exp(2 * log_sd) + np.quantile(self.inputs.v, 0.25))
        apart = np.abs(location - location[:, None]) + np.abs(total - total[:, None])
        return bool(np.sum(apart < 0.2 * total) == len(location))

    def _neighbours(self, parent: Candidate) -> Iterator[tuple[Shape, Floats]]:
        shape, parts = parent.shape, parent.parts.copy()
        if shape.groups > MOST_GROUPS:
            return
        if shape.spread == "none":
            parts[:, 1] = self._narrow
        several, plain = shape.groups > 1, shape._replace(centred=False)
        if shape.centred:
            yield plain, parts
        else:
            yield shape._replace(spread="none", scaled=False), parts
            yield shape._replace(spread="common"), parts
            if several:
                yield shape._replace(spread="separate"), parts
        larger = shape._replace(groups=shape.groups + 1)
        if shape.groups < self._most and larger not in self._tried:
            grown = self._grown(parent)
            grown[:, 1] = np.append(parts[:, 1], parts[:, 1].max() + shape.centred)
            yield larger, grown
        if several and not shape.centred:
            gated = shape.gated and shape.groups > 2
            smaller = shape._replace(groups=shape.groups - 1, spread="common", gated=gated)
            yield smaller, _shrunk(parts)
        if self.with_links:
            for trend in TRENDS:
                if trend != "both" or shape.trend != "none":
                    yield shape._replace(trend=trend), parts
            if shape.spread != "none":
                yield shape._replace(scaled=not shape.scaled), parts
            if several:
                yield shape._replace(gated=not shape.gated), parts

    def _spaced(self, groups: int) -> Floats:
        """Start narrow components at evenly spaced quantiles."""
        places = self._quantiles(self.inputs.y, (np.arange(groups) + 0.47) / groups)
        parts = np.zeros((groups, 4))
        parts[:, 0], parts[:, 1] = places, -0.7 - np.log(groups)
        return parts

    def _grown(self, parent: Candidate) -> Floats:
        """Add a component at the place, and with the weight, that raise the likelihood most."""
        inputs = self.inputs[:: max(1, len(self.inputs.y) // 20_000)]
        weight, mean, variance = parent.given(inputs)
        total = variance + inputs.v
        density = np.sum(
            weight * np.exp(-((inputs.y - mean) ** 2) / (2 * total)) / np.sqrt(total), axis=0
        )
        density += np.exp(inputs.log_escape) + 1e-300
        residual = inputs.y - inputs.design @ parent.slopes
        ends = np.array([0.001, 0.004, 0.015])
        places = self._quantiles(
            self.inputs.y - self.inputs.design @ parent.slopes,
            np.concatenate([ends, np.arange(0.043, 1, 0.07), 1 - ends]),
        )
        narrow = inputs.v + variance.min(axis=0) / 2
        ratio = (
            np.exp(-((residual - places[:, None]) ** 2) / (2 * narrow)) / np.sqrt(narrow) / density
        )
        shares = np.array([0.003, 0.03, 0.2])
        gains = np.log1p(shares[:, None, None] * (ratio - 1)) @ inputs.count
        share, place = np.unravel_index(np.argmax(gains), gains.shape)
        _, log_sd, logit, _ = parent.parts.T
        new = [places[place], log_sd.min(), np.logaddexp.reduce(logit) + np.log(shares[share]), 0]
        parts = np.vstack([parent.parts, new])
        parts[:, 2] -= parts[:, 2].mean()
        return parts

    def _quantiles(self, values: Floats, levels: Floats) -> Floats:
        return np.quantile(values, levels, weights=self.inputs.count, method="inverted_cdf")


def _shrunk(parts: Floats) -> Floats:
    """Merge the two components that are nearest."""
    parts = parts[np.argsort(parts[:, 0])]
    first = int(np.argmin(np.diff(parts[:, 0])))
    pair = parts[first : first + 2]
    merged = np.average(pair, axis=0, weights=np.exp(pair[:, 2]))
    merged[2] = np.logaddexp(*pair[:, 2])
    return np.vstack([parts[:first], merged, parts[first + 2 :]])
