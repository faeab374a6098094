# Each function here asks one member of the Python results.

oc_curve <- function(object, b = NULL, c = NULL, n_new = NULL, among = NULL, largest = TRUE) {
  n_new <- for_fitted(object, n_new, "n_new")
  ask(object, "oc_curve", b = b, c = c, n_new = n_new, among = named(among), largest = largest)
}

prob_best <- function(object, b = 0, among = NULL, largest = TRUE) {
  per_unit(object, "prob_best", b = b, among = among, largest = largest)
}

prob_best_next <- function(object, c = 0, n_new = 1, among = NULL, largest = TRUE) {
  n_new <- for_fitted(object, n_new, "n_new")
  per_unit(object, "prob_best_next", c = c, n_new = n_new, among = among, largest = largest)
}

prob_top <- function(object, k, among = NULL, largest = TRUE) {
  per_unit(object, "prob_top", k = k, among = among, largest = largest)
}

prob_pairwise <- function(object, b = 0, among = NULL, largest = TRUE) {
  ask(object, "prob_pairwise", b = b, among = named(among), largest = largest)
}

rank_summary <- function(object, level = 0.95, largest = TRUE, among = NULL) {
  alpha <- alpha_of(level)
  if (!is.null(among)) {
    return(ask_frame(object, "rank_summary", alpha = alpha, among = named(among), largest = largest))
  }
  framed(object, padded(object, ask(object, "rank_summary", alpha = alpha, largest = largest)))
}

rank_probabilities <- function(object, among = NULL, largest = TRUE) {
  ask(object, "rank_probabilities", among = named(among), largest = largest)
}

r_values <- function(object, largest = TRUE) per_unit(object, "r_values", largest = largest)

prob_exceeds <- function(object, threshold) {
  per_unit(object, "prob_exceeds", threshold = for_fitted(object, threshold, "threshold"))
}

prob_null <- function(object) per_unit(object, "prob_null")

lfsr <- function(object) per_unit(object, "lfsr")

svalues <- function(object) per_unit(object, "svalues")

discoveries <- function(object, threshold = NULL, fdr = 0.05) {
  found <- ask_frame(object, "discoveries", threshold = for_fitted(object, threshold, "threshold"), fdr = fdr)
  table <- framed(object, found[positions(object), c("flag", "prob")])
  structure(table, threshold = attr(found, "threshold"))
}

selection <- function(object, prob = 0.95, b = 0, among = NULL, largest = TRUE) {
  ask_frame(object, "selection_path", prob = prob, b = b, among = named(among), largest = largest)
}

expected_loss <- function(object, among = NULL, largest = TRUE) {
  per_unit(object, "expected_loss", among = among, largest = largest)
}

comembership <- function(object, among = NULL) ask(object, "comembership", among = named(among))

partition <- function(object, loss = c("vi", "binder")) {
  clusters <- per_unit(object, "partition", loss = match.arg(loss))
  stats::setNames(as.integer(clusters) + 1L, names(clusters))
}

n_clusters <- function(object) column(ask(object, "n_clusters"))

group_effects <- function(object) ask_frame(object, "group_effects")

prior_coefficients <- function(object) {
  table <- ask(object, "coefficients")
  rownames(table) <- r_names(object, rownames(table))
  table
}

plug_in <- function(object) fit_member(object, "plug_in")

report <- function(object, file, title = NULL, threshold = NULL, largest = TRUE, fdr = 0.05) {
  ask(object, "report", path = path.expand(file), title = title, threshold = threshold, largest = largest,
      fdr = fdr)
  invisible(file)
}

fit_member <- function(object, name, ...) {
  arguments <- check_named(list(...))
  arguments$among <- named(arguments[["among"]])
  value <- ask_plainly(object, name, all_plain(arguments))
  if (!is.list(value)) return(value)
  if (is.null(value[["results"]])) return(as_frame(value))
  value$kept <- object$kept
  object$call <- NULL
  new_fit(value, object, object$labels, "exclude")
}
