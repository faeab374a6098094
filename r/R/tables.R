# What a table given as `x` holds: estimates with their errors, successes and failures, or replicates.

error_columns <- c(
  se = "se", sei = "se", stderror = "se", stderr = "se", standarderror = "se", sebetahat = "se",
  lfcse = "se", vi = "vi"
)
estimate_columns <- c("yi", "estimate", "betahat", "log2foldchange")

read_table <- function(x, arguments, has_formula) {
  if (is.array(x) && length(dim(x)) == 1) x <- stats::setNames(as.vector(x), names(x))
  as_stated <- isTRUE(arguments[["replicates"]]) || !is.null(arguments[["control"]])
  if (is_table(x) && !as_stated && any(simplified(colnames(x)) %in% names(error_columns))) {
    return(read_estimates(x, arguments))
  }
  if (is.data.frame(x)) x <- as.matrix(x)
  if (!is.numeric(x)) refuse("x must be numeric, and not ", if (is.matrix(x)) mode(x) else class(x)[1], ".")
  if (!is.matrix(x) && !is.null(arguments[["replicates"]])) refuse("replicates is for a matrix x.")
  if (NCOL(x) != 2 || as_stated) return(list(x = x, arguments = arguments))

  if (has_formula || isFALSE(arguments[["replicates"]])) {
    # As in glm(), two columns are successes and failures.
    if (!is.null(arguments[["trials"]])) refuse("Give trials or two columns, not both.")
    arguments$trials <- unname(rowSums(x))
    x <- x[, 1]
  } else if (all(x >= 0 & x == round(x), na.rm = TRUE)) {
    refuse("Two columns of counts could be successes and failures, or two replicates. ",
           "Say which, with replicates = FALSE or TRUE.")
  }
  list(x = x, arguments = arguments)
}

simplified <- function(names) gsub("[^a-z0-9]", "", tolower(names))

read_estimates <- function(table, arguments) {
  given <- intersect(error_arguments, names(arguments))
  if (length(given)) refuse("x has a column of errors, so leave out ", given[1], ".")
  own <- row_names(table)
  columns <- as.list(as.data.frame(if (is.matrix(table)) unclass(table) else table))
  names <- simplified(colnames(table))
  errors <- which(names %in% names(error_columns))
  numbers <- setdiff(which(vapply(columns, is.numeric, NA)), errors)
  if (length(numbers) > 1) numbers <- numbers[names[numbers] %in% estimate_columns]
  # Two columns of errors are one too many, unless they are metafor's sei and vi.
  if (length(numbers) != 1 || (length(errors) > 1 && !setequal(names[errors], c("sei", "vi")))) {
    refuse("x has a column of errors, but it is not clear which columns to use. ",
           "Give the estimates as x, and their errors as se or vi.")
  }
  arguments[[error_columns[[names[errors[1]]]]]] <- unname(columns[[errors[1]]])
  text <- Filter(function(x) is.character(x) || is.factor(x), columns)
  if (is.null(own) && is.null(arguments[["labels"]]) && length(text) == 1) arguments$labels <- text[[1]]
  list(x = stats::setNames(as.vector(columns[[numbers]]), own), arguments = arguments)
}
