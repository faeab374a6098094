# lmer or glmer. Their deviance functions are evaluated at our variances, and at their own estimates.
# The first of the `groups` is the unit, and the effects of the first few are `kept` in its true value.
function(y, size, design, groups, kept, family, restricted, variances, held, sigma2, coef) {
  n <- length(y)
  design <- matrix(design, n)
  decomposed <- qr(design, tol = 1e-13)
  levels <- data.frame(lapply(data.frame(matrix(groups, n)), factor))
  data <- cbind(levels, y = y, size = size)
  data$x <- sqrt(n) * qr.Q(decomposed)
  back <- sqrt(n) * solve(qr.R(decomposed))
  response <- switch(family, binomial = "cbind(y, size - y) ~", poisson = "y ~ offset(log(size)) +", "y ~")
  formula <- stats::as.formula(paste(response, "0 + x", paste0("+ (1 | ", names(levels), ")", collapse = "")))
  environment(formula) <- asNamespace("stats")
  of_units <- function(fit) {
    effects <- lme4::ranef(fit, condVar = FALSE)[names(levels)[seq_len(kept)]]
    first <- levels[match(levels(levels[[1]]), levels[[1]]), seq_len(kept), drop = FALSE]
    Reduce(`+`, Map(function(x, level) x[as.character(level), 1], effects, first))
  }
  order_of <- function(fit) match(names(lme4::getME(fit, "cnms")), names(levels))
  if (family != "normal" && ncol(levels) > 1) {
    control <- lme4::glmerControl(optimizer = "bobyqa", calc.derivs = FALSE)
    own <- lme4::glmer(formula, data, stats::binomial, control = control)
    return(list(own = own@theta[order(order_of(own))]^2, coef = back %*% own@beta, effects = of_units(own)))
  }
  if (family != "normal") {
    fit <- function(...) lme4::glmer(formula, data, getExportedValue("stats", family), nAGQ = 25, ...)
    own <- fit(control = lme4::glmerControl(optimizer = "bobyqa", calc.derivs = FALSE))
    deviance <- fit(devFunOnly = TRUE, control = lme4::glmerControl(tolPwrss = 1e-10))
    return(list(
      height = -deviance(c(sqrt(variances), solve(back, coef))) / 2,
      best = -deviance(c(own@theta, own@beta)) / 2, own = own@theta^2, coef = back %*% own@beta
    ))
  }
  own <- lme4::lmer(formula, data, REML = restricted > 0)
  order <- order_of(own)
  ours <- lme4::lmer(formula, data, REML = restricted > 0, start = sqrt(variances / sigma2)[order],
                     control = lme4::lmerControl(optimizer = NULL))
  found <- list(
    height = stats::logLik(ours), best = stats::logLik(own), sigma2 = stats::sigma(ours)^2,
    own = (own@theta * stats::sigma(own))[order(order)]^2, coef = back %*% ours@beta,
    coef_se = sqrt(diag(back %*% as.matrix(stats::vcov(ours)) %*% t(back))),
    effects = of_units(ours)
  )
  if (all(free <- is.na(held))) return(found)

  # lmer cannot hold a variance, as it profiles sigma2 out. So that is put back, and R seeks the rest.
  profiled <- lme4::lmer(formula, data, REML = restricted > 0, devFunOnly = TRUE)
  df <- n - ncol(design) * (restricted > 0)
  deviance <- function(variances, sigma2) {
    value <- profiled(sqrt(variances / sigma2)[order])
    ratio <- with(environment(profiled), pp$sqrL(1) + resp$wrss()) / df / sigma2
    value + df * (ratio - 1 - log(ratio))
  }
  scale <- stats::sigma(own)^2
  all_of <- function(x) replace(held, free, scale * x[-1]^2)
  best <- stats::nlminb(c(0, sqrt(found$own[free] / scale) + 0.1), function(x) deviance(all_of(x), scale * exp(x[1])))
  utils::modifyList(found, list(
    height = -deviance(variances, sigma2) / 2, best = -best$objective / 2, own = all_of(best$par),
    coef_se = found$coef_se * sqrt(sigma2 / found$sigma2), sigma2 = NULL
  ))
}
