shrink <- function(x, ...) UseMethod("shrink")

shrink.default <- function(x, se = NULL, model = "Auto", ..., trials = NULL, sd = NULL, n = NULL,
                           exog = NULL, labels = NULL, na.action = c("exclude", "omit", "fail")) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (is.array(x) && length(dim(x)) == 1) x <- stats::setNames(as.vector(x), names(x))
  if (!is.numeric(x)) stop("x must be numeric, and not ", class(x)[1], ".", call. = FALSE)
  if (is.function(na.action)) na.action <- deparse(substitute(na.action))
  na.action <- match.arg(sub("^(stats::)?na[.]", "", na.action[1]), c("exclude", "omit", "fail"))
  own <- if (is.matrix(x)) rownames(x) else names(x)
  given <- Filter(Negate(is.null), list(se = se, trials = trials, sd = sd, n = n))
  given <- Map(in_order, given, names(given), list(own))
  if (is.null(labels)) labels <- if (is.null(own)) seq_len(NROW(x)) else own
  if (anyNA(labels)) stop("labels has missing values.", call. = FALSE)

  input <- choose_source(x, lapply(given, plain))
  input$data$labels <- as.list(plain(as.character(labels)))
  input$data$missing <- if (na.action == "fail") "raise" else "drop"
  if (!is.null(exog)) input$data$exog <- plain_table(as.matrix(exog), colnames(exog))
  options <- list(...)
  if (sum(nzchar(names(options))) < length(options)) stop("Name each option.", call. = FALSE)
  # The seed comes from R's generator, so that set.seed() makes a fit repeatable.
  seed <- sample.int(.Machine$integer.max, 1)
  found <- unwrap(bridge()$fit(model, input$source, input$data, lapply(options, plain), seed))

  kept <- unlist(found$kept)
  object <- list(python = found$results, model = model, kept = kept, labels = labels)
  if (na.action == "omit") object[c("kept", "labels")] <- list(kept[kept], labels[kept])
  class(object) <- "shrinkage"
  object$table <- padded(object, ask(object, "summary_frame"))
  object$hyperparams <- column(ask(object, "hyperparams"))
  object
}

shrink.formula <- function(x, data = NULL, se = NULL, model = "Auto", ..., trials = NULL,
                           sd = NULL, n = NULL, labels = NULL) {
  frame <- stats::model.frame(x, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  if (!is.null(stats::model.offset(frame))) stop("An offset is not supported.", call. = FALSE)
  response <- stats::model.response(frame)
  if (is.null(response)) stop("The formula needs a response, as in y ~ x.", call. = FALSE)
  design <- stats::model.matrix(attr(frame, "terms"), frame)
  if (identical(colnames(design), "(Intercept)")) design <- NULL
  # As with the weights of lm(), these are looked up in `data` first.
  columns <- eval(substitute(list(se = se, trials = trials, sd = sd, n = n, labels = labels)),
                  data, parent.frame())
  if (NCOL(response) == 2) {
    # As in glm(), two columns are successes and failures.
    if (!is.null(columns$trials)) stop("Give trials or two columns, not both.", call. = FALSE)
    columns$trials <- rowSums(response)
    response <- response[, 1]
  }
  arguments <- list(x = response, model = model, exog = design)
  options <- eval(substitute(list(...)), data, parent.frame())
  if (is.function(options$na.action)) options$na.action <- deparse(substitute(list(...))$na.action)
  do.call(shrink.default, c(arguments, lapply(columns, unname), options))
}

# Two named vectors are matched by name, as Python matches two Series.
in_order <- function(values, what, names) {
  if (!is.numeric(values) && !all(is.na(values))) stop(what, " must be numeric.", call. = FALSE)
  own <- names(values)
  if (is.null(names) || is.null(own) || length(values) == 1 || identical(own, names)) return(values)
  if (anyDuplicated(own) || anyDuplicated(names) || !setequal(own, names)) {
    stop("The names of ", what, " do not match those of x.", call. = FALSE)
  }
  values[names]
}

choose_source <- function(x, given) {
  values <- as.list(as.numeric(x))
  kind <- paste(c(if (is.matrix(x)) "matrix", names(given)), collapse = " ")
  switch(paste0("with ", kind),
    "with se" = list(source = "estimates", data = c(list(endog = values), given)),
    "with trials" = list(source = "from_binomial", data = c(list(successes = values), given)),
    "with sd n" = list(source = "from_summary", data = c(list(mean = values), given)),
    "with matrix" = list(source = "from_replicates", data = list(X = plain_table(x))),
    "with " = list(source = "counts", data = list(counts = values)),
    stop("Give a vector x with se, with trials, or with sd and n; or a matrix alone.", call. = FALSE)
  )
}

# Put back a row of NA for each unit that was left out for a missing value.
padded <- function(object, table) {
  table <- table[ifelse(object$kept, cumsum(object$kept), NA), , drop = FALSE]
  rownames(table) <- as.character(object$labels)
  table
}

column <- function(table, which = 1) stats::setNames(table[, which], rownames(table))
