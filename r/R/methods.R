print.shrinkage <- function(x, digits = 3, ...) {
  cat("Shrinkage estimates of", sum(x$kept), "units, model", x$model, "\n\n")
  if (length(x$hyperparams)) {
    print(x$hyperparams, digits = digits)
    cat("\n")
  }
  print(x$table[seq_len(min(nrow(x$table), 6)), , drop = FALSE], digits = digits)
  if (nrow(x$table) > 6) cat("... and", nrow(x$table) - 6, "more; see as.data.frame()\n")
  invisible(x)
}

summary.shrinkage <- function(object, level = 0.95, ...) {
  alpha <- alpha_of(level)
  parts <- list(
    text = ask(object, "summary", alpha = alpha), hyperparams = object$hyperparams,
    units = framed(object, padded(object, ask(object, "summary_frame", alpha = alpha))),
    converged = ask(object, "converged")
  )
  structure(parts, class = "summary.shrinkage")
}

print.summary.shrinkage <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

coef.shrinkage <- function(object, ...) column(object$table, "estimate")

fitted.shrinkage <- coef.shrinkage

confint.shrinkage <- function(object, parm, level = 0.95, ...) {
  alpha <- alpha_of(level)
  limits <- if (level == 0.95) {
    object$table[, c("lower", "upper"), drop = FALSE]
  } else {
    padded(object, ask(object, "conf_int", alpha = alpha))
  }
  colnames(limits) <- paste(format(100 * c(alpha / 2, 1 - alpha / 2), trim = TRUE), "%")
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

as.data.frame.shrinkage <- function(x, row.names = NULL, optional = FALSE, ...) {
  frame <- framed(x, x$table)
  rownames(frame) <- row.names
  frame
}

oc_curve <- function(object, b = NULL, c = NULL, n_new = NULL, among = NULL, largest = TRUE) {
  ask(object, "oc_curve", b = b, c = c, n_new = n_new, among = named(among), largest = largest)
}

comembership <- function(object, among = NULL) ask(object, "comembership", among = named(among))

prob_best <- function(object, b = 0, among = NULL, largest = TRUE) {
  found <- ask(object, "prob_best", b = b, among = named(among), largest = largest)
  column(if (is.null(among)) padded(object, found) else found)
}

rank_summary <- function(object, level = 0.95, largest = TRUE) {
  found <- ask(object, "rank_summary", alpha = alpha_of(level), largest = largest)
  framed(object, padded(object, found))
}

framed <- function(object, table) {
  rownames(table) <- NULL
  data.frame(label = unname(object$labels), table, stringsAsFactors = FALSE)
}

named <- function(among) if (!is.null(among)) as.character(among)

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    stop("level must be one number between 0 and 1.", call. = FALSE)
  }
  1 - level
}
