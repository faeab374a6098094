# New units under a fitted prior.

predict.shrinkage <- function(object, newdata = NULL, ..., full = FALSE) {
  if (is.null(newdata)) {
    check_unused(...)
    return(if (full) object else coef(object))
  }
  input <- if (is.null(object$design)) {
    read_input(newdata, list(...))
  } else {
    if (!is.list(newdata)) refuse("This fit has a formula, so newdata must be a data frame.")
    new_rows(object, as.data.frame(newdata), eval(substitute(list(...)), newdata, parent.frame()))
  }
  source <- choose_source(input)
  if (source$name %in% c("from_summary", "from_replicates", "from_two_samples", "from_long", "counts")) {
    refuse("Give new units as estimates with se, and df if se is estimated; or as counts with trials ",
           "or exposure.")
  }
  data <- source$data
  names(data)[names(data) == source$x] <- "endog"
  if (source$name == "from_rows") data[c("formula", "unit", "family", "groups")] <- NULL
  found <- ask_plainly(object, "get_prediction", c(data, all_plain(input$options)))
  object[c("portable", "kind", "call")] <- list(full && object$portable, source$kind, NULL)
  predicted <- new_fit(found, object, input$labels, input$na.action)
  if (full) predicted else coef(predicted)
}

# The fit's own arguments, such as `se = s`, are looked up again in the new data.
new_rows <- function(object, newdata, arguments) {
  design <- object$design
  observed <- all(all.vars(design$terms[[2]]) %in% names(newdata))
  wanted <- c("labels", "groups", "structure", "unit", if (observed) c(numeric_arguments, "sei", "vi", "variance_trend"))
  if (any(error_arguments %in% names(arguments))) wanted <- setdiff(wanted, error_arguments)
  for (name in setdiff(intersect(wanted, names(design$quoted)), names(arguments))) {
    quoted <- design$quoted[[name]]
    # A variable from elsewhere would have the fitted units' values, and not the new ones'.
    if (all(all.vars(quoted) %in% names(newdata))) {
      arguments[[name]] <- eval(quoted, newdata, environment(design$terms))
    } else if (name == "groups") {
      warning("The fit's groups are not in newdata, so each unit is in a new group.", call. = FALSE)
    } else if (name == "structure") {
      warning("The fit's structure is not in newdata, so each unit has new labels.", call. = FALSE)
    }
  }
  if (object$source == "from_rows") {
    if (!observed || is.null(arguments[["unit"]])) refuse("New rows need the response and the unit.")
    arguments$family <- design$family
    absent <- setdiff(unlist(lapply(unlist(design$brackets), all.vars)), names(newdata))
    if (length(absent)) refuse("New rows need ", toString(absent), ". A label that the fit lacks is a new one.")
    arguments$.brackets <- bracket_labels(design$brackets, newdata, environment(design$terms))
  }
  terms <- if (observed) design$terms else stats::delete.response(design$terms)
  frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = design$levels)
  if (observed) return(read_frame(frame, arguments, design))
  # A unit with no data gets the prior.
  nothing <- switch(object$source,
    from_binomial = list(trials = 0), from_poisson = list(exposure = 0),
    from_two_proportions = list(trials = 0, control_successes = 0, control_trials = 0), list(se = Inf)
  )
  response <- rep(if (is.null(nothing$se)) 0 else NA_real_, nrow(frame))
  read_frame(frame, c(arguments, nothing), design, response)
}
