# The posterior under a given prior, whose log density on the working scale is tabulated.
function(d, places, logs, levels, quantiles, low, high) {
  log_prior <- stats::splinefun(places, logs, "natural")
  n <- length(d$y)
  cuts <- cbind(matrix(quantiles, n, length(quantiles), byrow = TRUE), d$y + outer(d$se, steps))
  found <- on_panels(d, seq_len(n), pmin(pmax(cuts, low), high), log_prior)
  list(mean = d$y + found[, 2], sd = sqrt(pmax(found[, 3] - found[, 2]^2, 0)), user = found[, 4],
       llf = sum(found[, 1]), median = forward(d, quantiles[levels == 0.5]))
}
