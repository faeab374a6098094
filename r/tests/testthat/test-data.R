skip_without_python()

test_that("each kind of data reaches its constructor", {
  check <- function(fit, call, kind) {
    expect_equal(unname(coef(fit)), in_python(paste0("NormalNormal", call)))
    expect_match(fit$kind, kind)
  }
  k <- c(20, 35, 60, 90)
  check(normal(k, 9, df = 5), "([20, 35, 60, 90], 9, 5)", "estimated standard errors")
  check(normal(k, lower = k / 2, upper = k * 2, ratio = TRUE, level = 0.9),
        ".from_intervals([20, 35, 60, 90], [10, 17.5, 30, 45], [40, 70, 120, 180], 0.9, True)", "limits")
  check(normal(k, trials = 200, link = "logit"), ".from_binomial([20, 35, 60, 90], 200, link='logit')", "trials")
  check(normal(k, exposure = 1:4), ".from_poisson([20, 35, 60, 90], [1, 2, 3, 4])", "exposures")
  check(normal(k, trials = 200, control_successes = 41:44, control_trials = 300, effect = "ratio"),
        ".from_two_proportions([20, 35, 60, 90], 200, [41, 42, 43, 44], 300, 'ratio')", "two arms")
  x <- rbind(c(1, 2, 4), c(5, 7, 6), c(9, 14, 12))
  check(normal(x, control = x[, 3:1] / 2, likelihood = "exact"), paste0(
    ".from_two_samples([[1, 2, 4], [5, 7, 6], [9, 14, 12]], [[2, 1, .5], [3, 3.5, 2.5], [6, 7, 4.5]], ",
    "likelihood='exact')"
  ), "two conditions")
  long <- normal(as.vector(x), unit = factor(rep(c("q", "p", "r"), 3)), likelihood = "exact")
  check(long, ".from_replicates([[1, 2, 4], [5, 7, 6], [9, 14, 12]], likelihood='exact')", "one to a row")
  expect_named(coef(long), c("q", "p", "r"))
  expect_error(normal(k, 1, trials = 100), "x came with: se, trials")
})

test_that("a covariance is matched by name, dense or sparse", {
  need("Matrix")
  V <- outer(se, se) * kronecker(diag(3), matrix(c(1, 0.6, 0.6, 1), 2))
  expected <- coef(normal(y, cov = V))
  expect_gt(max(abs(expected - coef(normal(y, se)))), 0.01)
  dimnames(V) <- list(names(y), names(y))
  expect_equal(coef(normal(y, V = V[6:1, c(2:6, 1)])), expected)
  expect_equal(coef(normal(y, V = Matrix::Matrix(V, sparse = TRUE))), expected)
  expect_equal(coef(normal(y, V = V, subset = -2)), coef(normal(y[-2], V = V[-2, -2])))
})

test_that("the coefficients of lm and glm come with their covariance", {
  for (fit in list(lm(score ~ prior + school, pupils), glm(prior > 0 ~ score + school, binomial, pupils))) {
    schools <- grep("school", names(coef(fit)))
    expect_equal(coef(shrink(fit, "school")), coef(normal(coef(fit)[schools], V = vcov(fit)[schools, schools])))
  }
  expect_named(coef(shrink(fit)), names(coef(fit))[-1])
  expect_equal(coef(normal(coef(summary(fit)))), coef(normal(coef(fit), sqrt(diag(vcov(fit))))))
  expect_error(shrink(fit, "shcool"), "The terms are score, school")
})

test_that("rows match lmer, whatever the factor's levels are called", {
  need("lme4")
  fit <- normal(score ~ prior + I(prior^2) + kind, pupils, unit = school, groups = pupils["district"])
  reference <- lme4::lmer(score ~ prior + I(prior^2) + kind + (1 | district) + (1 | school), pupils)
  expect_equal(prior_coefficients(fit)[, "estimate"], lme4::fixef(reference), tolerance = 1e-4)
  expect_equal(group_effects(fit)$estimate, lme4::ranef(reference)$district[[1]], tolerance = 1e-3)
  expect_named(coef(fit), letters[1:12])
  expect_equal(AIC(normal(score ~ prior + kind, pupils, unit = school, method = "ML")),
               AIC(lme4::lmer(score ~ prior + kind + (1 | school), pupils, REML = FALSE)), tolerance = 1e-6)
  expect_output(print(fit), "Data: rows with covariates, in groups")
  rates <- normal(pass ~ prior, pupils, unit = school, family = binomial)
  expect_true(all(coef(rates) > 0 & coef(rates) < 1))
  expect_equal(coef(normal(factor(pass) ~ prior, pupils, unit = school, family = "binomial")), coef(rates))
  expect_error(normal(pass ~ prior, pupils, unit = school, family = binomial("probit")), "logit link")
  expect_error(normal(y, se, family = "binomial"), "family is for a formula with unit")
})

test_that("a unit whose rows are all missing keeps its place", {
  pupils$score[pupils$school == "b"] <- NA
  pupils$school[50] <- NA
  expect_equal(names(which(is.na(coef(normal(score ~ prior, pupils, unit = school))))), "b")
  expect_equal(names(which(is.na(coef(normal(pupils$score, unit = pupils$school))))), "b")
})

test_that("with unit, exog has a row for each unit", {
  exog <- cbind(one = 1, size = setNames((1:12)^2, letters[1:12]))
  for (x in list(pupils$score, pupils$score ~ 1)) {
    expect_equal(coef(normal(x, unit = pupils$school, exog = exog[12:1, ])),
                 coef(normal(x, unit = pupils$school, exog = unname(exog))))
  }
  expect_error(normal(y ~ 0, se = se), "no terms")
})

test_that("groups are a vector, or a table of levels", {
  x <- c(1, 2, 4, 5, 11, 12, 16, 15, 30, 31, 22, 24)
  levels <- data.frame(region = rep(c("N", "S", "E"), each = 4), town = rep(1:6, each = 2))
  expect_equal(unname(coef(normal(x, 1, groups = levels$town))),
               in_python("NormalNormal([1,2,4,5,11,12,16,15,30,31,22,24], 1, groups=sorted('abcdef' * 2))"))
  fit <- normal(x, 1, groups = levels)
  expect_true(all(c("tau2_region", "tau2_town") %in% names(fit$hyperparams)))
  expect_equal(group_effects(fit)[1:4, c("level", "label")],
               data.frame(level = c("region", "region", "region", "town"), label = c("N", "S", "E", "1")))
})

test_that("subset chooses rows before the fit", {
  expected <- coef(normal(y[3:6], se[3:6]))
  for (rows in list(y > 0, 3:6, -(1:2), c("c", "d", "e", "f"))) {
    expect_equal(coef(normal(y, se, subset = rows)), expected)
  }
  d <- data.frame(y, s = se, g = factor(c(1, 1, 2, 2, 3, 3)))
  expect_equal(coef(normal(y ~ g, d, se = s, subset = y > 0)), coef(normal(y ~ g, d[3:6, ], se = s)))
  expect_error(normal(y, se, subset = 7), "not there")
  expect_error(normal(y, se[-1], subset = 1:4), "se has 5 rows")
})

test_that("priors have R's parameters", {
  quartile <- function(...) {
    quantile(shrink(0.5, Inf, "FixedPrior", prior = prior_dist(...)), 0.25)[[1]]
  }
  expect_equal(quartile("normal", mean = 1, sd = 2), qnorm(0.25, 1, 2), tolerance = 1e-3)
  expect_equal(quartile("t", df = 4, location = 1, scale = 2), 1 + 2 * qt(0.25, 4), tolerance = 1e-3)
  expect_equal(quartile("laplace", scale = 2), -2 * log(2), tolerance = 1e-3)
  expect_equal(quartile("logistic", location = 3, scale = 2), qlogis(0.25, 3, 2), tolerance = 1e-3)
  expect_equal(quartile("uniform", min = 1, max = 3), 1.5, tolerance = 1e-3)
  expect_equal(quartile("beta", shape1 = 2, shape2 = 5), qbeta(0.25, 2, 5), tolerance = 1e-3)
  expect_equal(quartile("gamma", shape = 2, rate = 5), qgamma(0.25, 2, 5), tolerance = 1e-3)
  expect_equal(quartile("exponential", rate = 5), qexp(0.25, 5), tolerance = 1e-3)
  expect_equal(quartile("lognormal", meanlog = 1, sdlog = 0.5), qlnorm(0.25, 1, 0.5), tolerance = 1e-3)
  expect_equal(quartile("half_normal", sd = 2), qnorm(0.625, 0, 2), tolerance = 1e-3)
  expect_error(quartile("normal", scale = 2), "takes mean, sd")
  expect_error(quartile("weibull"), "no family")
  expect_output(print(prior_dist("t", df = 4)), "t(df = 4)", fixed = TRUE)

  fit <- shrink(y, se, "HierarchicalNormal", tau_prior = prior_dist("half_cauchy", scale = 2),
                mean_prior = prior_dist("cauchy", location = 1))
  stats <- reticulate::import("scipy.stats")
  expect_equal(coef(fit), coef(update(fit, tau_prior = stats$halfcauchy(0, 2), mean_prior = stats$cauchy(1))))
  tight <- prior_dist("multivariate_normal", mean = c(1, 2), cov = diag(1e-10, 2))
  fit <- shrink(y, se, "HierarchicalNormal", exog = cbind(1, 1:6), mean_prior = tight)
  expect_equal(unname(prior_coefficients(fit)[, "estimate"]), c(1, 2), tolerance = 1e-6)
})
