skip_without_python()

ratings <- local({
  set.seed(2)
  unit <- rep(1:12, each = 15)
  rater <- sample(9, 180, TRUE)
  day <- sample(2, 180, TRUE)
  x <- rnorm(180)
  y <- rnorm(12)[unit] + rnorm(9)[rater] + rnorm(18, sd = 0.7)[rater + 9 * (day - 1)] + x + rnorm(180)
  data.frame(y, x, unit = letters[unit], rater = LETTERS[rater], day, kind = unit %% 4)
})
trials <- local({
  set.seed(3)
  grid <- expand.grid(variety = letters[1:6], site = LETTERS[1:5])
  transform(grid, yield = rnorm(6)[variety] + rnorm(5)[site] + rnorm(30), s = runif(30, 0.3, 0.6), id = 1:30)
})

test_that("effects in brackets are those of lmer", {
  need("lme4")
  fit <- normal(y ~ x + (1 | rater), ratings, unit = unit)
  peer <- lme4::lmer(y ~ x + (1 | rater) + (1 | unit), ratings)
  found <- lme4::ranef(peer)
  centre <- sum(lme4::fixef(peer) * c(1, mean(ratings$x)))
  expect_equal(unname(coef(fit)), centre + found$unit[[1]], tolerance = 1e-4)
  raters <- effects(fit, "rater")
  expect_s3_class(raters, "shrinkage")
  expect_equal(unname(coef(raters)[rownames(found$rater)]), found$rater[[1]], tolerance = 1e-4)
  expect_equal(coef(effects(fit, "rater", total = TRUE)), coef(raters) + centre, tolerance = 1e-4)
  expect_equal(attr(logLik(fit), "df"), attr(logLik(peer), "df"))
  expect_equal(coef(normal(y ~ (1 | unit) + (1 | rater) + x, ratings, unit = unit)), coef(fit))
  nested <- normal(y ~ x + (1 | rater / day), ratings, unit = unit)
  peer <- as.data.frame(lme4::VarCorr(lme4::lmer(y ~ x + (1 | rater / day) + (1 | unit), ratings)))
  expect_equal(unname(nested$hyperparams[c("tau2_rater:day", "tau2", "tau2_rater", "sigma2")]), peer$vcov, tolerance = 1e-3)
})

test_that("effects answer questions, and outlive the session", {
  need("broom")
  fit <- shrink(y ~ (1 | rater), ratings, unit = unit)
  raters <- effects(fit, "rater")
  expect_output(print(fit), "crossed with rater")
  expect_output(print(raters), "effects of rater")
  expect_output(print(summary(raters)), "Effects of rater")
  expect_equal(sum(prob_best(raters)), 1, tolerance = 1e-6)
  expect_equal(confint(unserialize(serialize(raters, NULL)), level = 0.8), confint(raters, level = 0.8))
  expect_equal(broom::tidy(fit, effects = "rater", conf.int = TRUE), broom::tidy(raters, conf.int = TRUE))
  expect_equal(formula(update(fit, . ~ . + x)), y ~ (1 | rater) + x, ignore_attr = TRUE)
  expect_error(effects(fit, "judge"), "no term 'judge'")
  expect_error(effects(fit), "name must be")
})

test_that("new rows are adjusted for their raters", {
  fit <- normal(y ~ x + (1 | rater), ratings, unit = unit, structure = kind)
  raters <- sort(coef(effects(fit, "rater")))
  new <- data.frame(y = 1, x = 0, kind = 1, unit = c("harsh", "new", "lenient"), rater = c(names(raters)[1], "Z", names(raters)[9]))
  found <- predict(fit, new)
  expect_named(found, new$unit)
  expect_true(all(diff(found) < 0))
  expect_error(predict(fit, new[-5]), "New rows need rater")
})

test_that("odd names, gaps and subsets work in brackets", {
  odd <- ratings
  names(odd)[4] <- "it's (a | b)"
  odd[1, 4] <- NA
  fit <- normal(y ~ (1 | `it's (a | b)`), odd, unit = unit, subset = x < 1)
  same <- normal(y ~ (1 | rater), ratings[-1, ], unit = unit, subset = x < 1)
  expect_equal(coef(effects(fit, "it's (a | b)")), coef(effects(same, "rater")))
  expect_error(normal(y ~ (1 | `it's (a | b)`), odd, unit = unit, na.action = "fail"), "missing")
  passed <- normal(y > 0 ~ (1 | rater), ratings, unit = unit, family = binomial)
  expect_true(all(coef(passed) > 0 & coef(passed) < 1))
})

test_that("structure is rma.mv's crossed factors", {
  need("metafor")
  fit <- normal(yield ~ 1, trials, se = s, structure = data.frame(variety, site))
  peer <- metafor::rma.mv(yield, s^2, random = list(~ 1 | id, ~ 1 | variety, ~ 1 | site), data = trials)
  expect_equal(unname(fit$hyperparams[c("tau2", "tau2_variety", "tau2_site")]), peer$sigma2, tolerance = 1e-4)
  expect_equal(unname(coef(normal(trials$yield, trials$s, structure = trials[1:2]))), unname(coef(fit)))
  expected <- fit$hyperparams[["mean"]] + coef(effects(fit, "site"))[["B"]] + c(coef(effects(fit, "variety"))[["c"]], 0)
  expect_equal(unname(predict(fit, data.frame(site = "B", variety = c("c", "new")))), expected)
  expect_warning(predict(fit, data.frame(z = 1)), "new labels")
  one <- shrink(trials$yield, trials$s, structure = trials$site)
  expect_true("tau2_site" %in% names(one$hyperparams))
  sites <- sort(coef(effects(one, "site")))
  expect_true(diff(predict(one, c(0, 0), se = 1, structure = names(sites)[c(1, 5)])) > 0)
})

test_that("Auto takes a covariance", {
  V <- outer(se, se) * (0.3 + 0.7 * diag(6))
  expected <- in_python(sprintf("Auto([%s], cov=[%s])", toString(y), toString(sprintf("[%s]", apply(V, 1, toString)))))
  expect_equal(unname(coef(shrink(y, cov = V))), expected, tolerance = 1e-6)
})

test_that("what cannot be fitted is refused", {
  expect_error(shrink(y ~ (x | rater), ratings, unit = unit), "no random slopes")
  expect_error(shrink(yield ~ (1 | site), trials, se = s), "give the labels as structure")
  expect_error(shrink(y ~ (1 | rater) - 1 + x, ratings, unit = unit), "needs its intercept")
  expect_error(shrink(y ~ x, ratings, unit = unit, structure = rater), "varies within")
  expect_error(shrink(y ~ (1 | rater), ratings, unit = unit, model = "NPMLE"), "NormalNormal")
})
