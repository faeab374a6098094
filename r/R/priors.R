# A prior that the user gives. FAMILIES in Python's from_r.py turns it into a distribution.

prior_dist <- function(family, ...) {
  if (!is.character(family) || length(family) != 1) refuse("family must be one name, such as \"normal\".")
  parameters <- check_named(list(...))
  if (!all(vapply(parameters, is.numeric, NA))) refuse("The parameters must be numeric.")
  structure(list(family = family, parameters = parameters), class = "shrinkage_prior")
}

print.shrinkage_prior <- function(x, ...) {
  values <- vapply(x$parameters, function(value) paste(format(value, ...), collapse = " "), "")
  cat("Prior: ", x$family, "(", toString(sprintf("%s = %s", names(values), values)), ")\n", sep = "")
  invisible(x)
}
