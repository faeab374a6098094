"""Two arms, two samples and confidence limits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outside import run_r
from scipy import integrate, optimize, stats
from scipy.special import expit

import shrinkage as sh
from shrinkage.likelihoods.two_arms import RateDifference
from shrinkage.posterior.differences import DifferencePosterior
from shrinkage.posterior.gaussian import GaussianPosterior

ARMS = np.array(
    [[0, 3, 12, 40, 9], [200, 50, 900, 40, 30], [0, 0, 20, 31, 2], [300, 400, 800, 40, 9.0]]
)

BCG = """
d <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
fit <- rma(yi, vi, data = d, control = list(threshold = 1e-12))
limits <- summary(d, transf = exp)
for (name in c("yi", "vi")) send(name, d[[name]])
send("lower", limits$ci.lb); send("upper", limits$ci.ub)
send("hyper", c(fit$b, fit$tau2)); send("blup", blup(fit)$pred)
send("latitude", d$ablat)
send("adjusted", blup(rma(yi, vi, mods = ~ablat, data = d, control = list(threshold = 1e-12)))$pred)
"""


@pytest.fixture(scope="module")
def bcg():
    return run_r(BCG, ["metafor"])


def test_ratios_with_limits_equal_metafor(bcg):
    limits = bcg["lower"], bcg["upper"]
    res = sh.NormalNormal.from_intervals(np.exp(bcg["yi"]), *limits, ratio=True).fit()
    assert_allclose(res.hyperparams[["mean", "tau2"]], bcg["hyper"], rtol=1e-6)
    assert_allclose(res.params, np.exp(bcg["blup"]), rtol=1e-6)


@pytest.mark.parametrize(
    ("more", "expected"), [([], "blup"), (["--covariates", "lat"], "adjusted")]
)
def test_variances_in_a_file_equal_metafor(bcg, run, more, expected):
    table = pd.DataFrame({"yi": bcg["yi"], "vi": bcg["vi"], "lat": bcg["latitude"]})
    columns = "--estimate yi --variance vi"
    assert run(table.to_csv(index=False), *more, "--output", "out.csv", columns=columns)[0] == 0
    assert_allclose(pd.read_csv("out.csv")["estimate"], bcg[expected], atol=1e-6)


@pytest.mark.parametrize("gap", [-0.3, -0.01, 0, 0.002, 0.2])
def test_the_likelihood_of_a_difference_equals_quadrature(gap):
    prior, found = stats.beta(2, 9), RateDifference(*ARMS, 2, 9).log_density(np.array(gap))
    for (a, n, c, m), log in zip(ARMS.T, found, strict=True):
        up, down = m / (n + m) * gap, n / (n + m) * gap
        low, high = max(-up, down), min(1 - up, 1 + down)
        p = low + (high - low) * expit(np.linspace(-25, 25, 20_001))
        terms = stats.binom.pmf(a, n, p + up) * stats.binom.pmf(c, m, p - down) * prior.pdf(p)
        whole = integrate.simpson(terms, x=p) / (prior.cdf(high) - prior.cdf(low))
        assert log == pytest.approx(np.log(whole), abs=2e-3)


def test_differences_from_odds_ratios_equal_a_simulation():
    rng, arms = np.random.default_rng(0), RateDifference(*ARMS, 1.5, 9)
    mean, sd = np.array([0, 1.5, -0.6, 2, 0.3]), np.array([1, 0.7, 0.2, 1, 0.5])
    posterior = DifferencePosterior(GaussianPosterior(mean, sd, np.empty((5, 0))), arms)
    a, n, c, m = ARMS
    size, share = 200_000, n / (n + m)
    logs, pooled = (
        rng.normal(mean, sd, (size, 5)),
        rng.beta(1.5 + a + c, 9 + n + m - a - c, (size, 5)),
    )
    low, high = np.full((2, size, 5), [[[-40.0]], [[40.0]]])
    for _ in range(35):
        control = (low + high) / 2
        under = share * expit(control + logs) + (1 - share) * expit(control) < pooled
        low, high = np.where(under, control, low), np.where(under, high, control)
    draws = expit(low + logs) - expit(low)
    assert_allclose(posterior.mean / draws.std(0), draws.mean(0) / draws.std(0), atol=0.01)
    assert_allclose(posterior.sd, draws.std(0), rtol=0.01)
    levels = np.array([0.025, 0.3, 0.975])
    own = posterior.sample(size, rng, np.arange(5))
    for level, limit in zip(levels, posterior.quantiles(levels), strict=True):
        assert_allclose([(draws < limit).mean(0), (own < limit).mean(0)], level, atol=0.004)
        assert_allclose(posterior.tails(limit).below, level, atol=1e-6)


@pytest.mark.parametrize("effect", ["ratio", "odds_ratio"])
def test_a_ratio_has_the_usual_estimate_and_error_when_counts_are_large(effect):
    a, n, c, m = 3000, 10_000, 1000, 5_000
    fit = sh.FixedPrior.from_two_proportions([a], n, c, m, effect, prior=stats.lognorm(9)).fit()
    if effect == "ratio":
        log, variance = np.log(a / n / (c / m)), 1 / a - 1 / n + 1 / c - 1 / m
    else:
        log, variance = np.log(a * (m - c) / c / (n - a)), 1 / a + 1 / (n - a) + 1 / c + 1 / (m - c)
    assert fit.working.params.iloc[0] == pytest.approx(log, abs=1e-3)
    assert fit.working.bse.iloc[0] == pytest.approx(variance**0.5, rel=0.03)


def test_a_ratio_of_rare_events_has_the_conditional_posterior():
    prior = stats.lognorm(0.8)
    fit = sh.FixedPrior.from_two_proportions([0], 1e6, 5, 2e6, "ratio", prior=prior).fit()

    def mass(top):
        return integrate.quad(lambda r: (2 / (r + 2)) ** 5 * prior.pdf(r), 0, top)[0]

    upper = optimize.brentq(lambda r: mass(r) / mass(50) - 0.975, 0.1, 20)
    assert fit.conf_int()["upper"].iloc[0] == pytest.approx(upper, rel=2e-3)


@pytest.mark.parametrize("effect", ["difference", "ratio"])
def test_rare_events_are_covered_with_less_loss_than_on_wald_estimates(effect):
    covered, losses = [], np.zeros(2)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        n, p0 = rng.integers(200, 2000, 200), rng.beta(4, 796, 200)
        p1 = p0 * rng.lognormal(0, 0.7, 200)
        a, c = rng.binomial(n, [p1, p0])
        r1, r0 = (a + 0.5) / (n + 1), (c + 0.5) / (n + 1)
        if effect == "difference":
            truth, wald = p1 - p0, ((a - c) / n, np.sqrt((r1 + r0) / n))
        else:
            truth, wald = np.log(p1 / p0), (np.log(r1 / r0), np.sqrt((1 / r1 + 1 / r0) / n))
        res = sh.Auto.from_two_proportions(a, n, c, n, effect).fit().working
        lower, upper = res.conf_int().to_numpy().T
        covered += [*((lower <= truth) & (truth <= upper))]
        with sh.errors.collected_warnings():
            losses += [np.sum((x.params - truth) ** 2) for x in (res, sh.Auto(*wald).fit())]
    assert np.mean(covered) > 0.92
    assert losses[0] < losses[1]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([3, 40, 3000]), st.sampled_from([0.001, 0.3, 0.999]))
def test_swapping_the_arms_changes_the_sign(seed, size, rate):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, size, (2, 8))
    a, c = rng.binomial([n, m], rate)
    first, second = (sh.Auto.from_two_proportions(*x).fit() for x in [(a, n, c, m), (c, m, a, n)])
    assert np.all(np.abs(first.params + second.params) <= 0.25 * first.bse)
    assert first.conf_int().abs().max(axis=None) <= 1


def test_two_samples_have_limmas_estimates_and_errors():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 7)) * np.sqrt(4 / rng.chisquare(4, (2000, 1)))
    script = """fit <- eBayes(lmFit(X, cbind(1, rep(1:0, 3:4))))
    send("y", fit$coefficients[, 2]); send("s2", fit$s2.post); send("df", fit$df.prior)"""
    limma = run_r(script, ["limma"], X=values)
    res = sh.PointNormal.from_two_samples(values[:, :3], values[:, 3:]).fit()
    assert_allclose(res.summary_frame()["observed"], limma["y"], atol=1e-12)
    assert res.hyperparams["variance_df"] == pytest.approx(limma["df"], rel=0.15)
    assert_allclose(res.parts.data.likelihood.width**2, limma["s2"] * (1 / 3 + 1 / 4), rtol=0.08)


@pytest.mark.parametrize("model", [sh.PointNormal, sh.AdaptiveShrinkage, sh.EfronMorris])
def test_ratios_are_shrunk_towards_1_by_default(model):
    logs = np.array([-2, -0.5, 0.3, 1, 4, 6])
    limits = np.exp(logs + np.outer([-1, 1], stats.norm.ppf(0.975)))
    res = model.from_intervals(np.exp(logs), *limits, ratio=True).fit()
    assert_allclose(np.log(res.params), model(logs, 1).fit().params, atol=1e-5)
