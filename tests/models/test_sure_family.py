"""SURE, group-linear and double shrinkage, against Sinha and Hart's outputs and brute force."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outside import reference_path
from scipy import optimize

import shrinkage as sh

RULES = {
    "ebmle": lambda y, se: sh.NormalNormal(y, se).fit("ml"),
    "ebmom": lambda y, se: sh.NormalNormal(y, se).fit("moments"),
    "js": lambda y, se: sh.JamesStein(y, se).fit(),
    "sure_g": lambda y, se: sh.SURE(y, se, target="mean").fit(),
    "sure_m": lambda y, se: sh.SURE(y, se).fit(),
    "sure_sg": lambda y, se: sh.SURE(y, se, target="mean", monotone=True).fit(),
    "sure_sm": lambda y, se: sh.SURE(y, se, monotone=True).fit(),
    "gl": lambda y, se: sh.GroupLinear(y, se).fit(),
    "gl_sure": lambda y, se: sh.GroupLinear(y, se, bins="sure").fit(),
    "dgl": lambda y, se: sh.GroupLinear(y, se, bins="dynamic").fit(),
}
REPLICATES = ["x1", "x2", "x3", "x4"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("variances", ["known", "unknown"])
def test_the_authors_outputs(rule, variances):
    d = pd.read_csv(reference_path(f"reference/sinha_hart_{variances}.csv"))
    if variances == "known":
        y, se = d["x"], np.sqrt(d["sigma2"])
    else:
        y, se = d[REPLICATES].mean(axis=1), d[REPLICATES].sem(axis=1)
    assert_allclose(
        RULES[rule](y, se).params, d[rule], atol=3e-4 if rule == "ebmle" else 2e-5, rtol=0
    )


def test_the_authors_double_shrinkage():
    d = pd.read_csv(reference_path("reference/sinha_hart_unknown.csv"))
    res = sh.DoubleShrinkage.from_replicates(d[REPLICATES]).fit()
    assert_allclose(res.params, d["double_mu"], atol=2e-5, rtol=0)
    assert_allclose(res.variances, d["double_sigma2"], atol=3e-4, rtol=0)


@pytest.mark.parametrize(
    ("rule", "recomputed"),
    [
        ("js", [0.5350, 0.1652, 0.3482]),
        ("sure_m", [0.4215, 0.1232, 0.2818]),
        ("sure_sg", [0.4089, 0.0811, 0.2607]),
        ("gl", [0.3017, 0.1784, 0.3246]),
        ("dgl", [0.3008, 0.1681, 0.3481]),
    ],
)
def test_table_5_with_ties_pooled(rule, recomputed):
    players = pd.read_csv(reference_path("reference/batting_2005.csv")).query("ab1 >= 11")
    errors = []
    for d in [players, players.query("pitcher == 1"), players.query("pitcher == 0")]:
        first, second = (
            np.arcsin(np.sqrt((d[f"hits{k}"] + 0.25) / (d[f"ab{k}"] + 0.5))) for k in "12"
        )
        estimates = [RULES[rule](first, 0.5 / np.sqrt(d["ab1"])).params, first]
        ours, raw = (((second - x) ** 2 - 0.25 / d["ab2"])[d["ab2"] >= 11].sum() for x in estimates)
        errors.append(ours / raw)
    assert_allclose(errors, recomputed, atol=1e-4, rtol=0)


def tied_data(seed, n):
    rng = np.random.default_rng(seed)
    v = rng.choice(rng.uniform(0.5, 1.5, max(n // 2, 2)), n)
    return rng.normal(4 * v, np.sqrt(v + rng.uniform(0, 1))), v


@given(st.integers(0, 10**6), st.sampled_from(["estimate", "mean"]))
def test_sure_beats_every_point_of_a_grid(seed, target):
    rng = np.random.default_rng(seed)
    v = 10 ** rng.uniform(-2, 2, 8)
    y = rng.normal(0, 10 ** rng.uniform(-1, 1, 8))

    def risk(tau2):
        b = v / (v + np.reshape(tau2, (-1, 1)))
        m = np.sum(b**2 * y, axis=1) / np.sum(b**2, axis=1) if target == "estimate" else y.mean()
        credit = 1 if target == "estimate" else 7 / 8
        return np.sum(b**2 * (y - np.reshape(m, (-1, 1))) ** 2 - 2 * credit * b * v, axis=1)

    tau2 = sh.SURE(y, np.sqrt(v), target=target).fit().hyperparams["tau2"]
    assert risk(tau2) <= risk(np.append(0, np.geomspace(1e-4, 1e5, 2000))).min() + 1e-9


@given(st.integers(0, 10**6), st.sampled_from(["estimate", "mean"]))
def test_monotone_factors_solve_the_constrained_problem(seed, target):
    y, v = tied_data(seed, 10)
    res = sh.SURE(y, np.sqrt(v), target=target, monotone=True).fit()
    b, m = res.summary_frame()["shrinkage"], res.hyperparams["mean"]
    assert m == pytest.approx(np.average(y, weights=b**2 if target == "estimate" else None))
    levels, level = np.unique(v, return_inverse=True)

    def risk(factors):
        return factors**2 @ (y - m) ** 2 - 2 * (1 if target == "estimate" else 0.9) * factors @ v

    best = optimize.minimize(
        lambda x: risk(x[level]),
        np.full(len(levels), 0.5),
        bounds=[(0, 1)] * len(levels),
        constraints={"type": "ineq", "fun": lambda x: np.diff(x, prepend=0)},
        tol=1e-12,
    )
    assert_allclose(b, best.x[level], atol=1e-4)


def test_an_iteration_limit_is_reported():
    y, v = tied_data(0, 30)
    with pytest.warns(sh.ConvergenceWarning, match=r"still moving by \d.*Raise maxiter"):
        assert not sh.SURE(y, np.sqrt(v), monotone=True).fit(maxiter=1).converged


def block_rule(y, v):
    """Return the estimates and the risk estimate of one bin."""
    n, d = len(y), y - y.mean()
    c = max(0, 1 - 2 * v.max() / v.mean() / (n - 1)) if n > 1 else 0
    if c == 0:
        return y, v.sum()
    b = min(1, c * v.mean() / y.var(ddof=1))
    slope = (b < 1) * 4 * b * (v @ d**2) / (d @ d)
    return y - b * d, (1 - 2 * b * (1 - 1 / n)) * v.sum() + b**2 * (d @ d) + slope


def binned(y, v, bins):
    estimates, risk = np.empty(len(y)), 0
    for members in filter(np.any, bins):
        estimates[members], own = block_rule(y[members], v[members])
        risk += own
    return risk, estimates


@given(st.integers(0, 10**6), st.integers(12, 36))
def test_dynamic_bins_are_the_best_of_all_cuts(seed, n):
    y, v = tied_data(seed, n)
    levels, choices = np.unique(v), []
    for count in range(3):
        for cuts in combinations(levels[1:], count):
            bins = [(v >= low) & (v < high) for low, high in pairwise([0, *cuts, np.inf])]
            if min(map(np.sum, bins)) >= int(n ** (2 / 3)):
                choices.append(binned(y, v, bins))
    expected = min(choices, key=lambda choice: choice[0])[1]
    assert_allclose(sh.GroupLinear(y, np.sqrt(v), bins="dynamic").fit().params, expected)


@given(st.integers(0, 10**6), st.integers(8, 150))
def test_even_bins_and_their_choice(seed, n):
    y, v = tied_data(seed, n)
    choices = []
    for count in range(1, int(np.ceil(n ** (1 / 3) / 0.8)) + 1):
        number = pd.cut(np.log(v), count, labels=False)
        choices.append(binned(y, v, [number == k for k in range(count)]))
    for bins, expected in [(2, choices[1]), ("sure", min(choices, key=lambda choice: choice[0]))]:
        assert_allclose(sh.GroupLinear(y, np.sqrt(v), bins=bins).fit().params, expected[1])


@pytest.mark.parametrize("rule", RULES)
def test_tied_variances_do_not_depend_on_row_order_or_units(rule):
    y, v = tied_data(3, 200)
    order = np.random.default_rng(0).permutation(200)
    expected = RULES[rule](y, np.sqrt(v)).summary_frame()[["estimate", "bse"]].iloc[order]
    other = RULES[rule](1e7 * y[order], 1e7 * np.sqrt(v[order])).summary_frame()
    assert_allclose(other[["estimate", "bse"]] / 1e7, expected, rtol=1e-7)


@pytest.mark.parametrize("rule", RULES)
def test_one_extreme_standard_error_does_not_inflate_the_others_or_its_own(rule):
    y = np.array([0.2, -1, 1, -0.5, 0.8, 2, -2, 0.1])
    assert RULES[rule](y, [1000] + [1] * 7).bse[1:].max() < 2
    precise = RULES[rule](y, [0.01] + [1] * 7)
    assert precise.bse[0] < 0.02 + 1.1 * abs(precise.params[0] - y[0])


def test_more_bins_than_units():
    y, v = tied_data(0, 60)
    table = sh.GroupLinear(y, np.sqrt(v), bins=10**9).fit().summary_frame()
    assert table["bin"].tolist() == np.unique(v, return_inverse=True)[1].tolist()


def test_a_dynamic_rule_too_large_is_refused():
    with pytest.raises(sh.TooLargeError, match="bins='sure'"):
        sh.GroupLinear(np.zeros(200_000), np.linspace(1, 2, 200_000), bins="dynamic").fit()


def test_double_shrinkage_minimises_its_risk_estimate_with_unequal_counts():
    rng = np.random.default_rng(0)
    n, sigma2 = rng.integers(2, 9, 60), rng.gamma(2, 1, 60)
    mean, s2 = rng.normal(0, np.sqrt(1 + sigma2 / n)), sigma2 * rng.chisquare(n - 1) / (n - 1)
    res = sh.DoubleShrinkage.from_summary(mean, np.sqrt(s2), n).fit()
    for ours, x, noise in [(res.params, mean, s2 / n), (res.variances, s2, 2 * s2**2 / (n + 1))]:

        def risk(p, x=x, noise=noise):
            return np.sum(p[0] ** 2 * (x - p[1]) ** 2 - 2 * p[0] * noise)

        b, centre = optimize.minimize(risk, [0.5, 0], bounds=[(0, 1), (None, None)], tol=1e-14).x
        assert_allclose(ours, x - b * (x - centre), atol=1e-4)


def test_double_shrinkage_of_identical_and_single_replicates():
    table = [[1, 1, 1], [2], [0, 3, 5], [4, 9, 6], [7, 7.5, 8]]
    res = sh.DoubleShrinkage.from_replicates(table).fit()
    assert res.variances[0] > 0
    assert res.variances[1] == pytest.approx(res.hyperparams["mean_variance"])
    assert (res.bse > 0.2).all()
    with pytest.raises(sh.InputError, match="from_replicates, from_long or from_summary"):
        sh.DoubleShrinkage([1, 2, 3], 1)
