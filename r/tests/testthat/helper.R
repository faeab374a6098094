skip_without_python <- function() {
  if (!nzchar(Sys.getenv("CI"))) skip_if_not(reticulate::py_module_available("shrinkage"))
}

need <- function(package) if (nzchar(Sys.getenv("CI"))) loadNamespace(package) else skip_if_not_installed(package)

y <- c(a = -2, b = -0.5, c = 0.3, d = 1, e = 4, f = 6)
se <- c(1, 0.5, 1, 0.7, 1, 2)
normal <- function(x, ...) shrink(x, ..., model = "NormalNormal")

# The estimates from a line of Python, which no code of this package has touched.
in_python <- function(model) {
  reticulate::py_run_string("import shrinkage as sh")
  unlist(reticulate::py_eval(paste0("sh.", model, ".fit().params.tolist()")))
}

pupils <- local({
  set.seed(1)
  school <- rep(1:12, each = 15)
  prior <- rnorm(180)
  kind <- factor(sample(c("x", "y`) + stop('z", "caf\u00e9"), 180, TRUE))
  score <- rnorm(12)[school] + 2 * rnorm(4)[(school + 2) %/% 3] + prior + rnorm(180)
  data.frame(score, pass = score > 0, prior, kind, school = letters[school], district = (school + 2) %/% 3)
})
