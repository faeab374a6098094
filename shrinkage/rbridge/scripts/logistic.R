# Each unit's posterior mean rate at average covariates, from its own rows of 0 and 1.
function(y, offset, unit, centre, tau, near, se) {
  rate <- function(j) {
    rows <- unit == j
    kept <- tau^2 / (tau^2 + se[j]^2)
    cuts <- sort(c(centre[j] + tau * steps, centre[j] + kept * (near[j] - centre[j]) + sqrt(kept) * se[j] * steps))
    t <- c(cuts[-length(cuts)] + outer(diff(cuts), legendre$x))
    logs <- colSums(stats::plogis((2 * y[rows] - 1) * outer(offset[rows], t, "+"), log.p = TRUE))
    logs <- logs + stats::dnorm(t, centre[j], tau, log = TRUE) + log(c(outer(diff(cuts), legendre$w)))
    stats::weighted.mean(stats::plogis(t), exp(logs - max(logs)))
  }
  list(rate = if (tau > 0) sapply(seq_along(centre), rate) else stats::plogis(centre))
}
