function(y, se, grid, atoms) {
  control <- list(verbose = FALSE, tol.svd = 0, eps = 1e-12, convtol.sqp = 1e-9, numiter.em = 50)
  fit <- function(places) {
    likelihood <- stats::dnorm(outer(y, places, "-") / se) / se
    places <- places[reached <- colSums(likelihood) > 0]
    likelihood <- likelihood[, reached, drop = FALSE]
    weights <- if (length(places) > 1) mixsqp::mixsqp(likelihood, control = control)$x else 1
    joint <- sweep(likelihood, 2, weights, "*")
    shares <- joint / rowSums(joint)
    means <- drop(shares %*% places)
    variances <- rowSums(shares * outer(means, places, "-")^2)
    list(mean = means, sd = sqrt(variances), llf = sum(log(rowSums(joint))))
  }
  # With more places than units, mixsqp can stop short of what it finds among the atoms alone.
  fits <- list(fit(c(grid, atoms)), fit(atoms))
  fits[[which.max(c(fits[[1]]$llf, fits[[2]]$llf))]]
}
