skip_without_python()

test_that("every model fits", {
  expect_gte(length(shrinkage_models()), 16)
  for (model in c(shrinkage_models(), "FixedPrior")) {
    fit <- switch(model,
      GoodTuring = , ShuffleMultinomial = shrink(setNames(c(0, 1, 1, 1, 2, 9), names(y)), model = model),
      DoubleShrinkage = shrink(cbind(y - se, y, y + 2 * se), model = model),
      FixedPrior = shrink(y, se, model, prior = prior_dist("normal", sd = 3)),
      shrink(y, se, model)
    )
    expect_named(coef(fit), names(y))
    expect_true(all(confint(fit, level = 0.9)[, 1] < confint(fit, level = 0.9)[, 2]), label = model)
    expect_equal(sum(oc_curve(fit, b = c(0, 1))["0.0", ]), 1)
    expect_output(print(summary(fit)), model)
  }
})

test_that("Auto takes the names of candidates", {
  fit <- shrink(y, se, candidates = c("NormalNormal", "james-stein"))
  expect_named(coef(fit), names(y))
  expect_length(fit$hyperparams, 0)
  expect_output(print(summary(fit)), "JamesStein")
})

test_that("the numbers are those of the formula", {
  fit <- normal(c(-2, 0, 2), 1)
  expect_equal(unname(coef(fit)), c(-1.5, 0, 1.5))
  expect_equal(fit$hyperparams, c(mean = 0, tau2 = 3))
  expect_equal(normal(c(-2, 0, 2), 1, method = "ml", target = 0)$hyperparams[["tau2"]], 5 / 3)
})

test_that("NA is kept, dropped or refused", {
  gappy <- c(a = 1L, b = NA, c = 5L, d = 9L)
  fit <- normal(gappy, 1)
  expect_equal(is.na(coef(fit)), is.na(gappy))
  expect_equal(coef(fit)[-2], coef(normal(gappy, 1, na.action = na.omit)))
  expect_equal(is.na(prob_best(fit)), is.na(gappy))
  expect_error(normal(gappy, 1, na.action = "fail"), "missing in row 'b'")
})

test_that("names are matched, and labels stay as they are", {
  expect_equal(coef(normal(y, rev(setNames(se, names(y))))), coef(normal(y, se)))
  expect_error(normal(y, setNames(se, LETTERS[1:6])), "do not match")
  odd <- factor(c("NA", "007", "stop('x')", "caf\u00e9", "a", "a"))
  expect_identical(as.data.frame(normal(y, se, labels = odd))$label, odd)
  expect_named(prob_best(normal(y, se, labels = odd), among = c("007", "NA")), c("007", "NA"))
})

test_that("a formula uses R's factors, and finds se in the data", {
  d <- data.frame(y = y, s = 1e-4 * se, group = factor(c("u", "u", "v", "v", NA, "u")))
  d$y <- 1e-6 * d$y + 5 * (d$group %in% "v")
  fit <- normal(y ~ group, d, se = s)
  expect_equal(fit$hyperparams[["groupv"]], 5, tolerance = 1e-5)
  expect_equal(names(which(is.na(coef(fit)))), "e")
  expect_length(coef(shrink(y ~ group, d, se = s, model = "NormalNormal", na.action = na.omit)), 5)
})

test_that("binomial data and summaries work", {
  rates <- coef(normal(c(0, 3, 9), trials = 10))
  expect_equal(fitted(normal(cbind(c(0, 3, 9), c(10, 7, 1)) ~ 1)), rates)
  expect_error(normal(cbind(c(0, 3, 9), c(10, 7, 1)) ~ 1, trials = 20), "not both")
  expect_true(all(rates > 0 & rates < 1))
  expect_equal(coef(normal(y, sd = 2 * se, n = 4)), coef(normal(y, se)))
})

test_that("set.seed repeats a sampler", {
  run <- function(seed) {
    set.seed(seed)
    comembership(shrink(y, se, "product-partition", draws = 1000))
  }
  expect_identical(run(1), run(1))
  expect_false(identical(run(1), run(2)))
  expect_equal(dimnames(run(1)), list(names(y), names(y)))
})

test_that("errors and warnings are R's own", {
  expect_error(normal(y, -se), "se is negative in rows 'a'")
  expect_error(normal(y, se, metod = "ml"), "metod")
  expect_error(normal(y), "takes se")
  expect_error(normal(factor(y), se), "must be numeric")
  expect_error(shrink(y, se, "Stein"), "no model 'Stein'")
  expect_error(comembership(normal(y, se)), "ProductPartition")
  expect_warning(shrink(y, c(0, 0, se[-(1:2)]), "ProductPartition"), "se is 0")
})

test_that("a fit plots, prints, and outlives its Python object", {
  fit <- shrink(y, se, "ProductPartition", method = "exact")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (type in c("forest", "shrinkage", "oc", "comembership")) {
    expect_true(is.matrix(plot(fit, type, main = type, xlab = "x")))
  }
  restored <- unserialize(serialize(fit, NULL))
  expect_output(print(restored), "6 units")
  expect_equal(confint(restored, "a"), confint(fit)["a", , drop = FALSE])
  expect_equal(comembership(restored), comembership(fit))
  light <- unserialize(serialize(normal(y, se, portable = FALSE), NULL))
  expect_equal(coef(light), coef(normal(y, se)))
  expect_error(rank_summary(light), "saved and read back")
})

test_that("plain reticulate calls work", {
  sh <- reticulate::import("shrinkage")
  res <- sh$NormalNormal(as.numeric(y), se, labels = names(y))$fit()
  expect_equal(as.data.frame(res$to_dict()), as.data.frame(normal(y, se)))
})
