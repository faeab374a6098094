# Run stochastic EM, and return its outcome with the random numbers that it used.
function(x, iterations, path) {
  # `holder[k]` is the unit that has the k-th value of psi, and `held` is its inverse.
  from_the_equations <- function(x, start, iterations) {
    values <- means <- start
    held <- holder <- seq_along(x)
    for (step in 1 / (1000 + seq_len(iterations))) {
      pair <- sample(length(x), 2)
      log_ratio <- -diff(x[pair]) * diff(values[held[pair]])
      if (stats::runif(1) < exp(log_ratio)) {
        held[pair] <- held[rev(pair)]
        holder[held[pair]] <- pair
      }
      values <- values + step * (x[holder] - values)
      means <- means + step * (values[held] - means)
    }
    list(psi = values, theta = means)
  }
  run <- from_the_equations
  if (nzchar(path)) {
    theirs <- new.env(parent = asNamespace("stats"))
    sys.source(path, theirs)
    run <- get0("saem", theirs, "function", inherits = FALSE)
    if (is.null(run)) stop("the source file defines no function named saem")
  }
  set.seed(1)
  outcome <- run(x, x, iterations)
  set.seed(1)
  stream <- replicate(iterations, c(sample(length(x), 2), stats::runif(1)))
  list(psi = outcome$psi, theta = outcome$theta, stream = stream)
}
