# lmer or glmer. Their deviance functions are evaluated at our variances, and at their own estimates.
function(y, size, design, groups, family, restricted, variances, sigma2, coef) {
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
  order <- match(names(lme4::getME(own, "cnms")), names(levels))
  ours <- lme4::lmer(formula, data, REML = restricted > 0, start = sqrt(variances / sigma2)[order],
                     control = lme4::lmerControl(optimizer = NULL))
  effects <- lme4::ranef(ours, condVar = FALSE)[names(levels)]
  effects <- Map(function(x, level) x[as.character(level), 1], effects, levels)
  list(
    height = stats::logLik(ours), best = stats::logLik(own), sigma2 = stats::sigma(ours)^2,
    own = (own@theta * stats::sigma(own))[order(order)]^2, coef = back %*% ours@beta,
    coef_se = sqrt(diag(back %*% as.matrix(stats::vcov(ours)) %*% t(back))),
    effects = Reduce(`+`, effects)
  )
}
