"""Auto against numerical derivatives and integrals, and its choices on known designs."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp

import shrinkage as sh
from shrinkage._ext.mixture_terms import mixture_log_likelihoods, mixture_terms
from shrinkage._ext.normal_terms import normal_log_likelihoods, normal_terms
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.normal import Normal
from shrinkage.priors.candidates import averaging, parameters
from shrinkage.priors.candidates.shape import CandidateShape


def example(number, q, seed=0):
    return sh.designs.sinha_hart(number, q)(np.random.default_rng(seed))


def loss(res, sample):
    return np.mean((res.params.to_numpy()[: len(sample.theta)] - sample.theta) ** 2)


@pytest.mark.parametrize("weights_vary", [True, False])
@pytest.mark.parametrize("normal", [True, False])
def test_the_kernels_have_the_likelihood_and_its_derivatives(weights_vary, normal):
    rng = np.random.default_rng(0)
    y, weight_covariate, fixed = rng.normal(size=(3, 30))
    weight_covariate *= weights_vary
    se, count, multiplier = rng.uniform(0.2, 2, (3, 30))
    design, at = rng.normal(size=(30, 2)), rng.normal(size=18) / 2
    likelihood = Normal(y, se) if normal else Binomial(np.arange(30.0) % 5, np.full(30, 9.0))
    points = likelihood.points(0.5, 1 if normal else 0.2)
    blur = np.zeros(30) if normal else rng.uniform(0, 1, 30)
    points = points if normal else replace(points, blur=blur)
    data = (
        *points.for_kernels,
        blur,
        count,
        design,
        weight_covariate,
        multiplier,
        fixed[:, None] - 3,
    )

    location, log_sd, logit, slope = at[:16].reshape(4, 4).T[:, :, None]
    centre, sd = location + design @ at[16:], np.exp(log_sd) * np.sqrt(multiplier)
    density = np.exp(points.log_integrals(centre.T, sd.T)).T
    if normal:
        assert_allclose(
            density, stats.norm.pdf(y - 0.5, centre, np.hypot(se, sd)) * se * np.sqrt(2 * np.pi)
        )
    density[0] = np.exp(fixed - 3)
    total = np.average(density, axis=0, weights=np.exp(logit + slope * weight_covariate))
    llf, gradient, hessian = mixture_terms(*data, at)
    assert llf == pytest.approx(count @ np.log(total))
    assert mixture_log_likelihoods(*data, at[None])[0] == pytest.approx(llf)
    if normal:
        own = *data[1:3], *data[5:]
        assert normal_log_likelihoods(*own, at[None])[0] == pytest.approx(llf)
        for vectorised, general in zip(
            normal_terms(*own, at), (llf, gradient, hessian), strict=True
        ):
            assert_allclose(vectorised, general, atol=1e-9)
    for order, found in enumerate([gradient, hessian]):
        numerical = optimize.approx_fprime(at, lambda x, k=order: mixture_terms(*data, x)[k], 1e-6)
        assert_allclose(found, numerical, atol=1e-3)


@pytest.mark.parametrize("n", [6, 25])
def test_the_evidence_and_the_posterior_are_near_the_integrals(n):
    """One normal with its outliers has three parameters, which a grid can integrate out."""
    sample = example(1, n)
    data = sh.Auto(sample.endog, sample.se).data
    average = averaging.Average.fitted(data, np.nan, False)
    own = next(x for x in average.proposals if x.candidate.shape == CandidateShape())
    frame, (wide,) = average.problem.frame, average.outliers.sd
    y, v = (data.y - frame.centre) / frame.scale, (data.se / frame.scale) ** 2
    location, log_sd, logit = np.mgrid[-4:4:0.04, -15:3:0.15, -16:6:0.7][..., None]
    tau2, odds = np.exp(2 * log_sd), np.exp(logit)
    regular = stats.norm.pdf(y, location, np.sqrt(v + tau2))
    outlying = odds * stats.norm.pdf(y, 0, np.sqrt(v + wide**2))
    logs = np.log((regular + outlying) / (1 + odds) * np.sqrt(2 * np.pi * v)).sum(
        axis=-1, keepdims=True
    )
    below = parameters.LOG_SD[1] + parameters.WIDENING * max(np.log(n / 8), 0)
    (centre, above), gap = parameters.LOG_SD, log_sd - parameters.LOG_SD[0]
    logs += stats.t.logpdf(gap / np.where(log_sd < centre, below, above), 4) - np.log(
        (below + above) / 2
    )
    logs += stats.t.logpdf(location, 4, *parameters.STANDARD) + stats.t.logpdf(
        logit, 4, *parameters.OUTLIER_LOGIT
    )
    integral = logsumexp(logs) + np.log(0.04 * 0.15 * 0.7)
    assert own.evidence - CandidateShape().log_prior(n) == pytest.approx(integral, abs=0.05)

    shrunk = regular * (location + tau2 / (tau2 + v) * (y - location)) + outlying * y / (
        1 + v / wide**2
    )
    mean = np.sum(np.exp(logs - logsumexp(logs)) * shrunk / (regular + outlying), axis=(0, 1, 2))
    found = replace(average, proposals=[own], weights=np.ones(1)).prior().posterior(data)
    assert_allclose((found.mean - frame.centre - frame.scale * mean) / found.sd, 0, atol=0.06)


@pytest.mark.parametrize(
    ("number", "choice", "ratio"), [(1, "1 normal", 1.02), (3, "mean by", 0.2), (7, "normal", 0.55)]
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


@pytest.mark.filterwarnings("ignore:The estimated variance is 0")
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


def test_the_notes_say_only_what_has_weight_and_what_to_do():
    d = sh.datasets.load("toxoplasmosis")
    notes = " ".join(sh.Auto(d["rate"], d["se"]).fit().summary().notes)
    assert "the true values depend on se have 8" in notes
    assert "pass depends_on_se=False" in notes
    assert "heavy tails" not in notes
    unlinked = sh.Auto(d["rate"], d["se"], depends_on_se=False, null=None).fit()
    notes = " ".join(unlinked.summary().notes)
    assert "depend on" not in notes
    assert "Caution" not in notes


def test_depends_on_se_is_checked():
    with pytest.raises(sh.InputError, match="True or False"):
        sh.Auto([1, 2, 3], 1, depends_on_se="no")
    with pytest.raises(sh.InputError, match="not for candidates"):
        sh.Auto([1, 2, 3], 1, depends_on_se=False, candidates=[sh.NPMLE])


def test_the_error_of_a_shared_mean_is_not_noise_in_comparisons():
    res = sh.Auto(stats.norm.ppf(np.arange(0.5, 40) / 40) * 0.7, 1, null=None).fit()
    draws = res.sample(20_000, rng=0)
    # The mean has a variance of about 1 / 40, and both units are shrunk nearly all the way to it.
    assert draws.cov().loc[19, 20] == pytest.approx(1 / 40, rel=0.2)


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


def test_bins_do_not_show_a_link_the_estimates(monkeypatch):
    rng = np.random.default_rng(0)
    se = rng.lognormal(0, 0.05, 3000)
    theta = rng.normal(10 * np.log(se), 1)
    model = sh.Auto(rng.normal(theta, se), se, depends_on_se=True)
    binned = model.fit()
    monkeypatch.setattr(averaging, "bin_width", lambda n: 0)
    assert np.abs(binned.params - model.fit().params).mean() < 0.03
    assert coverage(binned, theta) > 0.93


@pytest.mark.parametrize("sizes", [(4, 5), (2, 12)])
def test_skewed_replicates_give_no_link_to_their_sds(sizes):
    rng = np.random.default_rng(0)
    theta, n = rng.normal(0, 0.4, 800), rng.integers(*sizes, 800)
    rows = [x + rng.gamma(6, 6**-0.5, k) - 6**0.5 for x, k in zip(theta, n, strict=True)]
    table = pd.DataFrame([pd.Series(x) for x in rows])
    linear = sh.NormalNormal.from_replicates(table, pooled=True).fit()
    for build in (
        partial(sh.Auto.from_replicates, table),
        partial(sh.Auto.from_summary, table.mean(axis=1), table.std(axis=1), n),
    ):
        with pytest.warns(sh.DataWarning, match="skewed or bounded"):
            default, linked = build().fit(), build(depends_on_se=True).fit()
        losses = [np.mean((x.params - theta) ** 2) for x in (default, linked, linear)]
        assert losses[0] < 1.05 * losses[2] < losses[1]
        assert coverage(default, theta) > 0.93


def test_symmetric_replicates_keep_a_real_link_to_their_sds():
    data = sh.designs.sinha_hart(13, 1000)(np.random.default_rng(0))
    weights = sh.Auto.from_replicates(data.replicates).fit().candidates["weight"]
    assert weights[weights.index.str.contains(" by ")].sum() > 0.9


@pytest.mark.parametrize("rate", [0.02, 0.98])
def test_equal_rates_show_no_trend_in_the_size(rate):
    trials = np.geomspace(3, 3000, 200).round()
    res = sh.Auto.from_binomial(
        np.random.default_rng(0).binomial(trials.astype(int), rate), trials
    ).fit()
    assert_allclose(res.params[:100].mean(), rate, atol=0.004)
    assert_allclose(res.params[100:], rate, atol=0.004)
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
