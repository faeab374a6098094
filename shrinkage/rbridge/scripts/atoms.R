# The posterior under a prior of point masses, its moments, and the best that R can do on the same data.
function(d, solver, weight, location) {
  found <- under(d, "Normals", weight, location, 0 * location)
  mean <- sum(weight * location)
  found$hyperparams <- c(mean, sum(weight * (location - mean)^2), length(weight))
  places <- c(location, seq(min(d$y), max(d$y), length.out = 300))
  logs <- all_pairs(d, "Normals", places, 0 * places)[[1]]
  if (solver == "mixsqp") {
    table <- exp(logs - row_max(logs))
    table <- table[, apply(table, 2, max) > 1e-8, drop = FALSE]
    control <- list(verbose = FALSE, tol.svd = 0)
    best <- if (ncol(table) > 1) mixsqp::mixsqp(table, control = control)$x else 1
    found$best <- sum(row_max(logs) + log(table %*% best))
  } else if (solver == "ebnm") {
    found$best <- ebnm::ebnm_npmle(d$y, d$se)$log_likelihood
  } else {
    # With the weights held, EM moves each atom to the weighted mean of its units.
    for (round in 1:50) {
      shares <- posterior(d, all_pairs(d, "Normals", location, 0 * location), weight)$shares / d$se^2
      location <- ifelse(colSums(shares) > 0, colSums(shares * d$y) / colSums(shares), location)
    }
    found$best <- under(d, "Normals", weight, location, 0 * location)$llf
  }
  found
}
