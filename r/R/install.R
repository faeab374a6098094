# Setting up Python once, and finding it again in later sessions.

install_shrinkage <- function(source, method = c("auto", "managed", "virtualenv"), python = NULL) {
  method <- match.arg(method)
  if (method == "auto") method <- if (has_py_require() && is.null(python)) "managed" else "virtualenv"
  if (method == "managed" && !has_py_require()) refuse("method = \"managed\" needs reticulate 1.41 or later.")
  if (method == "managed" && !is.null(python)) refuse("python is for method = \"virtualenv\".")
  location <- locate_source(source)

  # Each set-up has a folder of its own, so that one that fails leaves the last as it was.
  folder <- tempfile("python-", setup_folder())
  dir.create(folder, recursive = TRUE)
  discarded <- folder
  on.exit(unlink(discarded, recursive = TRUE))
  if (file.exists(location) && !dir.exists(location)) {
    file.copy(location, folder)
    location <- file.path(folder, basename(location))
  }
  setup <- list(method = method, folder = folder, requirement = requirement_of(location))
  if (method == "virtualenv") setup$python <- make_virtualenv(folder, setup$requirement, python)
  try_in_new_session(setup)

  previous <- read_setup()
  saveRDS(setup, setup_file())
  in_use <- reticulate::py_available()
  discarded <- if (!in_use) previous$folder
  if (!in_use) use_setup(setup, previous)
  message("shrinkage is set up.", if (in_use) " Restart R to use it, as another Python is running.")
  for (name in overriding) {
    if (nzchar(Sys.getenv(name))) warning(name, " is set, and overrules this set-up.", call. = FALSE)
  }
  invisible(setup$requirement)
}

.onLoad <- function(libname, pkgname) {
  # A set-up that has been damaged must not stop the package from loading, to be set up again.
  try(use_setup(read_setup()), silent = TRUE)
}

overriding <- c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV", "VIRTUAL_ENV")

has_py_require <- function() "py_require" %in% getNamespaceExports("reticulate")

setup_folder <- function() tools::R_user_dir("shrinkage", "data")

setup_file <- function() file.path(setup_folder(), "setup.rds")

read_setup <- function() if (file.exists(setup_file())) tryCatch(readRDS(setup_file()), error = function(e) NULL)

use_setup <- function(setup, previous = NULL) {
  if (is.null(setup) || (reticulate::py_available() && setup$method != "managed")) return(invisible())
  if (!has_py_require()) {
    if (setup$method == "virtualenv") reticulate::use_python(setup$python, required = FALSE)
    return(invisible())
  }
  py_require <- getExportedValue("reticulate", "py_require")
  if (identical(previous$method, "managed")) py_require(previous$requirement, action = "remove")
  if (setup$method == "managed") {
    py_require(setup$requirement, python_version = ">=3.11")
  } else {
    reticulate::use_python(setup$python, required = FALSE)
  }
}

# The name "shrinkage" on PyPI is not ours, so only a path or a URL is ever passed on.
locate_source <- function(source) {
  if (missing(source) || !is.character(source) || length(source) != 1 || is.na(source)) source <- ""
  if (grepl("^(git[+])?(https?|ssh|git|file)://", source)) {
    is_archive <- grepl("[.](whl|tar[.]gz)$", source)
    return(if (is_archive || startsWith(source, "git+")) source else paste0("git+", source))
  }
  if (grepl("^[[:alnum:]_.-]+@[[:alnum:].-]+:", source)) return(paste0("git+ssh://", sub(":", "/", source)))
  is_clone <- nzchar(source) && file.exists(file.path(source, "pyproject.toml"))
  if (!is_clone && !(grepl("[.](whl|tar[.]gz)$", source) && file.exists(source))) {
    refuse("source must be the folder of a clone, a wheel, or a git URL. The package is not on PyPI.")
  }
  normalizePath(source, winslash = "/")
}

requirement_of <- function(location) {
  if (!grepl("://", location, fixed = TRUE)) {
    parts <- strsplit(sub("^/", "", gsub("\\", "/", location, fixed = TRUE)), "/", fixed = TRUE)[[1]]
    parts <- vapply(enc2utf8(parts), utils::URLencode, "", reserved = TRUE, repeated = TRUE)
    location <- paste0("file:///", sub("^([A-Za-z])%3A", "\\1:", paste(parts, collapse = "/")))
  }
  paste("shrinkage @", location)
}

make_virtualenv <- function(folder, requirement, python) {
  home <- file.path(folder, "venv")
  python <- find_python(python)
  # R puts the system's libraries first, where another build of libpython may hide this Python's own.
  if (nzchar(libraries <- Sys.getenv("LD_LIBRARY_PATH"))) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
    base <- system2(python, shQuote(c("-c", "import sys; print(sys.base_prefix)")), stdout = TRUE)
    Sys.setenv(LD_LIBRARY_PATH = paste0(base, "/lib:", libraries))
  }
  run(python, c("-m", "venv", home), "The virtual environment could not be made.")
  own <- file.path(home, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
  # Older versions of pip refuse a name before a git+file URL.
  url <- sub("^shrinkage @ ", "", requirement)
  run(own, c("-m", "pip", "install", "--quiet", url), "pip could not install the package.")
  own
}

find_python <- function(python) {
  # Older versions of reticulate cannot start Python 3.12.
  limit <- if (has_py_require()) "(4, 0)" else "(3, 12)"
  check <- sprintf("import sys; sys.exit(not (3, 11) <= sys.version_info < %s)", limit)
  names <- if (is.null(python)) c("python3", "python", paste0("python3.", 14:11)) else path.expand(python)
  for (path in Filter(nzchar, Sys.which(names))) {
    if (system2(path, c("-c", shQuote(check)), stdout = FALSE, stderr = FALSE) == 0) return(path)
  }
  refuse("No Python ", if (has_py_require()) "3.11 or later" else "3.11, which this reticulate needs,",
         " was found. Give its path as python.")
}

# This session may already have a Python, and it is the later ones that must work.
try_in_new_session <- function(setup) {
  files <- tempfile(fileext = c(".R", ".rds"))
  on.exit(unlink(files))
  saveRDS(list(setup = setup, libraries = c(dirname(find.package("shrinkage")), .libPaths())), files[2])
  writeLines(deparse(bquote({
    given <- readRDS(commandArgs(TRUE))
    .libPaths(given$libraries)
    setwd(tempdir())
    Sys.unsetenv(.(overriding))
    Sys.setenv(R_USER_DATA_DIR = tempdir())
    if (given$setup$method == "managed") Sys.setenv(RETICULATE_USE_MANAGED_VENV = "yes")
    package <- asNamespace("shrinkage")
    package$use_setup(given$setup)
    invisible(package$shrink(c(1, 3, 5), 1, "NormalNormal"))
  })), files[1])
  run(file.path(R.home("bin"), "Rscript"), files, paste0(
    "The package did not work in a new R session.",
    if (setup$method == "managed") " If uv or Python cannot be downloaded, try method = \"virtualenv\"."
  ))
}

run <- function(program, arguments, failure) {
  if (system2(program, shQuote(arguments)) != 0) refuse(failure, " The cause is printed above.")
}
