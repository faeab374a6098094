# Each prior is a table of its quantiles at normal `scores`. A flat prior on tau is one on its score
# with the density exp(log tau), which an observed Poisson zero supplies.
function(y, se, design, scores, means, log_taus, flat) {
  model <- "model {
    for (k in 1:p) {
      score[k] ~ dnorm(0, 1)
      beta[k] <- interp.lin(score[k], scores, means)
    }
    tau_score ~ dunif(-7, 7)
    log_tau <- interp.lin(tau_score, scores, log_taus)
    zero ~ dpois(50 + ifelse(flat, -log_tau, tau_score^2 / 2))
    for (i in 1:n) { y[i] ~ dnorm(inprod(design[i, ], beta), 1 / (se[i]^2 + exp(2 * log_tau))) }
  }"
  design <- matrix(design, length(y))
  data <- list(
    y = y, se = se, design = design, n = length(y), p = ncol(design), scores = scores,
    means = means, log_taus = log_taus, flat = flat, zero = 0
  )
  start <- list(tau_score = 0, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  text <- textConnection(model)
  on.exit(close(text))
  chain <- rjags::jags.model(text, data, start, n.adapt = 3000, quiet = TRUE)
  # Given the hyperparameters the units are normal, so each batch's moments are exact averages.
  batches <- replicate(50, {
    draws <- rjags::jags.samples(chain, c("beta", "log_tau"), 2000, progress.bar = "none")
    tau <- exp(as.numeric(draws$log_tau))
    pull <- se^2 / outer(se^2, tau^2, "+")
    shift <- pull * (design %*% matrix(draws$beta, ncol(design)) - y)
    c(rowMeans(shift), rowMeans(shift^2 + se^2 * (1 - pull)), stats::median(tau))
  })
  summarise <- function(x) {
    shift <- x[seq_along(y)]
    c(y + shift, sqrt(x[length(y) + seq_along(y)] - shift^2), x[length(x)])
  }
  part <- rep(1:3, c(length(y), length(y), 1))
  value <- split(summarise(rowMeans(batches)), part)
  error <- split(apply(apply(batches, 2, summarise), 1, stats::sd) / sqrt(ncol(batches)), part)
  stats::setNames(c(value, error), c("mean", "sd", "tau", "mean_se", "sd_se", "tau_se"))
}
