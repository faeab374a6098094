"""Sinha and Hart's model in JAGS, as an oracle and as the peer of the benchmark."""

import numpy as np
from outside import run_r

SCRIPT = """
X <- as.matrix(X); q <- nrow(X); k <- h[1]; known <- length(precision) > 1
model <- paste("model {
  for (j in 1:q) {
    z[j] ~ dcat(w)
    p[j] ~ dgamma(alpha[z[j]], beta[z[j]])
    mu[j] ~ dnorm(m[z[j]], lambda[z[j]] * p[j])
    for (i in 1:n) { X[j, i] ~ dnorm(mu[j], p[j]) }
  }
  for (r in 1:k) {
    m[r] ~ dnorm(h[3], 1 / h[4]); lambda[r] ~ dgamma(h[5], h[6])
    alpha[r] ~ dgamma(h[7], h[8]); beta[r] ~ dgamma(h[9], h[10])
  }
  w ~ ddirch(rep(h[2] / k, k))
}")
data <- list(X = X, q = q, n = ncol(X), k = k, h = h)
if (known) data$p <- precision
start <- list(z = start, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
chain <- jags.model(textConnection(model), data, start, n.adapt = sizes[1], quiet = TRUE)
send("seconds", system.time(
  draws <- jags.samples(chain, c("mu", "p"), sizes[2], progress.bar = "none"))[["elapsed"]])
for (name in c("mu", "p")) {
  x <- t(draws[[name]][, , 1]); if (name == "p") x <- 1 / x
  ess <- if (known && name == "p") 1 else coda::effectiveSize(x)
  send(name, c(colMeans(x), apply(x, 2, sd), rep_len(ess, q)))
}
"""
ORDER = "n_components concentration m0 zeta_sq a_lambda b_lambda a_alpha b_alpha a_beta b_beta"


def jags(res, table, burn, draws):
    """Rerun a fit. Return the mean, sd and ESS of the means and of the variances, and seconds."""
    known = not res.supports("variances")
    found = run_r(
        SCRIPT,
        ["rjags"],
        X=table,
        h=res.hyperparams[ORDER.split()],
        precision=res.model.se**-2 if known else 0,
        start=np.minimum(res.partition() + 1, res.hyperparams["n_components"]),
        sizes=[burn, draws],
    )
    return found["mu"].reshape(3, -1), found["p"].reshape(3, -1), float(found["seconds"])
