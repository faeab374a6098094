"""The facts that the command's printout, its table and the report all state."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Positions
from shrinkage.inputs.options import as_flag, as_number, as_probability
from shrinkage.results import questions, reference
from shrinkage.results.core import Results

#: Up to this many units are put in order of expected rank, and more in order of estimate.
MOST_RANKED = 200_000

#: A unit stands out if it is at least this many times as likely to be best as an even chance.
STANDS_OUT = 1.5

#: Draws of the true values that estimate their spread: in all, and the most for one unit.
SPREAD_DRAWS, MOST_SPREAD_DRAWS = 200_000, 1_000


class TermTable(NamedTuple):
    """A term's effects, and what they are measured from.

    They are those of `nested` groups, or else cut across the units; and then they may be
    `taken_out` of the true values.
    """

    name: str
    basis: str
    nested: bool
    taken_out: bool
    table: pd.DataFrame


class Findings:
    """The ranks, flags and averages of some `results`, each computed once.

    `largest` says whether large values are good. `threshold` and `fdr` are for the flags.
    """

    def __init__(
        self,
        results: Results,
        largest: bool = True,
        threshold: float | None = None,
        fdr: float = 0.05,
    ) -> None:
        self.results, self.data = results, results.parts.data
        self.largest, self.fdr = as_flag(largest, "largest"), as_probability(fdr, "fdr")
        self.extreme = "largest" if largest else "smallest"
        given = None if threshold is None else as_number(threshold, "threshold")
        line = reference.shown(*results.parts, results.params.to_numpy(), given)
        self.threshold, self.kind = line
        self.flags = results.discoveries(line.asked(results.parts.fit), fdr)

    @cached_property
    def seen(self) -> Ints:
        """The units that have data. One with none could look best just by being so uncertain."""
        return np.flatnonzero(self.data.informative)

    @property
    def contest(self) -> dict[str, Any]:
        """The arguments of the members of `Results` that compare the `seen` units."""
        return {"among": Positions(self.seen), "largest": self.largest}

    @property
    def by_estimate(self) -> bool:
        """Whether the units are so many that their order is that of the estimates."""
        return len(self.seen) > MOST_RANKED

    @cached_property
    def prob_best(self) -> pd.Series:
        """The probability that each `seen` unit is best."""
        return self.results.prob_best(**self.contest)

    @property
    def has_a_leader(self) -> bool:
        """Whether any unit's chance of being best stands out."""
        best, estimates = self.prob_best, self.results.params.iloc[self.seen]
        level = np.ptp(estimates) <= 1e-6 * self.results.bse.median()
        return not (level or best.max() < min(STANDS_OUT * best.mean(), 0.75))

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """For the units that have data: a 95% range of ranks, and if few, the expected rank."""
        if self.by_estimate:
            return self._ranks_of_many()
        return self.results.rank_summary(**self.contest)

    @cached_property
    def places(self) -> Ints:
        """The `seen` units' places in the league table, from 1."""
        order = np.argsort(-self._sign * self.results.params.to_numpy()[self.seen], kind="stable")
        if not self.by_estimate:
            expected = self.ranks["expected_rank"].to_numpy().round(9)
            order = order[np.argsort(expected[order], kind="stable")]
        places = np.empty(len(order), dtype=np.intp)
        places[order] = np.arange(1, len(order) + 1)
        return places

    @cached_property
    def real_share(self) -> Floats | None:
        """A typical unit's reliability: its 5%, 50% and 95% points. None if it has no meaning."""
        width = self.data.likelihood.width[self.seen]
        if len(self.seen) < 3 or (noise := np.median(width) ** 2) == 0:
            return None
        spread = self._draws.var(axis=1, ddof=1)
        return np.quantile(spread / (spread + noise), [0.05, 0.5, 0.95])

    @cached_property
    def average(self) -> Floats:
        """The mean of the units' true values: its 2.5%, 50% and 97.5% points."""
        means = self._draws.mean(axis=1)
        centre = self.results.working.params.to_numpy()[self.seen].mean()
        # The draws may be of only some units, whose own errors cancel less than those of all.
        own = self._draws.var(axis=0, ddof=1).mean()
        spare = own * (1 / self._draws.shape[1] - 1 / len(self.seen))
        error = np.sqrt(max(means.var(ddof=1) - spare, own / len(self.seen)))
        return self.data.link.forward(centre + error * ndtri([0.025, 0.5, 0.975]))

    @cached_property
    def pooled(self) -> Floats | None:
        """The fitted mean of the prior, between its 95% limits; None if there is no single one."""
        table, link = self.results.parts.fit.coefficients, self.data.link
        if table is None or self.data.covariates is not None or self.data.records is not None:
            return None
        # On another scale, the mean would not map to an average of the true values.
        if not (link.linear or link.geometric) or not self.results.supports("prediction_interval"):
            return None
        if list(table.index) != ["mean"]:
            return None
        return link.forward(table.loc["mean", ["lower", "estimate", "upper"]].to_numpy(float))

    def table(self) -> pd.DataFrame:
        """Return `summary_frame`, then size, rank, prob_best, prob_exceeds, flag and groups."""
        size, frame = self.data.likelihood.size, self.results.summary_frame()
        sizes = pd.Series(np.nan if size is None else size, range(len(frame)))
        whole = (sizes == sizes.round()).all() and sizes.max() < 2**53
        return frame.assign(
            size=sizes.astype("Int64" if whole else float).array,
            rank=pd.array(self.spread_out(self.places), "Int64"),
            prob_best=self.spread_out(self.prob_best.to_numpy()),
            prob_exceeds=self._prob_exceeds(),
            flag=self.flags["flag"].array,
            **{f"in_{name}": labels.array for name, labels in self.groups.items()},
        )

    @property
    def groups(self) -> dict[str, pd.Index]:
        """Each unit's label in every level of groups, and in every other term that has one."""
        return {x.name: x.columns[-1] for x in self.data.terms if x.nested or len(x.columns) == 1}

    @cached_property
    def effects(self) -> list[TermTable]:
        """The effects of each term, the largest first."""
        if (own := self.results.parts.fit.effects) is None:
            return []
        levels = [x.name for x in self.data.groups]
        above = dict(zip(levels[1:], levels, strict=False))
        return [
            TermTable(
                name,
                f"its {above[name]}" if name in above else "the average",
                name in levels,
                name in [x.name for x in self.data.crossed],
                own.table(name).sort_values("estimate", ascending=False),
            )
            for name in own.names
        ]

    def spread_out(self, values: np.ndarray) -> Floats:
        """Return the values of the units that have data among all, with NaN for the others."""
        found = np.full(len(self.data), np.nan)
        found[self.seen] = values
        return found

    @property
    def _sign(self) -> int:
        return 1 if self.largest else -1

    @cached_property
    def _draws(self) -> Floats:
        """Joint draws of the true values, on the working scale."""
        count = int(np.clip(SPREAD_DRAWS // len(self.seen), 20, MOST_SPREAD_DRAWS))
        # An even spread of many units shows their distribution as well as all do.
        by_estimate = self.seen[np.argsort(self.results.params.to_numpy()[self.seen])]
        step = -(-len(self.seen) * count // (5 * SPREAD_DRAWS))
        units = np.sort(by_estimate[step // 2 :: step])
        return self.results.parts.fit.posterior.sample(count, np.random.default_rng(0), units)

    def _ranks_of_many(self) -> pd.DataFrame:
        """Turn intervals into ranks: among many units, the share beyond a value fixes its rank."""
        others = np.sort(self._sign * self._draws, axis=None)
        limits = self.data.link.inverse(self.results.conf_int().to_numpy())
        values = self._sign * limits[self.seen]

        def rank(value: Floats, side: Any) -> Floats:
            beyond = 1 - np.searchsorted(others, value, side) / len(others)
            return 1 + (len(self.seen) - 1) * beyond

        columns = {
            "lower": np.floor(rank(values.max(axis=1), "right")),
            "upper": np.ceil(rank(values.min(axis=1), "left")),
        }
        return pd.DataFrame(columns, self.data.labels[self.seen])

    def _prob_exceeds(self) -> Floats:
        if self.kind == "null":
            return questions.tails_at_null(*self.results.parts)[1].above
        return self.results.prob_exceeds(self.threshold).to_numpy()
