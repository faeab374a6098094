# rma.mv, with a random effect for each level of `groups` and one for each unit. Its own fit
# keeps the variances that are `held`, and estimates those that are NaN there.
function(y, V, design, groups, method, variances, held) {
  n <- length(y)
  V <- matrix(V, n)
  unit <- sqrt(stats::median(diag(V)))
  decomposed <- qr(matrix(design, n), tol = 1e-13)
  levels <- data.frame(seq_len(n), matrix(groups, n))
  names(levels) <- paste0("level", seq_along(levels))
  random <- lapply(paste("~ 1 |", names(levels)), stats::as.formula)
  mods <- sqrt(n) * qr.Q(decomposed)
  fit <- function(...) {
    metafor::rma.mv(y / unit, V / unit^2, mods = mods, intercept = FALSE, random = random,
                    data = levels, method = method, ...)
  }
  ours <- fit(sigma2 = variances / unit^2)
  own <- try(fit(sigma2 = ifelse(is.na(held), NA, held / unit^2)), silent = TRUE)
  back <- unit * sqrt(n) * solve(qr.R(decomposed))
  effects <- Map(function(x, level) x[as.character(level), "intrcpt"], metafor::ranef(ours), levels)
  list(
    blup = unit * (stats::fitted(ours) + Reduce(`+`, effects)), coef = back %*% ours$beta,
    coef_se = sqrt(diag(back %*% ours$vb %*% t(back))), height = stats::logLik(ours),
    best = if (inherits(own, "try-error")) NA else stats::logLik(own),
    own = if (inherits(own, "try-error")) NA else unit^2 * own$sigma2
  )
}
