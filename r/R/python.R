# Calls to Python, and the saved copy from which a fit is revived in a later session.

bridge <- function() {
  import <- function(...) reticulate::import("shrinkage.from_r")
  tryCatch(tryCatch(import(), error = function(condition) elsewhere(import)), error = cannot_import)
}

# Python looks in the working directory first, where a clone's unbuilt folder hides the package.
elsewhere <- function(import) {
  if (reticulate::py_available() && dir.exists("shrinkage")) {
    old <- setwd(tempdir())
    on.exit(setwd(old))
    reticulate::py_run_string(paste(
      "import sys",
      "for name in [x for x in sys.modules if x.split('.')[0] == 'shrinkage']:",
      "    del sys.modules[name]", sep = "\n"
    ), local = TRUE)
  }
  import()
}

cannot_import <- function(condition) {
  stop(
    "The Python package shrinkage cannot be imported. Call install_shrinkage(source) once, or set ",
    "RETICULATE_PYTHON to a Python that has it; then restart R.\n",
    if (utils::packageVersion("reticulate") < "1.41") {
      "For Python 3.12 or later, also update reticulate to 1.41 or later.\n"
    },
    conditionMessage(condition), call. = FALSE
  )
}

unwrap <- function(reply) {
  for (message in reply[["warnings"]]) warning(message, call. = FALSE)
  if (!is.null(reply[["error"]])) refuse(reply[["error"]])
  reply[["value"]]
}

# The reply as it came, for arguments that are already plain.
ask_plainly <- function(object, member, arguments = list()) {
  check_fit(object)
  unwrap(bridge()$ask(results_of(object), member, arguments))
}

ask <- function(object, member, ...) {
  value <- ask_plainly(object, member, all_plain(list(...)))
  if (is.list(value)) as_matrix(value) else value
}

ask_frame <- function(object, member, ...) as_frame(ask_plainly(object, member, all_plain(list(...))))

# A Python object does not outlive its session, so a fit also holds the bytes of its saved file.
saved_copy <- function(results) {
  path <- tempfile()
  on.exit(unlink(path))
  reply <- bridge()$ask(results, "save", list(path = path))
  if (is.null(reply[["error"]])) readBin(path, "raw", file.size(path)) else reply[["error"]]
}

results_of <- function(object) {
  is_live <- function(x) !is.null(x) && !reticulate::py_is_null_xptr(x)
  parts <- unclass(object)
  if (is_live(parts$python)) return(parts$python)
  if (is_live(parts$revived$python)) return(parts$revived$python)
  if (!is.raw(parts$saved)) {
    refuse("This fit was saved and read back without a copy of its results. ", parts$saved,
           if (length(parts$saved)) " ", "Call shrink() again.")
  }
  path <- tempfile()
  on.exit(unlink(path))
  writeBin(parts$saved, path)
  assign("python", unwrap(bridge()$load(path)), parts$revived)
}

`$.shrinkage` <- function(x, name) {
  if (name == "python") results_of(x) else .subset2(x, name, exact = FALSE)
}

shrinkage_models <- function() unlist(bridge()$models())
