import numpy as np
import pandas as pd
import pytest
from efron_morris_tables import TABLE_2
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import shrinkage as sh


@pytest.fixture(scope="module")
def batting():
    d = sh.datasets.load("batting_1970")
    return sh.JamesStein.from_binomial(d["hits"], d["at_bats"], offset=0)


@pytest.mark.parametrize(
    ("column", "limit", "efficiency"), [(0, None, 3.5), (1, 0.9, 3.91), (2, 0.8, 3.01)]
)
def test_table_2(batting, column, limit, efficiency):
    res = batting.fit(limit=limit)
    assert_allclose(res.params, TABLE_2[:, column], atol=0.001, rtol=0)
    theta = np.arcsin(np.sqrt(sh.datasets.load("batting_1970")["remainder_average"]))
    ratio = np.sum((batting.endog - theta) ** 2) / np.sum((res.working.params - theta) ** 2)
    assert ratio == pytest.approx(efficiency, abs=0.02)


def test_the_batting_constants(batting):
    hyper = batting.fit().hyperparams
    assert hyper["shrinkage"] == pytest.approx(0.791, abs=5e-4)
    assert np.sqrt(45) * (2 * hyper["mean"] - np.pi / 2) == pytest.approx(-3.317, abs=5e-4)
    assert np.sqrt(180 * hyper["tau2"]) == pytest.approx(0.514, abs=1e-3)
    constants = [batting.fit(limit=s).risk["D"].item() for s in (0.8, 0.9)]
    assert constants == pytest.approx([0.787, 1.056], abs=5e-4)


@pytest.mark.parametrize(
    ("blocked", "offset", "printed"),
    [
        (False, 2, [0.325, 4.2, 0.325, 6.0, 10.2]),
        (True, 2, [0.232, 4.5, 0.376, 5.4, 9.9]),
        (True, 0.66, [0.276, 4.3, 0.460, 4.6, 8.9]),
    ],
)
def test_table_6(blocked, offset, printed):
    d = sh.datasets.load("chi_square_sizes")
    late = d["m"] > 16
    model = sh.JamesStein(d["size"], d["se"], target=0.05, blocks=late if blocked else None)
    table = model.fit(constant_offset=offset).summary_frame()
    losses = (((table["estimate"] - d["true_size"]) / d["se"]) ** 2).groupby(late).sum()
    assert_allclose(table["shrinkage"].iloc[[0, -1]], printed[0:3:2], atol=0.001, rtol=0)
    assert_allclose([*losses, losses.sum()], np.take(printed, [1, 3, 4]), atol=0.1, rtol=0)


def test_the_two_extremes_of_table_6():
    d = sh.datasets.load("chi_square_sizes")
    raw = sh.JamesStein(d["size"], d["se"], target=0.05).fit(limit=0).params
    for estimate, printed in [(raw, [7.3, 11.6]), (0.05, [18.3, 5.1])]:
        losses = (((estimate - d["true_size"]) / d["se"]) ** 2).groupby(d["m"] > 16).sum()
        assert_allclose(losses, printed, atol=0.1, rtol=0)


@pytest.mark.parametrize(("k", "s"), [(3, 0.5), (5, 0.99), (40, 0.1), (5000, 0.9)])
def test_d_solves_its_equation(k, s):
    d = sh.JamesStein(np.arange(k), 1, target=0).fit(limit=s).risk["D"].item()
    w = stats.beta(1.5, (k - 1) / 2)

    def lost(u):
        return (1 - min(1, d / np.sqrt((k - 2) * w.ppf(u)))) ** 2

    assert integrate.quad(lost, w.cdf(d**2 / (k - 2)), 1)[0] == pytest.approx(1 - s, abs=1e-6)


@pytest.mark.parametrize("k", [4, 17, 300])
def test_the_largest_unit_risk_against_the_poisson_series(k):
    distance, j = np.linspace(0.01, 2 * k + 20, 2000)[:, None], np.arange(700)
    # Given J ~ Poisson, S is chi-square on k + 2J degrees and the unit holds 1 + 2J of them.
    free = k + 2 * j
    given_j = 1 + (k - 2) / (free - 2) * ((k + 2) * (1 + 2 * j) / free - 2)
    expected = np.max(stats.poisson.pmf(j, distance / 2) @ given_j)
    risk = sh.JamesStein(np.arange(k), 1, target=0).fit(positive_part=False).risk
    assert risk["max_unit_risk"].item() == pytest.approx(expected, rel=5e-4)


def test_the_largest_unit_risk_under_a_limit_is_the_papers():
    model = sh.JamesStein(np.arange(17), 1, target=0)
    risks = [model.fit(limit=s).risk["max_unit_risk"].item() for s in (0.8, 0)]
    assert risks == pytest.approx([1.52, 1], abs=0.01)


@pytest.mark.parametrize("limit", [1, 0.8])
def test_the_largest_unit_risk_with_an_estimated_mean_by_simulation(batting, limit):
    row = batting.fit(limit=limit).risk.iloc[0]
    noise = np.random.default_rng(0).normal(size=(200_000, 18))

    def risk(theta, spread):
        x = noise + np.append(theta, spread * np.linspace(-1, 1, 17))
        b = 15 / (18 * x.var(axis=1))
        longest = row.get("D", np.inf) * np.sqrt(b * 17 / 18)
        move = np.clip(np.minimum(b, 1) * (x[:, 0] - x.mean(axis=1)), -longest, longest)
        return np.mean((noise[:, 0] - move) ** 2)

    worst = max(risk(theta, spread) for theta in np.arange(1.5, 5.5, 0.25) for spread in (0, 1))
    assert row["max_unit_risk"] == pytest.approx(worst, rel=0.005)


def regression(seed, n=9, spread=1):
    rng = np.random.default_rng(seed)
    design, se = np.column_stack([np.ones(n), rng.normal(size=n)]), rng.uniform(0.5, 2, n)
    return design @ [1, 2] + spread * se * rng.normal(size=n), se, design


@given(st.integers(0, 10**6), st.floats(0.3, 3), st.booleans())
def test_the_weighted_regression_form(seed, spread, positive_part):
    y, se, design = regression(seed, spread=spread)
    fitted = design @ np.linalg.lstsq(design / se[:, None], y / se)[0]
    b = (9 - 2 - 2) / np.sum(((y - fitted) / se) ** 2)
    res = sh.JamesStein(y, se, exog=design).fit(positive_part)
    assert_allclose(res.params, y - (min(b, 1) if positive_part else b) * (y - fitted), atol=1e-9)
    assert (res.bse > 0).all()


@pytest.mark.parametrize("spread", [0.5, 2])
@pytest.mark.parametrize(
    "options", [{}, {"positive_part": False}, {"constant_offset": 0.66}, {"limit": 0.7}]
)
def test_the_risk_estimate_is_steins_with_a_numerical_divergence(spread, options):
    y, se, design = regression(1, spread=spread)

    def fit(values):
        return sh.JamesStein(values, se, exog=design).fit(**options)

    slopes = [
        (fit(y + step).params - fit(y - step).params) @ step / 2e-12 for step in 1e-6 * np.eye(9)
    ]
    expected = np.sum(((fit(y).params - y) / se) ** 2) + 2 * sum(slopes) - 9
    assert fit(y).risk["risk_estimate"].item() == pytest.approx(expected, abs=1e-5)


def test_the_risk_bound_is_the_papers(batting):
    res = batting.fit()
    distance = 15 / res.hyperparams["shrinkage"] - 17
    assert res.risk["risk_bound"].item() == pytest.approx(18 - 15**2 / (15 + distance))
    assert "max_unit_risk" in res.summary().as_text()


def test_blocks_are_separate_fits_with_independent_errors():
    y, se, design = regression(2, n=14, spread=1.5)
    blocks = pd.Series(list("ab") * 7)
    res = sh.JamesStein(pd.Series(y), se, exog=design, blocks=blocks[::-1]).fit(limit=0.9)
    for name, start in [("a", 0), ("b", 1)]:
        alone = sh.JamesStein(y[start::2], se[start::2], exog=design[start::2]).fit(limit=0.9)
        assert_allclose(res.summary_frame()[start::2], alone.summary_frame())
        assert_allclose(res.risk.loc[name], alone.risk.iloc[0])
        assert_allclose(res.coefficients.loc[f"x1[{name}]"], alone.coefficients.loc["x1"])
    correlation = res.sample(50_000, rng=0).corr().to_numpy()
    assert (
        np.abs(correlation[::2, 1::2]).max() < 0.02 < 0.1 < np.triu(correlation[::2, ::2], 1).max()
    )
    assert not res.supports("predict")


def test_a_vector_target_follows_dropped_rows():
    y, target = np.array([1, np.nan, 4, 2, 8, 3]), np.array([0, np.nan, 1, 2, 3, 4])
    res = sh.JamesStein(y, 1, target=target, blocks=[1, None, 1, 1, 1, 1], missing="drop").fit()
    kept = ~np.isnan(y)
    assert_allclose(
        res.params, target[kept] + sh.JamesStein((y - target)[kept], 1, target=0).fit().params
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y: sh.JamesStein(y[:3], 1), "needs at least 4 units"),
        (lambda y: sh.JamesStein(y, 1, blocks=list("aaaaabb")), "block 'b', needs at least 4"),
        (lambda y: sh.JamesStein(y, 1, blocks=[*"aaaaaa", None]), "blocks is missing in row 6"),
        (lambda y: sh.JamesStein(y, 1, target=[0, 1]), "target has 2 rows"),
        (lambda y: sh.JamesStein(y, 1, target="mean"), "target must be 'estimate'"),
        (lambda y: sh.JamesStein(y, 1).fit(limit=1.2), "limit must be"),
        (lambda y: sh.JamesStein(y, 1).fit(constant_offset=6), "must be below 6"),
    ],
)
def test_bad_options_are_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build(np.arange(7.0))
