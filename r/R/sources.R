# Which of Python's constructors takes an input, and under which names.

# Each kind of data is known by the arguments that come with `x`.
sources <- list(
  list(with = "se", name = "estimates", x = "endog", kind = "estimates with standard errors"),
  list(with = c("se", "df"), name = "estimates", x = "endog", kind = "estimates with estimated standard errors"),
  list(with = "cov", name = "estimates", x = "endog", kind = "estimates with a covariance matrix"),
  list(with = c("lower", "upper"), name = "from_intervals", x = "estimate", kind = "estimates with confidence limits"),
  list(with = "trials", name = "from_binomial", x = "successes", kind = "successes out of trials"),
  list(with = c("trials", "control_successes", "control_trials"), name = "from_two_proportions",
       x = "successes", kind = "successes out of trials, in two arms"),
  list(with = "exposure", name = "from_poisson", x = "counts", kind = "counts with exposures"),
  list(with = c("sd", "n"), name = "from_summary", x = "mean", kind = "means with standard deviations and sizes"),
  list(with = "matrix", name = "from_replicates", x = "X", kind = "a row of replicates per unit"),
  list(with = c("matrix", "control"), name = "from_two_samples", x = "X", kind = "replicates under two conditions"),
  list(with = "unit", name = "from_long", x = "values", kind = "replicates, one to a row"),
  list(with = character(), name = "counts", x = "counts", kind = "counts of categories")
)

choose_source <- function(input) {
  given <- input$given
  with <- c(if (is.matrix(input$x)) "matrix", setdiff(names(given), c(label_arguments, "exog")))
  source <- Find(function(source) setequal(source$with, with), sources)
  if (is.null(source)) {
    refuse("Give a vector x with se, with trials, or with sd and n; or a matrix alone. See ?shrink ",
           "for the other kinds of data. x came with: ", toString(sub("matrix", "several columns", with)), ".")
  }
  common <- list(missing = if (input$na.action == "fail") "raise" else "drop")
  if (input$has_formula && source$name == "from_long") return(rows_source(input, common))
  if (!is.null(input$family)) {
    refuse("family is for a formula with unit. For each unit's counts, give trials or exposure.")
  }
  if (length(input$covariates) && !identical(colnames(input$covariates), "(Intercept)")) {
    if (!is.null(given[["exog"]])) refuse("The covariates come from the formula, so leave out exog.")
    given$exog <- input$covariates
  }
  data <- Map(plain_argument, given, names(given))
  if (source$name == "from_long") data$exog <- exog_by_unit(input)
  names(data)[names(data) == "unit"] <- "units"
  data[[source$x]] <- if (is.matrix(input$x)) plain_table(input$x) else plain_list(input$x)
  if (source$name != "from_long") data$labels <- plain_list(as_text(input$labels))
  source$kind <- paste0(source$kind, ties_of(given))
  c(source, list(data = c(data, common)))
}

ties_of <- function(given) {
  crossed <- c(names(given[[".brackets"]]), if (is.list(given[["structure"]])) names(given$structure))
  paste0("", if (!is.null(given[["groups"]])) ", in groups", if (length(crossed)) paste(", crossed with", toString(crossed)))
}

plain_argument <- function(values, what) {
  if (what %in% c("exog", "control", "cov") && !inherits(values, "Matrix")) {
    values <- as.matrix(values)
    if (!is.numeric(values) && !is.logical(values)) refuse(what, " must be numeric.")
  }
  switch(what,
    exog = plain_table(values, colnames(values)),
    control = , cov = if (inherits(values, "sparseMatrix")) plain_sparse(values) else plain_table(values),
    groups = plain_frame(level_columns(values)),
    structure = plain_frame(level_columns(values, "factor")),
    unit = plain_list(as_text(values)),
    plain(as.numeric(values))
  )
}

# Where the rows are observations, Python matches a table with column names to the units by label.
exog_by_unit <- function(input) {
  exog <- input$given[["exog"]]
  if (is.null(exog)) return(NULL)
  if (NROW(exog) != length(input$labels)) refuse("exog needs a row for each of the ", length(input$labels), " units.")
  c(plain_argument(exog, "exog"), list(index = plain_list(as_text(input$labels))))
}

level_columns <- function(labels, name = "group") {
  if (is_table(labels)) labels <- as.data.frame(labels)
  lapply(if (is.list(labels)) labels else stats::setNames(list(labels), name), as_text)
}

# Python takes rows with a formula, which is code. So the one it is sent has only names made here,
# but for those in brackets, which Python reads as names alone.
rows_source <- function(input, common) {
  covariates <- input$covariates
  if (!identical(colnames(covariates)[1], "(Intercept)")) {
    refuse("With unit, the formula needs its intercept, which is the units' mean.")
  }
  levels <- if (!is.null(input$given[["groups"]])) level_columns(input$given$groups)
  brackets <- as.list(input$given[[".brackets"]])
  original <- c(deparse(input$design$terms[[2]])[1], colnames(covariates)[-1])
  taken <- c("Intercept", "tau2", "sigma2", ".unit", names(levels), names(brackets))
  safe <- sub("^([^A-Za-z])", "x\\1", gsub("[^A-Za-z0-9]+", "_", original, perl = TRUE))
  safe <- make.unique(c(taken, safe), sep = "_")[-seq_along(taken)]
  columns <- c(list(input$x), lapply(seq_len(ncol(covariates))[-1], function(k) covariates[, k]))
  columns <- c(stats::setNames(columns, safe), list(.unit = as_text(input$given$unit)), levels, brackets)
  if (any(lengths(columns) != length(input$x))) refuse("unit, groups and the factors in brackets need one value for each row.")
  quoted <- c(sprintf("`%s`", safe), sprintf("(1 | `%s`)", names(brackets)))
  data <- without_null(list(
    formula = paste(quoted[1], "~", paste(c("1", quoted[-1]), collapse = " + ")),
    data = plain_frame(columns), unit = ".unit", family = input$family,
    groups = if (length(levels)) as.list(names(levels)),
    structure = if (!is.null(input$given[["structure"]])) plain_argument(input$given$structure, "structure"),
    exog = exog_by_unit(input)
  ))
  kind <- paste0(
    if (identical(input$family, "binomial")) "rows of 0 and 1" else "rows",
    if (length(safe) > 1) " with covariates", ties_of(input$given)
  )
  renamed <- stats::setNames(c("(Intercept)", original), c("Intercept", safe))
  list(name = "from_rows", x = "data", kind = kind, data = c(data, common), renamed = renamed)
}
