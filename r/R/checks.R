# Checks on arguments, and the one way to stop with a message.

refuse <- function(...) stop(..., call. = FALSE)

without_null <- function(values) Filter(Negate(is.null), values)

check_fit <- function(object) {
  if (!inherits(object, "shrinkage")) refuse("Expected the result of shrink().")
}

check_named <- function(options) {
  if (sum(nzchar(names(options))) < length(options)) refuse("Name each option.")
  repeated <- names(options)[duplicated(names(options))]
  if (length(repeated)) refuse(repeated[1], " is given twice.")
  options
}

# A method must have the dots of its generic, but a misspelt argument must not vanish in them.
check_unused <- function(...) {
  given <- as.list(substitute(list(...)))[-1]
  if (!length(given)) return(invisible())
  shown <- vapply(given, function(x) deparse(x)[1], "")
  named <- nzchar(names(given))
  shown[named] <- names(given)[named]
  refuse("Unused argument: ", toString(shown), ".")
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse("level must be one number between 0 and 1.")
  }
  1 - level
}

na_choice <- function(na.action) {
  known <- list(exclude = stats::na.exclude, omit = stats::na.omit, fail = stats::na.fail)
  if (is.null(na.action)) return("exclude")
  if (is.function(na.action)) na.action <- names(Filter(function(f) identical(f, na.action), known))
  choice <- pmatch(sub("^(stats::)?na[.]", "", na.action[1]), names(known))
  if (is.na(choice)) refuse("na.action must be na.exclude, na.omit or na.fail.")
  names(known)[choice]
}
