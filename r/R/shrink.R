# The entry point. Each method reads its kind of input, and hands it to fit_input().

shrink <- function(x, ...) UseMethod("shrink")

# The options `mode` and `m` are listed, or R would take either as short for `model`.
shrink.default <- function(x, se = NULL, model = "Auto", ..., sei = NULL, vi = NULL, df = NULL,
                           cov = NULL, V = NULL, lower = NULL, upper = NULL, trials = NULL,
                           control_successes = NULL, control_trials = NULL, exposure = NULL,
                           sd = NULL, n = NULL, control = NULL, replicates = NULL, unit = NULL,
                           groups = NULL, structure = NULL, exog = NULL, labels = NULL, subset = NULL,
                           na.action = c("exclude", "omit", "fail"), mode = NULL, m = NULL,
                           portable = TRUE) {
  listed <- mget(setdiff(names(formals(shrink.default)), c("x", "model", "...")))
  fit_input(read_input(x, c(listed, list(...))), model, match.call())
}

shrink.formula <- function(x, data = NULL, se = NULL, model = "Auto", ..., trials = NULL,
                           sd = NULL, n = NULL, unit = NULL, family = NULL, groups = NULL,
                           structure = NULL, labels = NULL, subset = NULL, mode = NULL, m = NULL) {
  # As with the weights of lm(), these are looked up in `data` first.
  quoted <- substitute(list(
    se = se, trials = trials, sd = sd, n = n, unit = unit, groups = groups, structure = structure,
    labels = labels, subset = subset, mode = mode, m = m, ...
  ))
  quoted <- as.list(quoted)[-1]
  arguments <- c(lapply(quoted, looked_up, data, parent.frame(), environment(x)), list(family = family))
  parts <- split_brackets(x, quoted$unit)
  arguments$.brackets <- bracket_labels(parts$factors, data, environment(x))
  frame <- stats::model.frame(parts$formula, data, na.action = stats::na.pass)
  input <- read_frame(frame, arguments)
  input$design[c("quoted", "family")] <- list(quoted, input$family)
  if (!is.null(parts$factors)) input$design[c("formula", "brackets")] <- list(x, parts$factors)
  fit_input(input, model, match.call())
}

shrink.escalc <- function(x, model = "Auto", ..., mode = NULL, m = NULL) {
  arguments <- eval(substitute(list(mode = mode, m = m, ...)), x, parent.frame())
  estimates <- x[[c(attr(x, "yi.names"), "yi")[1]]]
  if (is.null(estimates)) refuse("x has lost its column of estimates.")
  if (!any(error_arguments %in% names(arguments))) arguments$vi <- x[[c(attr(x, "vi.names"), "vi")[1]]]
  slab <- attr(estimates, "slab")
  names <- if (length(slab) == nrow(x)) slab else rownames(x)
  fit_input(read_input(stats::setNames(as.vector(estimates), names), arguments), model, match.call())
}

shrink.lm <- function(x, terms = NULL, model = "NormalNormal", ..., mode = NULL, m = NULL) {
  if (inherits(x, "mlm")) refuse("x has several responses. Fit one at a time.")
  arguments <- list(mode = mode, m = m, ...)
  chosen <- chosen_coefficients(x, terms)
  if (!any(error_arguments %in% names(arguments))) {
    arguments$cov <- stats::vcov(x)[chosen, chosen, drop = FALSE]
  }
  fit_input(read_input(stats::coef(x)[chosen], arguments), model, match.call())
}

# An argument that came through another function's dots has its variables where the formula was written.
looked_up <- function(expression, data, caller, home) {
  variables <- setdiff(all.vars(expression), names(data))
  only_at_home <- vapply(variables, function(x) !exists(x, caller) && exists(x, home), NA)
  eval(expression, data, if (any(only_at_home)) home else caller)
}

chosen_coefficients <- function(fit, terms) {
  names <- names(stats::coef(fit))
  if (is.null(terms)) return(which(names != "(Intercept)"))
  if (!is.character(terms)) refuse("terms must name terms of the model, or coefficients.")
  labels <- attr(stats::terms(fit), "term.labels")
  unique(unlist(lapply(terms, function(term) {
    found <- if (term %in% labels) {
      attr(stats::model.matrix(fit), "assign") == match(term, labels)
    } else {
      names == term
    }
    if (!any(found)) refuse("'", term, "' is not a term or a coefficient. The terms are ", toString(labels), ".")
    which(found)
  })))
}

fit_input <- function(input, model, call) {
  if (!is.character(model) || length(model) != 1) refuse("model must be one name: see shrinkage_models().")
  options <- input$options
  if (is.character(options[["method"]])) options$method <- tolower(options[["method"]])
  if (!is.null(input$given[["structure"]])) {
    input$given$structure <- level_columns(input$given$structure, variable_name(call[["structure"]]))
  }
  source <- choose_source(input)
  # The seed comes from R's generator, so that set.seed() makes a fit repeatable.
  seed <- sample.int(.Machine$integer.max, 1)
  found <- unwrap(bridge()$fit(model, source$name, source$data, all_plain(options), seed))

  call[[1]] <- quote(shrinkage::shrink)
  about <- list(
    model = model, call = call, source = source$name, kind = source$kind, design = input$design,
    renamed = source$renamed, fixed = fixed_hyperparams(options), portable = input$portable
  )
  new_fit(found, about, input$labels, input$na.action)
}

# A lone factor is called after its variable, whether that is `site` or `d$site`.
variable_name <- function(expression) {
  if (is_call_to(expression, "$")) expression <- expression[[3]]
  if (is.name(expression) && !startsWith(as.character(expression), "..")) as.character(expression) else "factor"
}

fixed_hyperparams <- function(options) {
  c(if (is.numeric(options[["target"]])) "mean", if (!identical(options[["mode"]], "estimate")) "mode")
}
