"""The normal prior under exact likelihoods, against lme4, JAGS and grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from outside import run_r
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import shrinkage as sh

GLMER = """
unit <- factor(seq_along(events))
control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
fit <- if (binomial) {
  glmer(cbind(events, size - events) ~ x + (1 | unit), family = "binomial",
        nAGQ = 25, control = control)
} else {
  glmer(events ~ x + offset(log(size)) + (1 | unit), family = "poisson",
        nAGQ = 25, control = control)
}
send("coef", fixef(fit)); send("bse", sqrt(diag(vcov(fit)))); send("tau2", VarCorr(fit)$unit[1])
"""

JAGS = """
model <- "model {{
  for (i in 1:n) {{
    theta[i] <- b0 + b1 * x[i] + tau * z[i]
    z[i] ~ dnorm(0, 1)
    {likelihood}
  }}
  b0 ~ dnorm(0, 1 / 9); b1 ~ dnorm(0, 1 / 9); tau ~ dnorm(0, 1) T(0, )
}}"
data <- list(n = length(x), x = x, a = a, b = b, df = df)
inits <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
fit <- suppressWarnings(jags.model(textConnection(model), data, inits, quiet = TRUE))
update(fit, 2000, progress.bar = "none")
draws <- coda.samples(fit, c("b0", "b1", "tau", "value"), 60000, progress.bar = "none")[[1]]
send("mean", colMeans(draws)); send("sd", apply(draws, 2, sd)); send("ess", effectiveSize(draws))
send("upper", apply(draws, 2, quantile, 0.975))
"""
LIKELIHOODS = {
    "logit": "value[i] <- ilogit(theta[i]); a[i] ~ dbin(value[i], b[i])",
    "log": "value[i] <- exp(theta[i]); a[i] ~ dpois(value[i] * b[i])",
    "t": "value[i] <- theta[i]; a[i] ~ dt(theta[i], 1 / b[i]^2, df[i])",
}


def counts(n, link, seed=0):
    rng = np.random.default_rng(seed)
    x, size = rng.normal(size=n), rng.integers(3, 60, n)
    events = rng.binomial(size, expit(rng.normal(-2 + 0.5 * x, 0.7)))
    source = "from_binomial" if link in ("logit", "arcsine") else "from_poisson"
    return events, size, x, source


@pytest.mark.parametrize("link", ["logit", "log"])
@pytest.mark.parametrize("n", [25, 1500])
def test_maximum_likelihood_equals_glmer(link, n):
    events, size, x, source = counts(n, link)
    exog = np.column_stack([np.ones(n), x])
    res = getattr(sh.NormalNormal, source)(
        events, size, link=link, exog=exog, likelihood="exact"
    ).fit("ml")
    found = run_r(GLMER, ["lme4"], events=events, size=size, x=x, binomial=link == "logit")
    assert_allclose(res.coefficients["estimate"], found["coef"], atol=1e-3)
    assert_allclose(res.coefficients["bse"], found["bse"], atol=1e-3)
    assert res.hyperparams["tau2"] == pytest.approx(found["tau2"], abs=1e-3)


@pytest.mark.parametrize("link", LIKELIHOODS)
def test_the_hierarchical_model_agrees_with_jags(link):
    events, size, x, source = counts(10, link)
    options = {"mean_prior": stats.norm(0, 3), "tau_prior": stats.halfnorm(), "likelihood": "exact"}
    options["exog"] = np.column_stack([np.ones(10), x])
    if link == "t":
        model = sh.HierarchicalNormal(events / 4, 3 / np.sqrt(size), 3, **options)
        own = model.data.likelihood
        data = {"a": own.y, "b": own.width, "df": own.total_df}
    else:
        model = getattr(sh.HierarchicalNormal, source)(events, size, link=link, **options)
        data = {"a": events, "b": size, "df": size}
    res, found = (
        model.fit(),
        run_r(JAGS.format(likelihood=LIKELIHOODS[link]), ["rjags"], x=x, **data),
    )
    table, error = res.hyper_posterior[:3], found["sd"] / np.sqrt(found["ess"])
    for ours, theirs, errors in [
        ([*table["mean"], *res.params], found["mean"], 4),
        ([*table["sd"], *res.bse], found["sd"], 5),
        ([*table["upper"], *res.conf_int()["upper"]], found["upper"], 15),
    ]:
        assert_allclose((ours - theirs) / error, 0, atol=errors)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["arcsine", "sqrt"])
@pytest.mark.parametrize(
    "mean_prior", [stats.norm(0.3, 0.1), stats.uniform(0.1, 0.25), stats.gamma(2, scale=0.1)]
)
def test_a_cut_prior_agrees_with_a_grid(link, mean_prior):
    events, size, _, source = counts(8, link)
    tau_prior, rate = stats.halfnorm(scale=0.2), sh.LINKS[link].forward
    options = {"mean_prior": mean_prior, "tau_prior": tau_prior, "likelihood": "exact"}
    res = getattr(sh.HierarchicalNormal, source)(events, size, link=link, **options).fit()
    theta, mean, tau = (
        np.arange(0.5, 785) / 500,
        np.arange(0.5, 160) / 200,
        np.arange(0.5, 100) / 125,
    )
    rates = rate(theta)[:, None]
    density = (
        stats.binom.pmf(events, size, rates)
        if link == "arcsine"
        else stats.poisson.pmf(events, size * rates)
    )
    prior = softmax(stats.norm.logpdf(theta, mean[:, None, None], tau[:, None]), axis=2)
    if link == "sqrt":
        prior *= (
            1 - stats.norm.sf(theta[-1], mean[:, None], tau) / stats.norm.sf(0, mean[:, None], tau)
        )[..., None]
    marginal = prior @ density
    logs = np.log(marginal).sum(axis=2) + mean_prior.logpdf(mean)[:, None] + tau_prior.logpdf(tau)
    weight = np.exp(logs - logsumexp(logs))
    expected = np.tensordot(weight, prior @ (density * rates) / marginal, 2)
    assert_allclose((res.params - expected) / res.bse, 0, atol=0.01)
    hyper = [weight.sum(axis=1) @ mean, weight.sum(axis=0) @ tau]
    assert_allclose((res.hyperparams[:2] - hyper) / res.hyper_bse[:2], 0, atol=0.02)


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.HierarchicalNormal])
def test_nearly_known_errors_give_the_closed_forms(model):
    d = sh.datasets.load("toxoplasmosis")
    df = np.append(1e6, np.full(35, np.inf))
    exact, closed = (model(d["rate"], d["se"], x).fit() for x in (df, None))
    assert_allclose((exact.params - closed.params) / closed.bse, 0, atol=0.01)
    assert_allclose(
        exact.hyperparams[closed.hyperparams.index], closed.hyperparams, rtol=0.01, atol=2e-4
    )


def test_equal_rates_put_tau2_at_0_and_keep_a_width():
    res = sh.NormalNormal.from_binomial([5, 5, 4, 6, 5], 50, likelihood="exact").fit()
    assert res.hyperparams["tau2"] == 0
    assert_allclose(res.params, 0.1, atol=0.002)
    assert (res.conf_int().diff(axis=1)["upper"] > 0.08).all()


def test_a_likelihood_that_rises_with_tau_for_ever_has_a_finite_fit():
    events = np.array([0, 9, 0, 9, 9, 0])
    res = sh.NormalNormal.from_binomial(events, 9, link="logit", likelihood="exact").fit("ml")
    assert 100 < res.hyperparams["tau2"] < 1e4
    assert_allclose(res.params, events / 9, atol=0.01)


def test_a_flat_prior_on_tau_is_refused_where_it_is_improper():
    with pytest.raises(sh.InputError, match="improper"):
        sh.HierarchicalNormal.from_binomial(
            [1, 5, 9, 4], 12, tau_prior="flat", likelihood="exact"
        ).fit()
