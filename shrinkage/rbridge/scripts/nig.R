# Sinha and Hart's default hyperparameters, for those that are NA, and their mixture in JAGS.
# The weights are integrated out through the labels' chances, since JAGS samples tiny ones badly.
function(y, n, spread, known, h, draws) {
  q <- length(y)
  centre <- sum(n * y) / sum(n)
  total <- (sum(spread) * !known) / (sum(n) - 1) + sum(n * (y - centre)^2) / (sum(n) - 1)
  precision <- 1 / spread
  variation <- if (known) stats::var(precision) / mean(precision)^2 else 0
  rates <- if (variation > 1e-8) variation * c(1, mean(precision)) else c(1, 1 / total)
  telling <- !known || variation > 1e-8 || any(!is.na(h[c(8, 10)]))
  h <- ifelse(is.na(h), c(NA, NA, centre, sum((y - centre)^2) / (q - 1), 1, 1, 1, rates[1], 1, rates[2]), h)
  unit <- sqrt(total)
  model <- paste("model {
    for (j in 1:q) {
      z[j] ~ dcat(even)
      for (r in 1:k) { member[j, r] <- z[j] == r }
      pull[j] <- lambda[z[j]] / (lambda[z[j]] + n[j])
      mean[j] <- y[j] + pull[j] * (m[z[j]] - y[j])
      gap[j] <- n[j] * pull[j] * (y[j] - m[z[j]])^2", if (known) "
      logs[j] <- (log(pull[j]) - p[j] * gap[j]) / 2 + telling * logdensity.gamma(p[j], alpha[z[j]], beta[z[j]])
      variance[j] <- 1 / p[j]" else "
      rate[j] <- beta[z[j]] + (spread[j] + gap[j]) / 2
      shape[j] <- alpha[z[j]] + n[j] / 2
      logs[j] <- log(pull[j]) / 2 + alpha[z[j]] * log(beta[z[j]]) - loggam(alpha[z[j]]) +
        loggam(shape[j]) - shape[j] * log(rate[j])
      variance[j] <- rate[j] / max(shape[j] - 1, 0.01)", "
      zeros[j] ~ dpois(1e6 - logs[j])
    }
    for (r in 1:k) {
      m[r] ~ dnorm(h[3], 1 / h[4]); lambda[r] ~ dgamma(h[5], h[6]) T(1e-12, )
      alpha[r] ~ dgamma(h[7], h[8]) T(1e-12, ); beta[r] ~ dgamma(h[9], h[10]) T(1e-12, )
      labels[r] <- loggam(sum(member[, r]) + h[2] / k)
    }
    zero ~ dpois(1e7 - sum(labels))
  }")
  k <- h[1]
  data <- list(y = (y - centre) / unit, n = n, q = q, k = k, even = rep(1, k), zeros = numeric(q), zero = 0,
               h = (h - c(0, 0, centre, numeric(7))) / c(1, 1, unit, total, 1, 1, 1, 1, 1, 1 / total))
  data <- c(data, if (known) list(p = total * precision, telling = 1 * telling) else list(spread = spread / total))
  batches <- sapply(1:12, function(chain) {
    groups <- min(1 + chain %% 3, k)
    start <- list(z = ceiling(rank(y, ties.method = "first") * groups / q),
                  .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
    text <- textConnection(model)
    on.exit(close(text))
    sampler <- rjags::jags.model(text, data, start, n.adapt = draws / 2, quiet = TRUE)
    found <- rjags::jags.samples(sampler, c("mean", "variance"), draws, type = "mean", progress.bar = "none")
    c(centre + unit * found$mean, total * found$variance)
  })
  list(hyperparams = h, mean = batch_means(batches[seq_len(q), ]), variance = batch_means(batches[-seq_len(q), ]))
}
