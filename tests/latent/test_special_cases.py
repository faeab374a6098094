"""No special case jumps: data that say the same get the same answer, by whichever route."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

import shrinkage as sh
from shrinkage.errors import collected_warnings
from shrinkage.terms import Factor

N, H = sh.NormalNormal, sh.HierarchicalNormal


def estimates(n, seed):
    rng = np.random.default_rng(seed)
    se = np.ones(n) if seed % 2 == 0 else rng.uniform(0.5, 1.5, n)
    return rng.normal(0, np.hypot(se, [0.57, 0, 2, 1][seed % 4])), se


def routes(model, y, se):
    n = len(y)
    yield "df", model(y, se, 1e7)
    yield "diagonal cov", model(y, cov=np.diag(se**2))
    yield "slight cov", model(y, cov=np.diag(se**2) + 1e-9)
    yield "held groups", model(y, se, structure=Factor(np.arange(n) // 3, variance=0))


@pytest.mark.parametrize("model", [N, H])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [6, 12, 40, 200])
def test_every_route_gives_the_plain_intervals(model, n, seed):
    y, se = estimates(n, seed)
    plain = model(y, se).fit()
    widths = plain.conf_int().diff(axis=1)["upper"]
    for name, other in routes(model, y, se):
        res = other.fit()
        assert_allclose(res.conf_int().diff(axis=1)["upper"], widths, rtol=0.02, err_msg=name)
        assert_allclose((res.params - plain.params) / plain.bse, 0, atol=0.02, err_msg=name)


def test_auto_takes_a_diagonal_covariance_as_se():
    y, se = estimates(40, 1)
    assert_frame_equal(
        *(sh.Auto(y, **x).fit().summary_frame() for x in ({"se": se}, {"cov": np.diag(se**2)}))
    )


@pytest.mark.parametrize("zeros", [0, 0.8])
def test_auto_with_slight_correlations_is_auto_with_none(zeros):
    rng = np.random.default_rng(0)
    y = rng.normal(rng.normal(1, 3, 200) * (rng.random(200) >= zeros))
    plain, res = sh.Auto(y, 1).fit(), sh.Auto(y, cov=np.eye(200) + 1e-9).fit()
    assert_allclose(res.params, plain.params, atol=0.1)
    assert_allclose(res.prob_null, plain.prob_null, atol=0.05)
    assert res.bse.mean() == pytest.approx(plain.bse.mean(), rel=0.02)


def test_auto_counts_a_shared_error_once():
    cov, flagged = np.eye(12) + 1, 0
    for seed in range(40):
        y = np.random.default_rng(seed).multivariate_normal(np.zeros(12), cov, method="cholesky")
        flagged += (sh.Auto(y, cov=cov).fit().discoveries()["flag"] != "").any()
    assert flagged <= 5


def test_auto_beats_a_normal_prior_on_sparse_coefficients():
    cov, losses, covered = 0.7 ** np.abs(np.arange(80)[:, None] - np.arange(80)), np.zeros(2), []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        theta = rng.normal(0, 4, 80) * (rng.random(80) < 0.15)
        y = rng.multivariate_normal(theta, cov, method="cholesky")
        fits = [x(y, cov=cov).fit() for x in (N, sh.Auto)]
        losses += [np.mean((x.params - theta) ** 2) for x in fits]
        covered.append(np.mean(fits[1].conf_int().sub(theta, axis=0).prod(axis=1) <= 0))
    assert losses[1] < 0.4 * losses[0]
    assert np.mean(covered) > 0.93


@pytest.mark.parametrize("seed", range(12))
def test_a_few_binary_units_with_extreme_rates_are_fitted(seed):
    events, unit = np.array([0, 13, 20, 0, 4, 2, 0, 18]), np.arange(160) // 20
    table = {"y": np.arange(160) % 20 < events[unit], "unit": unit}
    table["x"] = np.random.default_rng(seed).normal(size=160)
    auto, normal = (x.from_rows("y ~ x", table, "unit", "binomial").fit() for x in (sh.Auto, N))
    assert auto.converged
    assert_allclose(auto.params, normal.params, atol=0.04)
    slopes = auto.coefficients.loc["x"], normal.coefficients.loc["x"]
    assert slopes[0]["estimate"] == pytest.approx(slopes[1]["estimate"], abs=0.2 * slopes[1]["bse"])


@pytest.mark.parametrize(("level", "outcome"), [("c", 0), ("a", 0), ("c", 1)])
@pytest.mark.parametrize("brackets", ["", " + (1 | rater)"])
def test_a_level_with_one_outcome_gets_a_fit_and_a_warning(level, outcome, brackets):
    rng, unit = np.random.default_rng(0), np.arange(600) % 20
    kind = np.where(np.arange(600) < 30, level, rng.choice([x for x in "abc" if x != level], 600))
    y = np.where(kind == level, outcome, rng.random(600) < expit(rng.normal(-1, 0.7, 20)[unit]))
    table = pd.DataFrame({"y": y, "kind": kind, "unit": unit, "rater": rng.integers(9, size=600)})
    slopes = []
    for model in [N, H, sh.Auto, *[sh.NPMLE] * (not brackets)]:
        with pytest.warns(
            sh.DataWarning, match=f"In kind, y is the same in every row of level '{level}'"
        ):
            res = model.from_rows(f"y ~ kind{brackets}", table, "unit", "binomial").fit()
        slopes.append(res.coefficients.loc["kind[T.c]"])
        assert 2 < abs(slopes[-1]["estimate"]) < 7
        assert slopes[-1]["bse"] < 2
    assert np.ptp([x["estimate"] for x in slopes]) < 0.1 * slopes[0]["bse"]


@pytest.mark.parametrize("model", [N, H, sh.Auto])
@pytest.mark.parametrize("seed", range(3))
def test_rates_at_the_ends_of_their_range_settle(model, seed):
    rng, group = np.random.default_rng(seed), np.arange(24) // 4
    counts = rng.poisson(np.exp(rng.normal(rng.normal(-1, 1, 6)[group])))
    res = model.from_poisson(counts, groups=group, likelihood="exact").fit()
    assert res.converged
    assert res.params.mean() == pytest.approx(counts.mean(), rel=0.35)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_rare_events_get_the_hierarchical_posterior_s_limits(method):
    given = {"link": "logit", "likelihood": "exact"}
    events = [0, 0, 1, 0, 0, 0, 0, 2, 0, 0, 0, 1] * 2
    ours = N.from_binomial(events, 50, **given).fit(method).conf_int()["upper"]
    assert_allclose(ours, H.from_binomial(events, 50, **given).fit().conf_int()["upper"], rtol=0.1)


def test_auto_does_not_take_the_skew_of_rows_for_the_prior_s_shape():
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(800), np.ceil(rng.lognormal(2.2, 1.1, 800)).astype(int))
    theta = rng.normal(0, 0.5, 800)
    table = {"y": np.exp(0.6 * rng.normal(theta[unit])), "unit": unit}
    with collected_warnings():
        res, free = (
            sh.Auto.from_rows("y ~ 1", table, "unit", depends_on_se=x).fit() for x in (None, True)
        )
    assert "skewed or bounded" in " ".join(str(res).split())
    truth = np.exp(0.6 * theta + 0.18)
    covered = [np.mean(x.conf_int().sub(truth, axis=0).prod(axis=1) < 0) for x in (res, free)]
    assert covered[0] > 0.91 > covered[1]
