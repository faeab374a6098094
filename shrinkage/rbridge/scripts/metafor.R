function(y, se, design, method, tau2) {
  # metafor's thresholds are absolute, so it works in units of a typical standard error.
  unit <- stats::median(se)
  design <- matrix(design, length(y))
  size <- sqrt(colMeans(design^2))
  fit <- metafor::rma(
    y / unit, sei = se / unit, mods = sweep(design, 2, size, "/"), intercept = FALSE,
    method = if (nzchar(method)) method else "ML", tau2 = if (!nzchar(method)) tau2 / unit^2,
    control = list(
      threshold = 1e-9, tol = 1e-11, maxiter = 5000, stepadj = 0.5,
      tau2.max = 100 + 100 * stats::var(y) / unit^2
    )
  )
  list(
    tau2 = unit^2 * fit$tau2, coef = unit * fit$beta / size, coef_se = unit * fit$se / size,
    blup = unit * metafor::blup(fit)$pred
  )
}
