# Methods for R's own generics.

print.shrinkage <- function(x, digits = 3, ...) {
  cat("Shrinkage estimates of", sum(x$kept), "units, model", x$model, "\n")
  if (!is.null(x$kind)) cat("Data: ", x$kind, "\n", sep = "")
  cat("\n")
  if (length(x$hyperparams)) {
    if (isTRUE(nzchar(x$scale))) cat("The true values as a whole, on the", x$scale, "scale:\n")
    print(x$hyperparams, digits = digits, ...)
    cat("\n")
  }
  print(x$table[seq_len(min(nrow(x$table), 6)), , drop = FALSE], digits = digits, ...)
  if (nrow(x$table) > 6) cat("... and", nrow(x$table) - 6, "more; see as.data.frame()\n")
  invisible(x)
}

summary.shrinkage <- function(object, level = 0.95, max_rows = 60, ...) {
  check_unused(...)
  alpha <- alpha_of(level)
  parts <- list(
    text = ask(object, "summary", alpha = alpha, max_rows = max_rows), hyperparams = object$hyperparams,
    units = framed(object, padded(object, ask(object, "summary_frame", alpha = alpha))),
    converged = ask(object, "converged"), kind = object$kind
  )
  structure(parts, class = "summary.shrinkage")
}

print.summary.shrinkage <- function(x, ...) {
  check_unused(...)
  cat(x$text, "\n", if (!is.null(x$kind)) c("Data: ", x$kind, "\n"), sep = "")
  invisible(x)
}

coef.shrinkage <- function(object, ...) {
  check_unused(...)
  column(object$table, "estimate")
}

fitted.shrinkage <- coef.shrinkage

residuals.shrinkage <- function(object, ...) {
  check_unused(...)
  per_unit(object, "resid")
}

effects.shrinkage <- function(object, name, total = FALSE, ...) {
  check_unused(...)
  if (missing(name) || !is.character(name) || length(name) != 1) {
    refuse("name must be that of one factor or level of groups, as in effects(fit, \"rater\").")
  }
  found <- ask_plainly(object, "effects", all_plain(list(name = name, total = total)))
  labels <- unlist(unwrap(bridge()$ask(found$results, "params", list()))$rows)
  kind <- paste(if (total) "typical values by" else "effects of", name)
  new_fit(found, list(model = object$model, source = "effects", kind = kind, portable = object$portable),
          labels, "exclude")
}

confint.shrinkage <- function(object, parm, level = 0.95, method = c("default", "posterior"), ...) {
  check_unused(...)
  alpha <- alpha_of(level)
  method <- match.arg(method)
  limits <- if (level == 0.95 && method == "default") {
    object$table[, c("lower", "upper"), drop = FALSE]
  } else {
    padded(object, ask(object, "conf_int", alpha = alpha, method = method))
  }
  colnames(limits) <- paste(format(100 * c(alpha / 2, 1 - alpha / 2), trim = TRUE), "%")
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

quantile.shrinkage <- function(x, probs = c(0.025, 0.25, 0.5, 0.75, 0.975),
                               method = c("default", "posterior"), ...) {
  check_unused(...)
  method <- match.arg(method)
  if (!is.numeric(probs) || !length(probs) || !isTRUE(all(probs > 0 & probs < 1))) {
    refuse("probs must be between 0 and 1.")
  }
  # Each quantile is one end of an equal-tailed interval; the median's has all but no width.
  found <- do.call(cbind, lapply(probs, function(p) {
    alpha <- min(2 * p, 2 * (1 - p), 1 - 1e-12)
    ask(x, "conf_int", alpha = alpha, method = method)[, if (p <= 0.5) "lower" else "upper"]
  }))
  colnames(found) <- paste0(signif(100 * probs, 7), "%")
  padded(x, found)
}

vcov.shrinkage <- function(object, among = NULL, complete = TRUE, ...) {
  check_unused(...)
  found <- ask(object, "cov_params", among = named(among))
  if (is.null(among) && complete) padded(object, t(padded(object, found))) else found
}

simulate.shrinkage <- function(object, nsim = 1, seed = NULL, ...) {
  check_unused(...)
  if (is.null(seed)) seed <- sample.int(.Machine$integer.max, 1)
  draws <- ask(object, "sample", size = nsim, rng = seed)
  rownames(draws) <- NULL
  t(padded(object, t(draws)))
}

nobs.shrinkage <- function(object, use.fallback = FALSE, ...) {
  check_unused(...)
  sum(object$kept)
}

# The models whose prior has a set number of parameters, all of which are in `hyperparams`.
parametric <- c("NormalNormal", "PointNormal", "PointLaplace", "PointExponential", "Horseshoe")

logLik.shrinkage <- function(object, ...) {
  check_unused(...)
  df <- if (object$class_name %in% parametric) sum(!names(object$hyperparams) %in% object$fixed) else NA
  # The slopes of rows are fitted too, but are no part of the prior.
  if (object$source == "from_rows") df <- df + length(object$design$columns) - 1
  if (object$class_name == "FixedPrior") df <- 0
  structure(ask(object, "llf"), df = as.numeric(df), nobs = nobs(object), class = "logLik")
}

formula.shrinkage <- function(x, ...) {
  check_unused(...)
  if (is.null(x$design)) refuse("This fit has no formula.")
  if (is.null(x$design$formula)) stats::formula(x$design$terms) else x$design$formula
}

update.shrinkage <- function(object, formula., ..., evaluate = TRUE) {
  call <- object$call
  if (is.null(call)) refuse("Only the result of shrink() itself can be updated.")
  if (!missing(formula.)) call$x <- stats::update(stats::formula(object), formula.)
  changes <- check_named(as.list(substitute(list(...)))[-1])
  call <- as.list(call)
  call <- as.call(c(call[!names(call) %in% names(changes)], without_null(changes)))
  if (evaluate) eval(call, parent.frame()) else call
}

as.data.frame.shrinkage <- function(x, row.names = NULL, optional = FALSE, ..., stringsAsFactors = FALSE) {
  check_unused(...)
  frame <- framed(x, x$table)
  if (stringsAsFactors && is.character(frame$label)) frame$label <- factor(frame$label)
  rownames(frame) <- row.names
  frame
}
