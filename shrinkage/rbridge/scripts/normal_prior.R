# The posterior under a normal prior, and the gain that R can find in its likelihood. If
# `restricted`, the coefficients are integrated out by Laplace's method. As in the fit, their prior
# falls off where the average mean is beyond the `ends` of the range.
function(d, fixed, design, coef, tau2, restricted, ends) {
  design <- matrix(design, length(d$y))
  centre <- drop(fixed + design %*% coef)
  found <- under(d, "Normals", 1, matrix(centre), sqrt(tau2))
  unit <- sqrt(tau2 + stats::median(d$se)^2)
  basis <- if (length(coef)) unit * qr.Q(qr(design)) else design
  llf <- function(move, tau) {
    sum(components(d, seq_along(d$y), "Normals", drop(centre + basis %*% move), rep(tau, length(d$y)))[, 1])
  }
  spread <- sqrt(mean((d$y - mean(d$y))^2) + stats::median(d$se^2))
  room <- function(move) min(c(1, -1) * (mean(centre + basis %*% move) - ends)) / spread
  start <- numeric(length(coef))
  # The curvature that the ends add is held at our mean: a flat likelihood leaves the mode anywhere.
  wall <- tcrossprod(colMeans(basis) / spread) / (1 + max(room(start), 0)^2 / 3)
  profile <- function(tau) {
    if (!length(coef)) return(c(llf(start, tau), 0))
    fit <- stats::optim(start, function(x) min(room(x), 0)^2 / 2 - llf(x, tau), method = "BFGS")
    information <- stats::optimHess(fit$par, function(x) -llf(x, tau)) + wall
    -c(fit$value, restricted * determinant(information)$modulus / 2)
  }
  here <- profile(sqrt(tau2))
  others <- abs(sqrt(tau2) + unit * c(-0.5, -0.15, -0.03, 0.03, 0.15, 0.5, 1.5))
  # Past ten times the data's sd, a cut normal is flat, and the fit looks no further.
  others <- pmin(others, 10 * spread)
  gain <- max(colSums(sapply(others, profile)) - sum(here), 0)
  c(found, best = here[1] + gain)
}
