test_that("a source is always a path or a URL, and never a name to look up", {
  for (source in list("shrinkage", "shrinkage==0.1.0", "", NA, NULL, "--index-url=x", "absent.whl")) {
    expect_error(install_shrinkage(source), "not on PyPI")
  }
  expect_error(install_shrinkage(), "not on PyPI")
  requirement <- function(source) requirement_of(locate_source(source))
  expect_equal(requirement("https://example.invalid/a.git@v1"), "shrinkage @ git+https://example.invalid/a.git@v1")
  expect_equal(requirement("git@example.invalid:a/b.git"), "shrinkage @ git+ssh://git@example.invalid/a/b.git")
  expect_equal(requirement("https://example.invalid/a.whl"), "shrinkage @ https://example.invalid/a.whl")
  clone <- file.path(tempfile(), "my clone#1")
  dir.create(clone, recursive = TRUE)
  file.create(file.path(clone, "pyproject.toml"))
  expect_match(requirement(clone), "^shrinkage @ file:///.*/my%20clone%231$")
})
