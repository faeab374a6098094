function(y, se, grid) {
  likelihood <- stats::dnorm(outer(y, grid, "-") / se) / se
  reached <- colSums(likelihood) > 0
  likelihood <- likelihood[, reached, drop = FALSE]
  grid <- grid[reached]
  control <- list(verbose = FALSE, tol.svd = 0, eps = 1e-12, convtol.sqp = 1e-9, numiter.em = 50)
  joint <- sweep(likelihood, 2, mixsqp::mixsqp(likelihood, control = control)$x, "*")
  shares <- joint / rowSums(joint)
  means <- drop(shares %*% grid)
  variances <- rowSums(shares * outer(means, grid, "-")^2)
  list(mean = means, sd = sqrt(variances), llf = sum(log(rowSums(joint))))
}
