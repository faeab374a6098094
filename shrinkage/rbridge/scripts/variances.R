# The variances' prior, refitted by the penalised likelihood of the F distribution; and limma's.
function(squares, df, observations, trend, knots, of_means, with_limma) {
  size <- log1p(df)
  curve <- function(values) {
    if (length(knots) == 1) return(values)
    stats::splinefun(knots, values, "natural")(pmin(pmax(trend, knots[1]), knots[length(knots)]))
  }
  centre <- stats::median(log(squares) + size)
  scale_at <- function(x) exp(centre + curve(x[-(1:2)]) - size - x[2] * (size - mean(size)) * !of_means)
  llf <- function(scale, prior_df) sum(stats::df(squares / scale, df, prior_df, log = TRUE) - log(scale))
  penalty <- function(log_df, power = 0) ((log_df - log(8)) / 2)^2 / 2 + (power / 0.7)^2 / 2
  fall <- function(x) penalty(x[1], x[2]) - llf(scale_at(x), exp(x[1]))
  free <- rep(30, length(knots) + 1)
  fit <- stats::optim(c(log(8), numeric(length(knots) + 1)), fall, method = "L-BFGS-B",
                      lower = c(log(0.1), -free), upper = c(log(1e4), free),
                      control = list(factr = 10, maxit = 1000, ndeps = rep(1e-5, length(knots) + 2)))
  scale <- scale_at(fit$par)
  prior_df <- 1 / (exp(-fit$par[1]) + length(knots) / sum(df))
  found <- list(hyperparams = c(prior_df, exp(mean(log(scale * observations)))), objective = -fit$value,
                width = sqrt((prior_df * scale + df * squares) / (prior_df + df)))
  if (with_limma) {
    theirs <- limma::squeezeVar(squares * (1 + df), df)
    their_df <- min(max(theirs$df.prior, 0.1), 1e4)
    found$limma <- llf(theirs$var.prior / (1 + df), their_df) - penalty(log(their_df))
  }
  found
}
