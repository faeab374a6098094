# The effects that a formula puts in brackets, as lme4 does: y ~ x + (1 | rater).

# Return the formula without its brackets, and for each of their factors the expressions that name it.
split_brackets <- function(formula, unit) {
  factors <- list()
  without <- function(term) {
    if (is_call_to(term, "(") && is_call_to(term[[2]], c("|", "||"))) {
      if (!identical(term[[2]][[2]], 1)) {
        refuse(deparse(term)[1], " cannot be fitted. Brackets take an effect for each label, as in ",
               "(1 | rater), and no random slopes. For a logical covariate, write I(a | b).")
      }
      factors <<- c(factors, factors_in(term[[2]][[3]]))
      return(NULL)
    }
    if (!is_call_to(term, c("+", "-")) || length(term) != 3) return(term)
    left <- without(term[[2]])
    right <- if (is_call_to(term, "+")) without(term[[3]]) else term[[3]]
    if (is.null(right)) return(left)
    if (is.null(left) && is_call_to(term, "+")) right else as.call(c(term[[1]], left, right))
  }
  rest <- without(formula[[length(formula)]])
  if (!length(factors)) return(list(formula = formula))
  if (is.null(unit)) {
    refuse("Effects in brackets are taken out of rows, so they need unit. With a row for each unit, ",
           "give the labels as structure.")
  }
  formula[[length(formula)]] <- if (is.null(rest)) 1 else rest
  names(factors) <- vapply(factors, function(x) gsub("`", "", paste(x, collapse = ":")), "")
  # As in lme4, the unit's own effect may be written out.
  own <- vapply(factors, identical, NA, list(unit))
  list(formula = formula, factors = factors[!own & !duplicated(names(factors))])
}

is_call_to <- function(term, names) is.call(term) && is.name(term[[1]]) && as.character(term[[1]]) %in% names

# a:b has an effect for each combination, and a/b is that and a.
factors_in <- function(term) {
  if (!is_call_to(term, c(":", "/"))) return(list(list(term)))
  outer <- factors_in(term[[2]])
  inner <- lapply(factors_in(term[[3]]), function(x) c(outer[[length(outer)]], x))
  c(if (is_call_to(term, "/")) outer else outer[-length(outer)], inner)
}

# Each row's label in each factor.
bracket_labels <- function(factors, data, home) {
  if (!length(factors)) return(NULL)
  columns <- lapply(factors, function(expressions) {
    parts <- lapply(expressions, function(x) as_text(eval(x, data, home)))
    if (any(lengths(parts) != length(parts[[1]]))) refuse("The variables in brackets differ in length.")
    # A colon within a label must not make two combinations alike.
    if (length(parts) > 1) parts <- lapply(parts, gsub, pattern = "([:\\\\])", replacement = "\\\\\\1")
    replace(do.call(paste, c(parts, sep = ":")), Reduce(`|`, lapply(parts, is.na)), NA)
  })
  as.data.frame(columns, optional = TRUE, stringsAsFactors = FALSE)
}
