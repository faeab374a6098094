"""The cases that the common battery runs: every model, and each of its algorithms."""

import inspect
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS
from numpy.testing import assert_allclose
from scipy import stats

import shrinkage as sh

Y = np.array([-2, -0.5, 0.3, 1, 4, 6])
SE = np.array([1, 0.5, 1, 0.7, 1, 2])
COUNTS = np.array([0, 1, 1, 1, 2, 9])
LABELS = list("abcdef")
ANSWERS = ["estimate", "bse", "lower", "upper"]
GROUPS = list("uuvvww")
CORRELATION = 0.6 ** np.abs(np.arange(6)[:, None] - np.arange(6))
_rng, _unit = np.random.default_rng(0), np.repeat(np.arange(6), [12, 30, 12, 20, 12, 8])
ROWS = pd.DataFrame({"unit": _unit, "x": _rng.normal(_unit % 2)})
ROWS["y"] = _rng.normal(Y[_unit] / 2 + ROWS["x"], 3)
ROWS["event"] = ROWS["y"] > 1
ROWS["rater"] = _rng.integers(7, size=len(ROWS))
PRIORS_OF_RATES = {"from_binomial": stats.beta(2, 2), "from_poisson": stats.gamma(2, 0, 0.4)}


@dataclass(frozen=True)
class Case:
    model: type
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    needs_replicates: bool = False
    kind: str | None = None
    structure: str | None = None
    slow: bool = False

    def __str__(self):
        choices = [*self.options.values(), *self.fit_options.values()]
        choices = [x.dist.name if hasattr(x, "dist") else x for x in choices]
        choices += ["replicates"] * self.needs_replicates + [self.kind] * bool(self.kind)
        choices += [self.structure] * bool(self.structure)
        return "-".join([self.model.__name__, *map(str, choices)])

    @property
    def new(self):
        """The arguments with which `predict` gets six units of this kind."""
        if "binary" in (self.structure or ""):
            return {"endog": ROWS}
        return KINDS[self.kind].new if self.kind else {"endog": Y, "se": SE}

    def finish(self, model):
        seed = {"rng": 1} if "rng" in inspect.signature(model.fit).parameters else {}
        return model.fit(**seed, **self.fit_options)

    @property
    def fixed_target(self):
        return self.options.get("target") == 0 or self.model is sh.EfronMorris

    @property
    def learns(self):
        return "given prior" not in self.model.features

    def shifted(self, shift, scale=1):
        """Return the options that move a fixed target, mode or prior along with the data."""
        if not self.learns:
            *shape, centre, spread = self.options["prior"].args
            return {
                "prior": self.options["prior"].dist(*shape, centre * scale + shift, spread * scale)
            }
        if self.model is sh.Auto:
            return {"null": shift}
        if self.options.get("mode") == 0:
            return {"mode": shift}
        return {"target": shift} if self.fixed_target else {}

    @property
    def takes_counts(self):
        return "counts" in self.model.features

    def build(self, y=Y, se=SE, **arguments):
        if self.structure == "groups":
            arguments = {"groups": GROUPS} | arguments
        elif self.structure == "factors":
            terms = [sh.terms.Factor(x) for x in (GROUPS, list("pqpqpq"))]
            arguments = {"structure": terms} | arguments
        elif self.structure == "cov":
            return self.model(y, cov=CORRELATION * np.outer(se, se), **self.options | arguments)
        elif self.structure:
            rows = ROWS.assign(unit=np.array(arguments.pop("labels", range(6)))[ROWS["unit"]])
            binary = "binary" in self.structure
            given = (
                f"{'event' if binary else 'y'} ~ x"
                + " + (1 | rater)" * ("crossed" in self.structure),
                rows,
                "unit",
                "binomial" if binary else "normal",
            )
            return self.model.from_rows(*given, **self.options | arguments)
        if self.kind:
            return KINDS[self.kind].build(self.model, **self.options | arguments)
        if self.takes_counts:
            return self.model(COUNTS, **self.options | arguments)
        if self.needs_replicates:
            return self.model.from_summary(y, 2 * np.asarray(se), 4, **self.options | arguments)
        return self.model(y, se, **self.options | arguments)

    def fit(self, y=Y, se=SE, **arguments):
        return self.finish(self.build(y, se, **arguments))

    def fit_from(self, source, *data, **arguments):
        if not self.learns and source in PRIORS_OF_RATES:
            arguments = {"prior": PRIORS_OF_RATES[source]} | arguments
        return self.finish(getattr(self.model, source)(*data, **self.options | arguments))


def marked(cases):
    """Return the cases as pytest's parameters, with the slow ones marked."""
    return [pytest.param(x, marks=[pytest.mark.slow] * x.slow) for x in cases]


def assert_sound(res):
    table = res.summary_frame()
    assert np.isfinite(table[ANSWERS]).all(axis=None)
    assert (table["lower"] <= table["upper"]).all()
    for probability in [res.prob_best(), res.prob_best_next(), res.lfsr, res.prob_exceeds(0.5)]:
        assert probability.between(0, 1).all()
    assert res.prob_best().sum() == pytest.approx(1, abs=1e-9)
    ranks = res.rank_probabilities()
    assert_allclose([ranks.sum(axis=0), ranks.sum(axis=1)], 1, atol=1e-6)
    assert "nan" not in res.summary().as_text()


def rare_atoms(res):
    """Return the sd that values too improbable to be drawn can add, in a discrete posterior."""
    return 0.01 if res.supports("psi") or res.supports("prior") else 0


CASES = [
    *(Case(sh.NormalNormal, {}, {"method": x}) for x in ["reml", "ml", "moments", "dl", "pm"]),
    Case(sh.NormalNormal, {"target": 0}),
    Case(sh.JamesStein),
    Case(sh.JamesStein, {"target": 0}, {"limit": 0.8}),
    Case(sh.EfronMorris),
    *(
        Case(sh.SURE, {"target": x, "monotone": y})
        for x in ["estimate", "mean"]
        for y in [False, True]
    ),
    *(Case(sh.GroupLinear, {"bins": x}) for x in ["log", "sure", "dynamic"]),
    Case(sh.DoubleShrinkage, needs_replicates=True),
    Case(sh.HierarchicalNormal),
    Case(sh.Shuffle),
    Case(sh.Shuffle, {}, {"method": "sweeps", "sweeps": 20_000}),
    Case(sh.Shuffle, {}, {"method": "saem", "restarts": 2}),
    Case(sh.ShuffleMultinomial),
    Case(sh.GoodTuring),
    Case(sh.ProductPartition),
    Case(sh.ProductPartition, {}, {"method": "exact"}),
    Case(sh.NIGMixture, {}, {"draws": 1000}),
    Case(sh.NIGMixture, {}, {"draws": 1000}, needs_replicates=True),
    Case(sh.NPMLE),
    Case(sh.NPMLE, {"equal_weights": True}),
    Case(sh.PointNormal, {"mode": "estimate"}),
    Case(sh.PointLaplace, {"mode": 0}),
    *(Case(sh.AdaptiveShrinkage, {"mode": 0, "components": x}) for x in ["normal", "halfuniform"]),
    Case(sh.AdaptiveShrinkage, {"mode": 0, "sign": "positive"}),
    Case(sh.PointExponential, {"mode": 0}),
    Case(sh.Horseshoe, {"mode": 0}),
    Case(sh.Auto),
    *(Case(sh.FixedPrior, {"prior": x}) for x in [stats.norm(1, 3), stats.t(4, 1, 3)]),
]

#: For the slow checks, whose outcome depends on the form of the posterior and not on the options.
ONE_PER_MODEL = list({case.model: case for case in CASES}.values())

EXACT = {"likelihood": "exact"}
QUICK_KINDS = {sh.HierarchicalNormal: "t", sh.NPMLE: "sqrt", sh.NormalNormal: "log"}

#: Every likelihood under each model that takes them all. The quick tests have all under Auto, and
#: one under each of the other three.
EXACT_CASES = [
    *(Case(sh.Auto, kind=kind) for kind in KINDS),
    *(
        Case(model, {} if model is sh.NPMLE else EXACT, kind=kind, slow=kind != quick)
        for model, quick in QUICK_KINDS.items()
        for kind in KINDS
    ),
]

#: Those, the models that take some likelihoods, and the transforms of counts.
KIND_CASES = [
    *EXACT_CASES,
    *(
        Case(sh.FixedPrior, {"prior": stats.lognorm(1, 0, 1)}, kind=x)
        for x in ("log", "odds_ratio")
    ),
    Case(sh.PointNormal, kind="t"),
    Case(sh.PointLaplace, kind="replicates"),
    *(Case(x, kind="t") for x in (sh.PointExponential, sh.Horseshoe)),
    *(Case(sh.AdaptiveShrinkage, {"components": x}, kind="t") for x in ("normal", "halfuniform")),
    *(Case(sh.NormalNormal, kind=x) for x in ("logit", "sqrt", "log")),
]

#: Each form of posterior that groups, rows or a covariance lead to.
STRUCTURE_CASES = [
    Case(sh.NormalNormal, structure="groups"),
    Case(sh.Auto, structure="groups"),
    Case(sh.HierarchicalNormal, EXACT, kind="log", structure="groups"),
    Case(sh.Auto, kind="arcsine", structure="groups"),
    Case(sh.HierarchicalNormal, structure="cov"),
    Case(sh.NormalNormal, structure="rows"),
    Case(sh.NPMLE, structure="rows"),
    Case(sh.Auto, structure="binary rows"),
    Case(sh.NormalNormal, EXACT, kind="logit", structure="factors"),
    Case(sh.Auto, structure="cov"),
    Case(sh.NormalNormal, structure="crossed rows"),
    Case(sh.Auto, structure="crossed rows", slow=True),
    Case(sh.HierarchicalNormal, structure="crossed binary rows"),
    Case(sh.Auto, structure="crossed binary rows", slow=True),
]
