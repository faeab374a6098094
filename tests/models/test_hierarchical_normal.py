import numpy as np
import pytest
from battery import SE, Y
from numpy.testing import assert_allclose
from outside import run_r
from scipy import special, stats

import shrinkage as sh

JAGS = """
model <- "model {
  for (i in 1:8) {
    y[i] ~ dnorm(theta[i], 1 / se[i]^2); theta[i] <- mu + tau * z[i]; z[i] ~ dnorm(0, 1)
  }
  mu ~ dnorm(0, 1 / 25)
  tau ~ dt(0, 1 / 25, 1) T(0,)
}"
seed <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
chain <- jags.model(textConnection(model), list(y = y, se = se), seed, quiet = TRUE)
draws <- coda.samples(chain, c("mu", "tau", "theta"), 100000, progress.bar = "none")[[1]]
send("mean", colMeans(draws))
send("sd", apply(draws, 2, sd))
send("error", apply(draws, 2, sd) / sqrt(effectiveSize(draws)))
send("limits", apply(draws, 2, quantile, c(0.025, 0.975)))
send("best", tabulate(max.col(draws[, -(1:2)]), 8) / nrow(draws))
"""


def test_agrees_with_jags_on_the_eight_schools():
    d = sh.datasets.load("eight_schools")
    priors = {"mean_prior": stats.norm(0, 5), "tau_prior": stats.halfcauchy(scale=5)}
    res = sh.HierarchicalNormal(d["effect"], d["se"], **priors).fit()
    theirs = run_r(JAGS, ["rjags"], y=d["effect"], se=d["se"])
    hyper = res.hyper_posterior.loc[["mean", "tau"]]
    assert (np.abs([*hyper["mean"], *res.params] - theirs["mean"]) < 4 * theirs["error"]).all()
    assert_allclose([*hyper["sd"], *res.bse], theirs["sd"], rtol=0.02)
    limits = np.vstack([hyper[["lower", "upper"]], res.conf_int()])
    assert_allclose(limits.ravel(), theirs["limits"], atol=0.35)
    assert_allclose(res.prob_best(), theirs["best"], atol=0.006)


def panels(edges, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


class Direct:
    """The posterior on a product grid of the mean and tau, with nothing integrated out."""

    def __init__(self, y, v, mean_prior, tau_prior):
        edges = [-400, -50, 10, 30, 40, 46, 52, 58, 64, 70, 80, 100, 160, 500]
        mean, mean_weight = panels(np.unique(np.clip(edges, *mean_prior.support())), 8)
        edges = [0, 0.03, 0.1, 0.3, 1, 2, 4, 8, 16, 32, 80, 300]
        tau, tau_weight = panels(np.unique(np.clip(edges, *tau_prior.support())), 6)
        weight = np.outer(
            mean_weight * mean_prior.pdf(mean), tau_weight * tau_prior.pdf(tau)
        ).ravel()
        self.mean, self.tau = (x.reshape(-1, 1) for x in np.meshgrid(mean, tau, indexing="ij"))
        weight *= stats.norm.pdf(y, self.mean, np.sqrt(v + self.tau**2)).prod(axis=1)
        self.weight, kept = weight / weight.sum(), self.tau**2 / (self.tau**2 + v)
        self.centre, self.variance = self.mean + kept * (y - self.mean), kept * v

    def best(self, margin, noise=0):
        z, weights = panels([-7, -3, 0, 3, 7], 10)
        sd, found = np.sqrt(self.variance + noise), []
        for i in range(sd.shape[1]):
            t = self.centre[:, i, None] + sd[:, i, None] * z - margin
            below = special.ndtr((t[:, :, None] - self.centre[:, None]) / sd[:, None])
            found.append(
                self.weight @ np.delete(below, i, 2).prod(axis=2) @ (weights * stats.norm.pdf(z))
            )
        return found


@pytest.mark.parametrize(
    ("mean_prior", "tau_prior"),
    [
        (None, stats.halfcauchy(scale=10)),
        (stats.norm(50, 3), stats.uniform(1, 7)),
        (stats.t(3, 48, 5), stats.expon(scale=3)),
        (stats.uniform(40, 12), stats.lognorm(1, scale=4)),
    ],
)
def test_agrees_with_direct_integration(mean_prior, tau_prior):
    d = sh.datasets.load("exercise")
    y, sd, n = d[["mean", "sd", "n"]].to_numpy().T
    res = sh.HierarchicalNormal.from_summary(
        y, sd, n, mean_prior=mean_prior, tau_prior=tau_prior
    ).fit()
    direct = Direct(y, sd**2 / n, mean_prior or stats.uniform(-400, 900), tau_prior)
    close = {"atol": 1e-4, "rtol": 0}
    for margin in (0, 0.1, 2):
        assert_allclose(res.prob_best(margin), direct.best(margin), **close)
    assert_allclose(res.prob_best_next(5), direct.best(5, sd**2), **close)
    assert res.prob_best(2).attrs["method"] == "quadrature"
    assert_allclose(res.params, direct.weight @ direct.centre, **close)
    variance = direct.weight @ (direct.variance + (direct.centre - res.params.to_numpy()) ** 2)
    assert_allclose(res.bse, np.sqrt(variance), **close)
    means = direct.weight @ np.hstack([direct.mean, direct.tau])
    assert_allclose(res.hyperparams[["mean", "tau"]], means, rtol=1e-3)
    tails = special.ndtr(
        (res.conf_int()["upper"].to_numpy() - direct.centre) / np.sqrt(direct.variance)
    )
    assert_allclose(direct.weight @ tails, 0.975, atol=2e-3)


def test_the_recomputed_probabilities_for_the_exercise_data():
    d = sh.datasets.load("exercise")
    prior = stats.halfcauchy(scale=10)
    res = sh.HierarchicalNormal.from_summary(d["mean"], d["sd"], d["n"], tau_prior=prior).fit()
    assert_allclose(res.prob_best(), [0.060, 0.352, 0.021, 0.567], atol=0.001)
    assert_allclose(res.prob_best_next(5), [0.065, 0.213, 0.041, 0.230], atol=0.001)


@pytest.mark.parametrize("n", [8, 400])
@pytest.mark.parametrize("informed", [False, True])
def test_covariates_against_dense_algebra(n, informed):
    rng = np.random.default_rng(0)
    design, v = np.column_stack([np.ones(n), rng.normal(2, 1, n)]), rng.uniform(0.2, 1, n)
    y = design @ [1, 2] + rng.normal(0, np.sqrt(1 + v))
    centre, covariance = (
        np.array([0, 1.5]),
        np.array([[1, 0.2], [0.2, 0.3]]) if informed else 1e6 * np.eye(2),
    )
    prior = stats.multivariate_normal(centre, covariance) if informed else None
    res = sh.HierarchicalNormal(
        y, np.sqrt(v), exog=design, mean_prior=prior, tau_prior=stats.halfnorm(scale=2)
    ).fit()

    tau, weight = panels([0, 0.5, 1, 2, 4, 10] if n == 8 else [0.6, 0.9, 1.1, 1.5], 12)
    log_weight, means, variances = np.log(weight) - tau**2 / 8, [], []
    for k, value in enumerate(tau):
        shared = design @ covariance @ design.T + value**2 * np.eye(n)
        inverse, residual = np.linalg.inv(shared + np.diag(v)), y - design @ centre
        log_weight[k] += (np.linalg.slogdet(inverse)[1] - residual @ inverse @ residual) / 2
        means.append(
            [
                *(y - v * (inverse @ residual)),
                *(centre + covariance @ design.T @ inverse @ residual),
            ]
        )
        variances.append(v - v**2 * np.diag(inverse))
    weight, means = special.softmax(log_weight), np.array(means)
    assert_allclose([*res.params, *res.coefficients["estimate"]], weight @ means, atol=1e-4)
    spread = variances + (means[:, :n] - res.params.to_numpy()) ** 2
    assert_allclose(res.bse, np.sqrt(weight @ spread), atol=1e-5)
    assert_allclose(res.predict(y, np.sqrt(v), design), res.params)


def test_quantiles_of_tau_have_a_closed_form_with_equal_errors():
    # Under a flat prior on tau and no noise, S / tau^2 is chi-square on n - 2 degrees.
    res = sh.HierarchicalNormal(Y, 1e-6, tau_prior="flat").fit()
    expected = np.sum((Y - Y.mean()) ** 2) / stats.chi2(4).ppf([0.5, 0.975, 0.025])
    table = res.hyper_posterior[["median", "lower", "upper"]]
    assert_allclose(table.loc["tau2"], expected, rtol=1e-4)
    t = stats.t(4, Y.mean(), np.sqrt(np.sum((Y - Y.mean()) ** 2) / (4 * 6)))
    assert_allclose(table.loc["mean"], t.ppf([0.5, 0.025, 0.975]), atol=1e-4)


@pytest.mark.parametrize(
    ("n", "prior", "finite"),
    [(2, None, 2), (3, None, 5), (5, None, 6), (3, "flat", 0), (2, stats.halfnorm(), 6)],
)
def test_infinite_moments_give_way_to_medians(n, prior, finite):
    res = sh.HierarchicalNormal(Y[:n], SE[:n], tau_prior=prior).fit()
    table = res.hyper_posterior
    assert table[["mean", "sd"]].count().sum() == finite
    assert res.hyperparams.equals(table["mean"].fillna(table["median"]))
    assert ("read the median" in res.summary().as_text()) == (finite < 6)
    assert np.isfinite(res.summary_frame()).all(axis=None)


@pytest.mark.parametrize(
    "mean_prior", [stats.norm(1, 1e-4), stats.uniform(1, 1e-4), stats.laplace(1, 1e-4)]
)
def test_sharp_priors_give_the_known_prior_posterior(mean_prior):
    res = sh.HierarchicalNormal(
        Y, SE, mean_prior=mean_prior, tau_prior=stats.lognorm(1e-5, scale=2)
    ).fit()
    kept = 4 / (4 + SE**2)
    assert_allclose(res.params, 1 + kept * (Y - 1), atol=1e-4)
    assert_allclose(res.bse, SE * np.sqrt(kept), atol=1e-4)


@pytest.mark.parametrize(
    "prior",
    [stats.gamma(0.1, scale=10), stats.gamma(0.001, scale=1000), stats.invgamma(0.01, scale=0.01)],
)
def test_vague_priors_with_poles_and_heavy_tails(prior):
    edges = np.append(0, np.geomspace(1e-5, 1e5, 20_001))
    tau = (edges[1:, None] + edges[:-1, None]) / 2
    w = 1 / (SE**2 + tau**2)
    mean = np.sum(w * Y, axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
    likelihood = np.sqrt(w.prod(axis=1) / w.sum(axis=1)) * np.exp(
        -np.sum(w * (Y - mean) ** 2, axis=1) / 2
    )
    expected = np.average(
        mean + tau**2 * w * (Y - mean), axis=0, weights=likelihood * np.diff(prior.cdf(edges))
    )
    assert_allclose(sh.HierarchicalNormal(Y, SE, tau_prior=prior).fit().params, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (2, {"tau_prior": "flat"}, "improper.*at least 3"),
        (6, {"tau_prior": stats.uniform(0, np.inf)}, "improper"),
        (6, {"tau_prior": stats.invgamma(0.001, scale=0.001)}, "improper"),
        (6, {"tau_prior": stats.norm(0, 5)}, "negative values"),
        (6, {"tau_prior": stats.halfnorm}, "must be a frozen"),
        (6, {"tau_prior": stats.poisson(3)}, "must be a frozen continuous"),
        (6, {"tau_prior": 5}, "must be a frozen"),
        (6, {"mean_prior": stats.norm(0, -1)}, "finite parameters"),
        (6, {"mean_prior": stats.t(3), "exog": np.vander(SE, 2)}, "must be normal"),
        (6, {"mean_prior": stats.multivariate_normal([0, 0])}, "2 dimensions"),
    ],
)
def test_bad_priors_are_refused(n, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.HierarchicalNormal(Y[:n], SE[:n], **options).fit()


def test_the_prediction_interval_is_that_of_a_sum_over_a_grid_of_tau():
    d = sh.datasets.load("eight_schools")
    y, se, tau = d["effect"].to_numpy(), d["se"].to_numpy(), np.arange(0.005, 400, 0.01)[:, None]
    weight = 1 / (se**2 + tau**2)
    total, tau = weight.sum(axis=1), tau[:, 0]
    mean = weight @ y / total
    height = (
        np.log(weight).sum(axis=1) - np.log(total) - np.sum(weight * (y - mean[:, None]) ** 2, 1)
    )
    prior = stats.halfcauchy(scale=8)
    mass = np.exp((height - height.max()) / 2) * prior.pdf(tau)
    res = sh.HierarchicalNormal(y, se, tau_prior=prior).fit()
    below = stats.norm.cdf(
        res.prediction_interval(0.1).to_numpy()[:, None], mean, np.sqrt(tau**2 + 1 / total)
    )
    assert_allclose(below @ mass / mass.sum(), [0.05, 0.95], atol=1e-4)
