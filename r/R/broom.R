# Methods for the generics of broom. R registers them once the package generics is loaded.

tidy.shrinkage <- function(x, effects = c("units", "prior", "groups"), conf.int = FALSE,
                           conf.level = 0.95, ...) {
  check_unused(...)
  is_term <- isTRUE(paste0("tau2_", effects) %in% names(x$hyperparams))
  if (is_term && !effects %in% c("units", "prior", "groups")) {
    return(tidy.shrinkage(stats::effects(x, effects), conf.int = conf.int, conf.level = conf.level))
  }
  effects <- match.arg(effects)
  if (conf.int && effects != "units" && conf.level != 0.95) refuse("Only the units have limits at any conf.level.")
  table <- switch(effects, units = tidy_units(x, conf.level), prior = tidy_prior(x), groups = group_effects(x))
  usual <- c(label = "term", bse = "std.error", lower = "conf.low", upper = "conf.high")
  known <- names(table) %in% names(usual)
  names(table)[known] <- usual[names(table)[known]]
  as_tidy(if (conf.int) table else table[!names(table) %in% c("conf.low", "conf.high")])
}

tidy_units <- function(x, level) {
  limits <- unname(confint(x, level = level))
  data.frame(label = as_text(x$labels), estimate = unname(coef(x)), bse = unname(x$table[, "bse"]),
             lower = limits[, 1], upper = limits[, 2])
}

tidy_prior <- function(x) {
  table <- cbind(estimate = x$hyperparams, bse = ask(x, "hyper_bse")[, 1])
  table <- cbind(table, matrix(NA_real_, nrow(table), 2, dimnames = list(NULL, c("lower", "upper"))))
  if (ask_plainly(x, "supports", list(member = "coefficients"))) {
    regression <- prior_coefficients(x)[, colnames(table), drop = FALSE]
    table <- rbind(regression, table[!rownames(table) %in% rownames(regression), , drop = FALSE])
  }
  data.frame(label = as.character(rownames(table)), table, row.names = NULL)
}

augment.shrinkage <- function(x, data = NULL, newdata = NULL, conf.level = 0.95, ...) {
  if (is.null(newdata)) {
    check_unused(...)
  } else {
    if (!is.null(data)) refuse("Give data or newdata, not both.")
    x <- predict(x, newdata, ..., full = TRUE)
    if (is.data.frame(newdata) && x$source != "from_rows") data <- newdata
  }
  units <- tidy_units(x, conf.level)
  if (is.null(data)) data <- as.data.frame(x)[c("label", "observed", "se")]
  if (nrow(data) != nrow(units)) {
    refuse("data has ", nrow(data), " rows, but the fit has ", nrow(units), " units. Give one row for each.")
  }
  data <- as.data.frame(data)
  data[c(".fitted", ".se.fit", ".lower", ".upper")] <- units[-1]
  data$.resid <- unname(residuals(x))
  as_tidy(data)
}

glance.shrinkage <- function(x, ...) {
  check_unused(...)
  likelihood <- logLik(x)
  as_tidy(data.frame(
    model = x$class_name, data = x$kind, nobs = nobs(x), logLik = as.numeric(likelihood),
    df = attr(likelihood, "df"), AIC = stats::AIC(likelihood), BIC = stats::BIC(likelihood),
    converged = ask(x, "converged")
  ))
}

as_tidy <- function(frame) if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
