"""Ranking: OC curves against numpy draws, many units, and HierarchicalNormal against JAGS."""

import numpy as np
from measure import in_fresh_process, run_r, seconds, units
from scipy import special, stats

import shrinkage as sh

# The centred form, which mixes best on these data. Monitoring is timed; compiling is not.
JAGS = """
model <- "model {
  for (i in 1:n) { y[i] ~ dnorm(theta[i], precision[i]); theta[i] ~ dnorm(mu, 1 / tau^2) }
  mu ~ dnorm(0, 1e-4)
  tau ~ dt(0, 1, 1) T(0,)
}"
data <- list(y = y, precision = 1 / se^2, n = length(y))
seed <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
chain <- jags.model(textConnection(model), data, seed, n.adapt = 500, quiet = TRUE)
run <- function(size) coda.samples(chain, c("mu", "tau", "theta"), size, progress.bar = "none")[[1]]
size <- ceiling(20000 * 10000 / min(effectiveSize(run(20000))))
send("seconds", system.time(draws <- run(size))[["elapsed"]])
send("size", size)
send("error", 1 / sqrt(min(effectiveSize(draws))))
send("mean", colMeans(draws)[-(1:2)])
"""


def curve_from_draws(mean, sd, margins, size=100_000):
    """Simulate as cheaply as numpy allows: independent units, in chunks that stay in cache."""
    rng, wins = np.random.default_rng(0), np.zeros((len(mean), len(margins)))
    for _ in range(size // 250):
        draws, rows = rng.standard_normal((250, len(mean))) * sd + mean, np.arange(250)
        winner = draws.argmax(axis=1)
        top = draws[rows, winner]
        draws[rows, winner] = -np.inf
        np.add.at(wins, winner, (top - draws.max(axis=1))[:, None] >= margins)
    return wins.T / size


def curve_on_a_dense_grid(posterior, margins):
    """Integrate by another route: an even grid, and 7 x 7 nodes of the shared terms."""
    z, weights = np.polynomial.hermite_e.hermegauss(7)
    t, sd, curve = np.arange(-1, 9, 0.04), posterior.own_sd[:, None], 0
    for first, second in np.ndindex(7, 7):
        mean = (posterior.mean + posterior.loadings @ z[[first, second]])[:, None]
        log_cdf = special.log_ndtr((t - mean) / sd)
        rivals = np.exp(log_cdf.sum(axis=0) - log_cdf) * 0.04
        own = [np.sum(rivals * stats.norm.pdf(t + b, mean, sd), axis=1) for b in margins]
        curve += weights[first] * weights[second] / (2 * np.pi) * np.array(own)
    return curve


def oc_curve():
    res, margins = sh.NormalNormal(*units(1000)).fit(), np.linspace(0, 2, 50)
    mean, sd = res.params.to_numpy(), res.bse.to_numpy()
    ours = seconds(lambda: res.oc_curve(b=margins))
    theirs = seconds(lambda: curve_from_draws(mean, sd, margins), repeats=3)
    exact = curve_on_a_dense_grid(res.parts.fit.posterior, margins)
    error = np.abs(res.oc_curve(b=margins) - exact).max(axis=None)
    their_error = np.abs(curve_from_draws(mean, sd, margins) - exact).max()
    print(f"OC curve: {1000 * ours:.0f} ms, error {error:.1e}")
    print(f"  draws {theirs:.2f} s, error {their_error:.1e}; ratio {theirs / ours:.0f}")


def many_units():
    for model in ["NormalNormal", "HierarchicalNormal"]:
        for question in ["prob_best()", "rank_summary()", "prob_top(10)", "select(b=0.5)"]:
            cells = []
            for n in (10_000, 100_000):
                setup = f"res = sh.{model}(*units({n})).fit()"
                cells.append(
                    "{:.2f} s, {:.0f} MB".format(*in_fresh_process(setup, f"res.{question}"))
                )
            print(f"| `{model}` | `{question}` |", " | ".join(cells), "|")


def against_jags(n=100):
    y, se = units(n)
    priors = {"mean_prior": stats.norm(0, 100), "tau_prior": stats.halfcauchy()}
    ours = seconds(lambda: sh.HierarchicalNormal(y, se, **priors).fit().summary_frame(), 21)
    theirs, res = run_r(JAGS, ["rjags"], y=y, se=se), sh.HierarchicalNormal(y, se, **priors).fit()
    gap = np.abs((theirs["mean"] - res.params) / res.bse).max()
    print(f"HierarchicalNormal with intervals: {1000 * ours:.1f} ms")
    print(
        f"  JAGS {theirs['seconds']:.2f} s for {theirs['size']:,.0f} draws,"
        f" error {theirs['error']:.4f} sd"
    )
    print(f"  ratio {theirs['seconds'] / ours:.0f}; the means differ by at most {gap:.3f} sd")


if __name__ == "__main__":
    oc_curve()
    against_jags()
    many_units()
