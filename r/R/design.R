# A formula's response and covariates, by R's own factors and contrasts.

read_frame <- function(frame, arguments, fitted = NULL, response = response_of(frame, arguments)) {
  if (!is.null(stats::model.offset(frame))) refuse("An offset is not supported. For counts, give exposure.")
  # Row numbers are not names, so nothing is matched to them.
  names <- if (!all(grepl("^[0-9]+$", rownames(frame)))) rownames(frame)
  if (is.matrix(response)) rownames(response) <- names else names(response) <- names
  read_input(response, arguments, frame, fitted)
}

response_of <- function(frame, arguments) {
  response <- stats::model.response(frame)
  if (is.null(response)) refuse("The formula needs a response, as in y ~ x.")
  if (!identical(family_name(arguments[["family"]]), "binomial")) return(response)
  # As in glm(), a factor's first level is failure.
  if (is.factor(response)) response <- response != levels(response)[1]
  if (is.logical(response)) as.numeric(response) else response
}

# Return the model matrix, and the `design` from which that of new units is built.
build_design <- function(frame, columns, fitted) {
  terms <- attr(frame, "terms")
  if (!is.null(fitted)) {
    matrix <- stats::model.matrix(terms, frame, contrasts.arg = fitted$contrasts)
    return(list(design = fitted, matrix = matrix[, fitted$columns, drop = FALSE]))
  }
  complete <- stats::complete.cases(frame)
  for (values in columns) if (NROW(values) == nrow(frame)) complete <- complete & stats::complete.cases(values)
  if (!any(complete)) refuse("No row is complete.")
  for (k in seq_along(frame)[-1]) frame[[k]] <- with_levels_of(frame[[k]], complete)
  matrix <- stats::model.matrix(terms, frame)
  if (!ncol(matrix)) refuse("The formula has no terms. To shrink towards 0, give y ~ 1 and target = 0.")
  design <- list(
    terms = terms, levels = stats::.getXlevels(terms, frame), contrasts = attr(matrix, "contrasts"),
    columns = independent_columns(matrix[complete, , drop = FALSE])
  )
  list(design = design, matrix = matrix[, design$columns, drop = FALSE])
}

# As in lm(), a level that no complete row has gets no coefficient.
with_levels_of <- function(values, rows) {
  if (is.character(values)) values <- factor(values)
  if (!is.factor(values) || all(levels(values) %in% values[rows])) return(values)
  factor(values, intersect(levels(values), as.character(values[rows])), exclude = NULL)
}

independent_columns <- function(matrix) {
  all <- seq_len(ncol(matrix))
  if (!all(is.finite(matrix)) || nrow(matrix) < ncol(matrix)) return(all)
  decomposed <- qr(matrix, tol = 1e-11)
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])
  if (length(kept) < length(all)) {
    warning("Redundant columns were dropped: ", toString(colnames(matrix)[setdiff(all, kept)]), ".", call. = FALSE)
  }
  kept
}
