# Only plain vectors and lists cross to Python and back: reticulate's versions disagree on the rest.

bridge <- function() {
  tryCatch(reticulate::import("shrinkage.from_r"), error = function(condition) {
    stop(
      "The Python package shrinkage cannot be imported. Install it, and set RETICULATE_PYTHON to ",
      "that Python before loading reticulate.\n",
      if (utils::packageVersion("reticulate") < "1.41") {
        "For Python 3.12 or later, also update reticulate to 1.41 or later.\n"
      },
      conditionMessage(condition), call. = FALSE
    )
  })
}

unwrap <- function(reply) {
  for (message in reply[["warnings"]]) warning(message, call. = FALSE)
  if (!is.null(reply[["error"]])) stop(reply[["error"]], call. = FALSE)
  reply[["value"]]
}

# A logical NA would arrive as TRUE, an integer one as a number, and a factor as its codes.
plain <- function(value) {
  if (is.factor(value) || is.character(value)) {
    text <- enc2utf8(as.character(value))
    return(if (anyNA(text)) lapply(text, function(x) if (!is.na(x)) x) else text)
  }
  if (is.numeric(value) || (is.logical(value) && anyNA(value))) as.numeric(value) else unname(value)
}

plain_table <- function(table, names = NULL) {
  list(values = as.list(as.numeric(table)), rows = nrow(table), names = as.list(names))
}

ask <- function(object, member, ...) {
  if (!inherits(object, "shrinkage")) stop("Expected the result of shrink().", call. = FALSE)
  if (reticulate::py_is_null_xptr(object$python)) {
    stop("A fit that was saved and read back takes no new questions. Call shrink() again.", call. = FALSE)
  }
  arguments <- lapply(Filter(Negate(is.null), list(...)), plain)
  value <- unwrap(bridge()$ask(object$python, member, arguments))
  if (!is.list(value)) return(value)
  names <- lapply(value[c("rows", "columns")], as.character)
  matrix(as.numeric(value$values), length(names$rows), length(names$columns),
         dimnames = unname(names))
}

shrinkage_models <- function() unlist(bridge()$models())
