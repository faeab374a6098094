# The object of class "shrinkage", and the way from Python's tables to its units.

# `about` describes the model and the kind of data. It may be an earlier fit, whose parts are replaced.
new_fit <- function(found, about, labels, na.action) {
  kept <- unlist(found$kept)
  if (na.action == "omit") labels <- labels[kept]
  object <- list(
    python = found$results, model = about$model, kept = if (na.action == "omit") kept[kept] else kept,
    labels = labels, class_name = found$model, scale = found$scale, na_choice = na.action,
    saved = if (about$portable) saved_copy(found$results), revived = new.env(parent = emptyenv())
  )
  object <- c(object, unclass(about)[setdiff(names(about), c(names(object), "table", "hyperparams"))])
  class(object) <- "shrinkage"
  object$table <- padded(object, ask(object, "summary_frame"))
  object$hyperparams <- column(ask(object, "hyperparams"))
  names(object$hyperparams) <- r_names(object, names(object$hyperparams))
  object
}

# The names that R gave the covariates of rows, which crossed under plainer ones.
r_names <- function(object, names) {
  known <- names %in% names(object$renamed)
  if (any(known)) names[known] <- object$renamed[names[known]]
  names
}

# Put back a row of NA for each unit that was left out for a missing value.
padded <- function(object, table) {
  table <- table[positions(object), , drop = FALSE]
  rownames(table) <- as_text(object$labels)
  table
}

positions <- function(object) ifelse(object$kept, cumsum(object$kept), NA)

column <- function(table, which = 1) stats::setNames(table[, which], rownames(table))

framed <- function(object, table) {
  rownames(table) <- NULL
  data.frame(label = unname(object$labels), table, stringsAsFactors = FALSE)
}

# A named vector with a value for every unit, or for those in `among`.
per_unit <- function(object, member, ..., among = NULL) {
  found <- ask(object, member, ..., among = named(among))
  column(if (is.null(among)) padded(object, found) else found)
}

named <- function(among) if (!is.null(among)) as_text(among)

# One value, or one for each unit that was fitted.
for_fitted <- function(object, values, what) {
  check_fit(object)
  if (length(values) <= 1) return(values)
  values <- in_order(values, what, list(as_text(object$labels)), strict = TRUE)
  if (length(values) == length(object$kept)) values[object$kept] else values
}
