skip_without_python()

gappy <- c(y[1:2], gap = NA, y[3:6])
gappy_se <- append(se, 1, 2)

test_that("the usual generics agree with the normal formulas", {
  fit <- shrink(c(a = -2, b = 0, c = 2), 1, "NormalNormal", target = 0, method = "ML")
  likelihood <- sum(dnorm(c(-2, 0, 2), 0, sqrt(8 / 3), log = TRUE))
  expect_equal(AIC(fit), 2 - 2 * likelihood)
  expect_equal(attr(logLik(update(fit, target = NULL)), "df"), 2)
  expect_equal(nobs(fit), 3)
  known <- plug_in(fit)
  expect_equal(unname(vcov(known)), diag(5 / 8, 3))
  expect_equal(quantile(known, c(0.1, 0.5, 0.9))["c", ],
               setNames(qnorm(c(0.1, 0.5, 0.9), 1.25, sqrt(5 / 8)), c("10%", "50%", "90%")))
  expect_equal(prob_exceeds(known, c(c = 1.25, b = 0, a = -1.25)), c(a = 0.5, b = 0.5, c = 0.5))
  expect_equal(lfsr(known)[["c"]], pnorm(0, 1.25, sqrt(5 / 8)))
  expect_equal(colMeans(simulate(known, 20000, seed = 1)), coef(fit), tolerance = 0.02)
  expect_equal(predict(fit, c(new = 8, gap = NA), se = 1), c(new = 5, gap = NA))
  expect_equal(predict(fit), coef(fit))
})

test_that("every answer keeps the place of a missing unit", {
  fit <- shrink(gappy, gappy_se)
  answers <- list(
    residuals(fit), diag(vcov(fit)), simulate(fit)[1, ], quantile(fit, 0.3)[, 1], prob_top(fit, 2),
    prob_exceeds(fit, 1:7), r_values(fit), expected_loss(fit), lfsr(fit), svalues(fit), prob_null(fit),
    partition(fit), prob_best_next(fit), coef(plug_in(fit)), setNames(discoveries(fit)$prob, names(gappy))
  )
  for (answer in answers) expect_equal(is.na(answer), is.na(gappy))
})

test_that("ranks and decisions agree with one another", {
  fit <- shrink(y, se, "HierarchicalNormal")
  expect_equal(sum(prob_top(fit, 2)), 2, tolerance = 1e-3)
  expect_equal(rank_probabilities(fit)[, 1], prob_best(fit), tolerance = 0.02)
  expect_equal(prob_pairwise(fit)["e", "f"], prob_best(fit, among = c("e", "f"))[["e"]], tolerance = 0.01)
  expect_setequal(selection(fit, 0.9)$label, c("e", "f"))
  expect_equal(selection(fit, 0.5, largest = FALSE)$label, "a")
  expect_equal(which.min(expected_loss(fit)), which.max(coef(fit)))
  expect_equal(rank_summary(fit, among = c("a", "e"))$expected_rank, c(2, 1), tolerance = 1e-3)
  found <- discoveries(fit, threshold = 2, fdr = 0.01)
  expect_equal(found$flag[1:2], c("below", "below"))
  expect_equal(found$prob[1], 1 - prob_exceeds(fit, 2)[["a"]])
  clusters <- shrink(c(9, 0, 0.5), 1, "ProductPartition", method = "exact")
  expect_equal(unname(partition(clusters)), c(2L, 1L, 1L))
  expect_equal(names(which.max(n_clusters(clusters))), "2")
  expect_equal(fit_member(fit, "bse")$bse, unname(fit$table[, "bse"]))
  expect_error(fit_member(fit, "nothing"), "no 'nothing'")
})

test_that("the report is written", {
  file <- report(normal(y, se), tempfile(fileext = ".html"), title = "Six <units>")
  expect_match(paste(readLines(file, warn = FALSE), collapse = ""), "Six &lt;units&gt;")
})

test_that("predict and update follow the formula", {
  d <- data.frame(y, s = se, x = c(1, 3, 2, 5, 4, 6), g = c("u", "v"))
  fit <- shrink(y ~ scale(x) + g, d, se = s, model = "NormalNormal")
  expect_equal(predict(fit, d[c(4, 2), ]), coef(fit)[c(4, 2)])
  beta <- prior_coefficients(fit)[, "estimate"]
  expect_equal(predict(fit, data.frame(x = 3.5, g = "v")), c("1" = beta[[1]] + beta[[3]]))
  expect_equal(dim(confint(predict(fit, d[1:2, ], se = 2 * s, full = TRUE))), c(2, 2))
  expect_equal(coef(update(fit, . ~ . - g, method = "ML")), coef(normal(y ~ scale(x), d, se = s, method = "ml")))

  counts <- data.frame(k = c(20, 70, 30, 90), n = 200, x = 1:4)
  rates <- normal(cbind(k, n - k) ~ x, counts)
  expect_equal(predict(rates, counts), coef(rates))
  expect_true(all(diff(predict(rates, counts["x"])) > 0))
  rates <- normal(c(20, 35, 60), trials = 100)
  expect_equal(unname(predict(rates, 35, trials = 100)), coef(rates)[[2]])
  rows <- normal(score ~ prior + kind, pupils, unit = school)
  expect_equal(predict(rows, pupils[16:45, ]), coef(rows)[c("b", "c")], tolerance = 1e-6)
  grouped <- normal(c(1, 2, 11, 12, 21, 23), 1, groups = rep(c("u", "v", "w"), each = 2))
  expect_gt(diff(predict(grouped, c(12, 12), se = 5, groups = c("u", "w"))), 10)
})

test_that("broom's verbs work", {
  need("broom")
  fit <- normal(gappy, gappy_se)
  units <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.8)
  expect_named(units, c("term", "estimate", "std.error", "conf.low", "conf.high"))
  expect_equal(units$conf.low, unname(confint(fit, level = 0.8)[, 1]))
  expect_equal(broom::tidy(fit, "prior")$estimate, unname(fit$hyperparams))
  expect_equal(broom::augment(fit, data.frame(gappy))$.resid, unname(residuals(fit)))
  expect_equal(broom::augment(fit, newdata = 3, se = 1)$.fitted, unname(predict(fit, 3, se = 1)))
  expect_equal(broom::glance(fit)[c("nobs", "AIC")], tibble::tibble(nobs = 6, AIC = AIC(fit)))
  rows <- broom::tidy(normal(score ~ prior, pupils, unit = school), "prior", conf.int = TRUE)
  expect_equal(rows$term, c("(Intercept)", "prior", "mean", "tau2", "sigma2"))
  expect_equal(nrow(broom::tidy(shrink(y, se, candidates = "NormalNormal"), "prior")), 0)
  expect_equal(nrow(broom::glance(shrink(y, se))), 1)
  expect_error(broom::tidy(fit, conf.lvl = 0.8), "Unused")
})
