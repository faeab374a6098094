"""Auto against numerical derivatives and integrals, and its choices on known designs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp
from shrinkage._ext.mixture_terms import mixture_terms

import shrinkage as sh
from shrinkage.models.auto import candidate
from shrinkage.models.auto.frame import Frame


def example(number, q, seed=0):
    return sh.designs.sinha_hart(number, q)(np.random.default_rng(seed))


def loss(res, sample):
    return np.mean((res.params.to_numpy()[: len(sample.theta)] - sample.theta) ** 2)


@pytest.mark.parametrize("gated", [True, False])
def test_the_kernel_has_the_likelihood_and_its_derivatives(gated):
    rng = np.random.default_rng(0)
    y, gate, escape = rng.normal(size=(3, 30))
    gate *= gated
    v, count, stretch = rng.uniform(0.2, 2, (3, 30))
    design, at = rng.normal(size=(30, 2)), rng.normal(size=14) / 2

    def terms(x):
        return mixture_terms(y, v, count, design, gate, stretch, escape - 3, x)

    location, log_sd, logit, slope = at[:12].reshape(3, 4).T[:, :, None]
    weight = np.exp(logit + slope * gate)
    density = stats.norm.pdf(
        y, location + design @ at[12:], np.sqrt(v + np.exp(2 * log_sd) * stretch)
    )
    total = np.sqrt(2 * np.pi) * np.average(density, axis=0, weights=weight) + np.exp(escape - 3)
    llf, gradient, hessian = terms(at)
    assert llf == pytest.approx(count @ np.log(total))
    assert_allclose(gradient, optimize.approx_fprime(at, lambda x: terms(x)[0]), atol=1e-5)
    assert_allclose(hessian, optimize.approx_fprime(at, lambda x: terms(x)[1]), atol=1e-5)


def test_the_evidence_is_near_the_integral():
    sample, none = example(1, 100), np.empty((100, 0))
    inputs = Frame.of(sample.endog, sample.se, none).for_fitting(sample.endog, sample.se, none)
    shape = candidate.Shape()
    found = candidate.fit_candidate(shape, inputs, np.zeros((1, 4)), np.zeros(2))
    location, log_sd = np.mgrid[-1:1:0.01, -2:1:0.02][..., None]
    density = stats.norm.pdf(inputs.y, location, np.sqrt(inputs.v + np.exp(2 * log_sd)))
    llf = np.log(np.sqrt(2 * np.pi) * density + np.exp(inputs.log_escape)) @ inputs.count
    prior = stats.t.logpdf(location, 4, *candidate.LOCATION) + stats.t.logpdf(
        log_sd, 4, *candidate.LOG_SD
    )
    integral = logsumexp(llf + prior[..., 0]) + np.log(0.01 * 0.02)
    assert found.evidence - shape.log_prior == pytest.approx(integral, abs=0.05)


@pytest.mark.parametrize(
    ("number", "choice", "ratio"), [(1, "1 normal", 1.02), (3, "mean by", 0.2), (7, "2 ", 0.55)]
)
def test_it_finds_the_structure_and_gains_from_it(number, choice, ratio):
    sample = example(number, 500)
    res = sh.Auto(sample.endog, sample.se).fit()
    assert choice in res.candidates.index[0]
    assert res.candidates.index[0] in str(res)
    assert res.candidates["weight"].sum() == pytest.approx(1)
    assert loss(res, sample) < ratio * loss(sh.NormalNormal(sample.endog, sample.se).fit(), sample)
    assert_allclose(res.predict(sample.endog, sample.se), res.params)


@pytest.mark.parametrize("df", [1, 3, np.inf])
def test_it_is_near_the_sparse_priors_on_their_own_ground(df):
    risks = sh.simulate(
        sh.designs.sparse(1000, df=df), [sh.Auto, sh.PointLaplace], 3, 0, alpha=None
    )["risk"]
    assert risks["Auto"] < 1.15 * risks["PointLaplace"]


def test_many_separated_groups_are_all_found():
    rng = np.random.default_rng(0)
    theta, se = 6.0 * rng.integers(30, size=1500), rng.uniform(0.3, 1, 1500)
    y = rng.normal(theta, se)
    res, rival = sh.Auto(y, se).fit(), sh.NPMLE(y, se).fit()
    assert np.mean((res.params - theta) ** 2) < 1.1 * np.mean((rival.params - theta) ** 2)
    assert coverage(res, theta) > 0.93


@pytest.mark.parametrize("number", [1, 3, 7])
def test_an_outlier_keeps_its_value_and_spoils_nothing(number):
    sample = example(number, 1000)
    res = sh.Auto(np.append(sample.endog, 1e4), np.append(sample.se, 1)).fit()
    assert res.params[1000] == pytest.approx(1e4, abs=0.01)
    assert_allclose(res.conf_int().loc[1000] - 1e4, [-1.96, 1.96], atol=0.02)
    alone = loss(sh.Auto(sample.endog, sample.se).fit(), sample)
    assert loss(res, sample) == pytest.approx(alone, rel=0.02, abs=1e-4)


def test_covariates_and_groups_are_found_together():
    rng, groups = np.random.default_rng(0), example(7, 400)
    table = pd.DataFrame({"x": rng.normal(1e3, 10, 400), "se": groups.se})
    table["y"] = groups.endog + 0.5 * table["x"]
    res = sh.Auto.from_formula("y ~ x", table, se="se").fit()
    slope = res.coefficients.loc["x"]
    assert slope["lower"] < 0.5 < slope["upper"] < slope["lower"] + 0.015
    assert np.mean((res.params - groups.theta - 0.5 * table["x"]) ** 2) < 0.25
    assert_allclose(res.predict(table["y"], table["se"], table), res.params)


def wald_rates(fewest, most):
    rng = np.random.default_rng(0)
    theta, n = rng.beta(20, 80, 300), rng.integers(fewest, most + 1, 300)
    y = rng.binomial(n, theta) / n
    return theta, y, np.sqrt(y * (1 - y) / n)


def coverage(res, theta):
    limits = res.conf_int()
    return np.mean((limits["lower"] < theta) & (theta < limits["upper"]))


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (-1e4, 7)])
def test_an_se_that_is_computed_from_the_estimate_is_not_a_link(scale, shift):
    theta, y, se = wald_rates(100, 100)
    theta, y, se = scale * theta + shift, scale * y + shift, abs(scale) * se
    with pytest.warns(sh.DataWarning, match="closer together than their errors allow"):
        res = sh.Auto(y, se).fit()
    assert res.params.equals(sh.Auto(y, se, depends_on_se=False).fit().params)
    assert coverage(res, theta) > 0.92
    forced = sh.Auto(y, se, depends_on_se=True).fit()
    assert coverage(forced, theta) < 0.5
    assert "depends_on_se" in str(forced)


def test_a_link_that_may_come_from_rates_is_doubted():
    theta, y, se = wald_rates(60, 240)
    with pytest.warns(sh.DataWarning, match="as it does for rates"):
        sh.Auto(y, se).fit()
    assert coverage(sh.Auto(y, se, depends_on_se=False).fit(), theta) > 0.92


def test_replicates_of_two_values_give_no_link():
    rng = np.random.default_rng(0)
    theta, units = rng.beta(8, 24, 300), np.repeat(np.arange(300), rng.integers(20, 60, 300))
    with pytest.warns(sh.DataWarning, match="only two values"):
        res = sh.Auto.from_long(3.0 + 2 * (rng.random(len(units)) < theta[units]), units).fit()
    assert coverage(res, 3 + 2 * theta) > 0.92


def test_compare_doubts_a_risk_far_below_zero():
    _, y, se = wald_rates(100, 100)
    with pytest.warns(sh.DataWarning, match="far below 0 for model 'linked'"):
        sh.compare(y, se, {"linked": sh.spec(sh.Auto, depends_on_se=True)}, rng=1, splits=1)


def test_depends_on_se_is_checked():
    with pytest.raises(sh.InputError, match="True or False"):
        sh.Auto([1, 2, 3], 1, depends_on_se="no")
    with pytest.raises(sh.InputError, match="not for candidates"):
        sh.Auto([1, 2, 3], 1, depends_on_se=False, candidates=[sh.NPMLE])


def test_the_error_of_a_shared_mean_is_not_noise_in_comparisons():
    res = sh.Auto(stats.norm.ppf(np.arange(0.5, 40) / 40) * 0.7, 1).fit()
    draws = res.sample(20_000, rng=0)
    assert draws.corr().loc[19, 20] > 0.3


def test_variances_are_shrunk_from_replicates():
    sample = example(9, 500)
    res = sh.Auto.from_replicates(sample.replicates).fit()
    assert 6 < res.hyperparams["variance_df"] < 20
    raw = sample.replicates.var(axis=1, ddof=1)
    assert (
        np.mean((res.variances - sample.variances) ** 2)
        < np.mean((raw - sample.variances) ** 2) / 2
    )


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("candidates", [None, [sh.Auto]])
def test_intervals_from_few_replicates_cover(n, candidates):
    rng = np.random.default_rng(0)
    theta = rng.normal(size=400)
    table = rng.normal(
        theta[:, None], np.exp(rng.normal(0, 0.5, (400, 1))), (400, n + bool(candidates))
    )
    assert coverage(sh.Auto.from_replicates(table, candidates=candidates).fit(1), theta) > 0.92


@pytest.mark.parametrize("rate", [0.02, 0.98])
def test_the_bias_of_the_arcsine_is_not_taken_for_a_trend(rate):
    trials = np.geomspace(3, 3000, 200).round()
    res = sh.Auto.from_binomial(
        np.random.default_rng(0).binomial(trials.astype(int), rate), trials
    ).fit()
    assert_allclose(res.params, rate, atol=0.004)
    assert_allclose(np.sin(res.working.conf_int()) ** 2, res.conf_int())


@pytest.mark.parametrize("model", [sh.Auto, sh.NIGMixture])
def test_pooled_variances_are_taken_as_known(model):
    pooled = model.from_replicates(example(9, 30).replicates, pooled=True)
    assert pooled.fit(rng=1).params.equals(model(pooled.endog, pooled.se).fit(rng=1).params)


def test_candidates_of_ones_own_are_stacked():
    sample = example(7, 400)
    fits = [x(sample.endog, sample.se).fit() for x in (sh.NPMLE, sh.NormalNormal)]
    res = sh.Auto(sample.endog, sample.se, candidates=[sh.NormalNormal, sh.NPMLE]).fit(rng=1)
    weights = res.candidates["weight"]
    assert weights["NPMLE"] > 0.8
    assert_allclose(
        res.params, weights["NPMLE"] * fits[0].params + weights["NormalNormal"] * fits[1].params
    )
    upper = res.conf_int(0.2, method="posterior")["upper"]
    assert (res.prob_exceeds(upper) < 0.1 + 1e-6).all()
    assert (res.prob_exceeds(upper - 1e-4) > 0.1).all()
    assert_allclose(res.get_prediction(sample.endog, sample.se).conf_int(), res.conf_int())
    assert "NPMLE" in str(res)
    assert not res.supports("comembership")


def test_stacked_clusters_are_averaged():
    y = [0.1, 0.3, -0.4, 0.0, 8, 8.5, 7.7]
    res = sh.Auto(
        y, 1, candidates=[sh.NPMLE, sh.spec(sh.ProductPartition, fit={"method": "exact"})]
    ).fit(1)
    assert res.partition().tolist() == [0, 0, 0, 0, 1, 1, 1]
    assert res.comembership().loc[0, 1] > 0.8
