# From the user's arguments to one list of aligned values. Nothing here calls Python.

error_arguments <- c("se", "sei", "vi", "cov", "V")
numeric_arguments <- c(
  "se", "df", "lower", "upper", "trials", "control_successes", "control_trials", "exposure", "sd", "n"
)
# With `unit`, the rows are observations, and these still have one value for each unit.
unit_arguments <- c("exog", "variance_trend", "target", "blocks")
label_arguments <- c("groups", "structure", ".brackets")
row_arguments <- c(numeric_arguments, "cov", "control", "unit", label_arguments, "labels")

# `frame` is a formula's model frame; `fitted` is the design of the fit for which these are new units.
read_input <- function(x, arguments, frame = NULL, fitted = NULL) {
  arguments <- check_named(without_null(arguments))
  input <- list(
    na.action = na_choice(arguments[["na.action"]]), portable = !isFALSE(arguments[["portable"]]),
    family = family_name(arguments[["family"]]), has_formula = !is.null(frame)
  )
  table <- read_table(x, arguments, input$has_formula)
  x <- table$x
  given <- with_usual_names(table$arguments)
  given[c("na.action", "portable", "family", "replicates", "subset")] <- NULL
  long <- !is.null(given[["unit"]])
  if (long && !is.null(given[["labels"]])) refuse("The labels come from unit, so leave out labels.")
  for (name in label_arguments) {
    if (is.list(given[[name]])) given[[name]] <- as.data.frame(given[[name]], optional = TRUE)
  }

  own <- row_names(x)
  keys <- without_null(list(own, if (!is.null(given[["labels"]])) as_text(given$labels)))
  if (!long && is.null(given[["labels"]])) {
    given$labels <- if (!is.null(own)) own else if (input$has_formula) rownames(frame) else seq_len(NROW(x))
  }
  by_row <- intersect(names(given), c(row_arguments, if (!long) unit_arguments))
  for (name in setdiff(by_row, "labels")) {
    given[[name]] <- in_order(given[[name]], name, keys, strict = !is.null(own) && !input$has_formula)
  }
  if (!is.null(arguments[["subset"]])) {
    rows <- chosen_rows(arguments$subset, NROW(x), given[["labels"]])
    given[by_row] <- Map(subset_of, given[by_row], by_row, list(rows), NROW(x))
    x <- take(x, rows)
    if (input$has_formula) frame <- frame[rows, , drop = FALSE]
  }

  input$labels <- if (long) units_of(given$unit) else given$labels
  if (anyNA(input$labels)) refuse("labels has missing values.")
  if (long) for (name in intersect(names(given), unit_arguments)) {
    given[[name]] <- in_order(given[[name]], name, list(as_text(input$labels)), strict = TRUE)
  }
  if (input$has_formula) {
    built <- build_design(frame, given[intersect(by_row, c(numeric_arguments, "unit", label_arguments))], fitted)
    input[c("design", "covariates")] <- built[c("design", "matrix")]
  }
  is_data <- names(given) %in% c(row_arguments, "exog")
  c(input, list(x = x, given = given[is_data & names(given) != "labels"], options = given[!is_data]))
}

# metafor's names for the errors become ours.
with_usual_names <- function(given) {
  errors <- intersect(error_arguments, names(given))
  if (length(errors) > 1) refuse("Give only one of ", paste(errors, collapse = " and "), ".")
  for (name in intersect(c(numeric_arguments, "sei", "vi"), names(given))) {
    if (!is.numeric(given[[name]]) && !all(is.na(given[[name]]))) refuse(name, " must be numeric.")
  }
  if (identical(errors, "V") && is.numeric(given$V) && NCOL(given$V) == 1) {
    names(given)[names(given) == "V"] <- errors <- "vi"
  }
  if (identical(errors, "vi")) {
    negative <- which(given$vi < 0)
    if (length(negative)) refuse("vi is negative in rows ", toString(utils::head(negative, 8)), ".")
    given$vi <- sqrt(given$vi)
  }
  names(given)[names(given) %in% c("sei", "vi")] <- "se"
  names(given)[names(given) == "V"] <- "cov"
  given
}

is_table <- function(values) length(dim(values)) == 2

row_names <- function(values) {
  if (is.data.frame(values) && .row_names_info(values) < 0) return(NULL)
  if (is_table(values)) rownames(values) else names(values)
}

take <- function(values, rows) if (is_table(values)) values[rows, , drop = FALSE] else values[rows]

take_argument <- function(values, what, rows) {
  if (what == "cov") values[rows, rows, drop = FALSE] else take(values, rows)
}

# Named values are matched by name to the first of `keys` that fits, as Python matches two Series.
in_order <- function(values, what, keys, strict) {
  if (what == "cov" && !(is_table(values) && nrow(values) == ncol(values))) {
    refuse("cov must be a square matrix.")
  }
  own <- row_names(values)
  if (is.null(own) || NROW(values) == 1) return(values)
  if (what == "cov" && setequal(own, colnames(values)) && !anyDuplicated(own)) values <- values[, own]
  for (key in keys) {
    if (identical(own, key)) return(values)
    if (!anyDuplicated(own) && !anyDuplicated(key) && setequal(own, key)) {
      return(take_argument(values, what, match(key, own)))
    }
  }
  # The row numbers that a data frame, model.matrix() or fitted() leaves behind are not names.
  numbered <- (is_table(values) || what %in% unit_arguments) && all(grepl("^[0-9]+$", own))
  if (strict && !numbered) refuse("The names of ", what, " do not match those of x.")
  values
}

chosen_rows <- function(subset, count, labels) {
  if (is.logical(subset)) {
    if (length(subset) != count) refuse("subset has ", length(subset), " values, for ", count, " rows.")
    return(which(subset))
  }
  by_label <- is.character(subset) || is.factor(subset)
  if (by_label && all(subset %in% as_text(labels))) return(which(as_text(labels) %in% subset))
  rows <- if (is.numeric(subset)) seq_len(count)[subset] else NA
  if (anyNA(rows)) refuse("subset names rows that are not there.")
  rows
}

subset_of <- function(values, what, rows, count) {
  if (NROW(values) == count) return(take_argument(values, what, rows))
  if (NROW(values) != 1) refuse(what, " has ", NROW(values), " rows, but x has ", count, ".")
  values
}

units_of <- function(unit) {
  if (is.list(unit) || is_table(unit)) refuse("unit must be one vector. Join several with interaction().")
  unname(unit[!is.na(unit) & !duplicated(as_text(unit))])
}

family_name <- function(family) {
  if (is.null(family)) return(NULL)
  if (is.function(family)) family <- family()
  if (inherits(family, "family")) family <- paste(family$family, family$link)
  known <- c(normal = "normal", gaussian = "normal", "gaussian identity" = "normal",
             binomial = "binomial", "binomial logit" = "binomial")
  if (!isTRUE(family %in% names(known))) refuse("family must be gaussian, or binomial with the logit link.")
  known[[family]]
}
