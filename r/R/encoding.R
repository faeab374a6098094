# Only plain vectors and lists cross to Python and back: reticulate's versions disagree on the rest.

# A logical NA would arrive as TRUE, an integer one as a number, and a factor as its codes.
plain <- function(value) {
  if (inherits(value, "python.builtin.object")) return(value)
  if (inherits(value, "shrinkage_prior")) {
    return(list(family = value$family, parameters = all_plain(value$parameters)))
  }
  if (is.numeric(value) && NCOL(value) > 1) return(plain_table(value))
  if (is.factor(value) || is.character(value)) {
    text <- enc2utf8(as.character(value))
    return(if (anyNA(text)) lapply(text, function(x) if (!is.na(x)) x) else text)
  }
  if (is.numeric(value) || (is.logical(value) && anyNA(value))) as.numeric(value) else unname(value)
}

all_plain <- function(arguments) lapply(without_null(arguments), plain)

# A vector of one would arrive as a bare value.
plain_list <- function(values) as.list(plain(as.vector(values)))

plain_table <- function(table, names = NULL) {
  list(values = as.list(as.numeric(table)), rows = nrow(table), names = as.list(names))
}

plain_frame <- function(columns) {
  list(names = plain_list(names(columns)), columns = unname(lapply(columns, plain_list)))
}

plain_sparse <- function(matrix) {
  where <- Matrix::which(matrix != 0 | is.na(matrix), arr.ind = TRUE)
  lists <- lapply(list(i = where[, 1], j = where[, 2], values = matrix[where]), plain_list)
  c(lists, size = nrow(matrix))
}

# as.character() keeps 15 digits, which would merge long identifiers.
as_text <- function(labels) {
  text <- as.character(labels)
  if (is.double(labels) && !is.object(labels)) {
    long <- which(abs(labels) >= 1e15 & abs(labels) <= 2^53)
    text[long] <- sprintf("%.0f", labels[long])
  }
  text
}

as_matrix <- function(table) {
  names <- lapply(table[c("rows", "columns")], as.character)
  matrix(as.numeric(table$values), length(names$rows), length(names$columns),
         dimnames = unname(names))
}

# The first columns are the index: `label`, after `level` if it has two levels.
as_frame <- function(table) {
  index <- if (length(table$levels) == 2) {
    stats::setNames(table$levels, c("level", "label"))
  } else {
    list(label = table$rows)
  }
  numbers <- as_matrix(table)
  rownames(numbers) <- NULL
  frame <- data.frame(lapply(c(index, table$text), as.character), numbers, check.names = FALSE)
  structure(frame, threshold = table$threshold)
}
