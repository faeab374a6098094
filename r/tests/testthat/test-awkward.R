# Inputs that R users give, and that are easy to misread.
skip_without_python()

test_that("a table with a column of errors is estimates, and the printout says so", {
  expected <- coef(normal(y, se))
  for (name in c("se", "sei", "vi", "Std. Error")) {
    table <- cbind(y, if (name == "vi") se^2 else se)
    colnames(table)[2] <- name
    expect_equal(coef(normal(table)), expected)
    expect_equal(coef(normal(as.data.frame(table)[2:1])), expected)
  }
  expect_output(print(normal(table)), "Data: estimates with standard errors")
  expect_output(print(normal(cbind(y, y + 1, y - se))), "Data: a row of replicates")
  expect_equal(coef(normal(data.frame(term = names(y), estimate = unname(y), std.error = se, p = 1))), expected)
  expect_error(normal(cbind(y, y, se)), "not clear which")
  expect_error(normal(table, se = se), "leave out se")
})

test_that("an escalc object is estimates and variances", {
  need("metafor")
  trials <- metafor::escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg,
                            slab = paste(author, year), var.names = c("effect", "variance"))
  fit <- normal(trials)
  reference <- metafor::rma(effect, variance, data = trials, control = list(threshold = 1e-10))
  expect_equal(unname(coef(fit)), metafor::blup(reference)$pred, tolerance = 1e-6)
  expect_equal(names(coef(fit))[1], "Aronson 1948")
  expect_output(print(fit), "Data: estimates with standard errors")
  expect_equal(nobs(normal(trials, subset = year > 1970)), sum(trials$year > 1970))
  expect_true("tau2_group" %in% names(normal(trials, groups = alloc)$hyperparams))
})

test_that("two columns of counts are never taken for replicates unasked", {
  counts <- cbind(c(0, 3, 9), c(10, 7, 1))
  expect_error(normal(counts), "successes and failures, or two replicates")
  expect_equal(coef(normal(counts, replicates = FALSE)), coef(normal(counts ~ 1)))
  expect_output(print(suppressWarnings(normal(counts, replicates = TRUE))), "a row of replicates")
})

test_that("a named target or exog is matched by name", {
  target <- setNames(c(-1, 0, 0, 2, 3, 3), names(y))
  expect_equal(coef(normal(y, se, target = rev(target))), coef(normal(y, se, target = unname(target))))
  exog <- cbind(one = 1, x = target)
  expected <- coef(normal(y, se, exog = unname(exog)))
  expect_equal(coef(normal(y, se, exog = exog[6:1, ])), expected)
  expect_equal(coef(normal(y, se, exog = as.data.frame(exog)[6:1, ])), expected)
  expect_equal(coef(normal(unname(y), se, labels = names(y), exog = exog[6:1, ])), expected)
  expect_equal(coef(normal(y, se, exog = model.matrix(~ unname(target)))), expected)
  expect_equal(coef(normal(y, se, exog = rev(target))), coef(normal(y, se, exog = unname(target))))
  for (numbered in list(fitted(lm(unname(target) ~ 0 + diag(6))), cbind(unname(target)))) {
    expect_equal(coef(normal(y, se, target = numbered)), coef(normal(y, se, target = target)))
  }
  expect_error(normal(y, se, target = setNames(target, LETTERS[1:6])), "names of target do not match")
})

test_that("confint takes a method, residuals exist, and nothing vanishes in the dots", {
  fit <- shrink(y, se, "PointNormal")
  expect_equal(unname(confint(fit, method = "posterior")[, 1]), fit_member(fit, "conf_int", method = "posterior")$lower)
  expect_gt(max(abs(confint(fit, method = "posterior") - confint(fit))), 0.01)
  expect_equal(residuals(fit), y - coef(fit))
  methods <- list(coef, fitted, confint, residuals, summary, as.data.frame, vcov, logLik, nobs, simulate,
                  quantile, predict, formula)
  for (method in methods) expect_error(method(fit, levle = 0.9), "Unused argument: levle")
  expect_error(update(fit, levle = 0.9), "levle")
  expect_error(predict(fit, 1, se = 1, levle = 0.9), "levle")
  expect_error(normal(y, se, level = 0.9), "level")
})

test_that("a level whose only row has no response is fitted as by lm", {
  d <- data.frame(y = c(y, NA), g = factor(c("u", "u", "u", "v", "v", "v", "w")))
  fit <- normal(y ~ g, d, se = 1)
  expect_equal(prior_coefficients(fit)[, "estimate"], coef(lm(y ~ g, d)))
  expect_equal(unname(is.na(coef(fit))), is.na(d$y))
  expect_warning(normal(y ~ g + I(g == "v"), d, se = 1), "Redundant columns")
})

test_that("metafor's spellings are accepted", {
  expected <- coef(normal(y, se, method = "reml"))
  expect_equal(coef(normal(y, sei = se, method = "REML")), expected)
  expect_equal(coef(normal(y, vi = se^2)), expected)
  expect_equal(coef(normal(y, V = se^2)), expected)
  expect_equal(coef(normal(y ~ 1, data.frame(y, v = se^2), vi = v)), expected)
  expect_error(normal(y, se, vi = se^2), "only one of se and vi")
  expect_error(normal(y, vi = -se), "vi is negative")
})

test_that("long numbers stay apart as labels", {
  labels <- c(2^31 + 0:2, 2^52 + 0:2)
  fit <- normal(y, se, labels = labels)
  expect_identical(as.data.frame(fit)$label, labels)
  expect_named(prob_best(fit, among = labels[c(1, 5)]), c("2147483648", "4503599627370497"))
})

test_that("mode and m are not taken for model", {
  expect_equal(shrink(y, se, "PointNormal", mode = 1)$hyperparams[["mode"]], 1)
  expect_equal(shrink(y, se, "ProductPartition", m = 2, method = "exact")$hyperparams[["m"]], 2)
})

test_that("a fit that is read in a new session answers as before", {
  fits <- list(
    shrink(y, se), shrink(y, se, "ProductPartition", draws = 1000),
    normal(score ~ prior, pupils, unit = school, groups = district),
    shrink(y, se, "FixedPrior", prior = prior_dist("t", df = 3))
  )
  questions <- function(fit) {
    list(summary(fit), confint(fit, level = 0.8), prob_best(fit), rank_summary(fit), discoveries(fit),
         simulate(fit, 2, seed = 1), residuals(fit), logLik(fit), fit$python$nobs,
         if (fit$source == "estimates") predict(fit, 2, se = 1) else group_effects(fit))
  }
  environment(questions) <- globalenv()
  files <- tempfile(fileext = c(".R", ".rds"))
  saveRDS(list(fits = fits, questions = questions, libraries = .libPaths()), files[2])
  writeLines(c(
    "file <- commandArgs(TRUE)", "given <- readRDS(file)", ".libPaths(given$libraries)", "library(shrinkage)",
    "saveRDS(lapply(given$fits, given$questions), file)"
  ), files[1])
  expect_equal(system2(file.path(R.home("bin"), "Rscript"), shQuote(files), env = "R_TESTS="), 0)
  expect_equal(readRDS(files[2]), lapply(fits, questions))
})
