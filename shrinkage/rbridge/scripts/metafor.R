# metafor's thresholds are absolute, so it gets orthonormal covariates, in units of a typical se.
# With no covariates the target is 0: the data and their mirror image then have the mean 0.
function(y, se, design, method, tau2) {
  unit <- stats::median(se)
  y <- y / unit
  v <- (se / unit)^2
  n <- length(y)
  design <- matrix(design, n)
  p <- ncol(design)
  decomposed <- qr(design, tol = 1e-13)
  data <- if (p) list(yi = y, vi = v, mods = sqrt(n) * qr.Q(decomposed)) else {
    list(yi = c(y, -y), vi = c(v, v), mods = rep(1, 2 * n))
  }
  rma <- function(...) do.call(metafor::rma, c(data, intercept = FALSE, list(...)))
  control <- list(threshold = 1e-10, tol = 1e-11, maxiter = 5000, stepadj = 0.5,
                  tau2.max = 100 + 100 * sum(y^2))
  residuals <- function(t) if (p) stats::lm.wfit(data$mods, y, 1 / (v + t))$residuals else y
  root <- function(f) if (f(0) > 0) stats::uniroot(f, c(0, control$tau2.max), tol = 1e-12)$root else 0
  gain <- 0
  if (method %in% c("ML", "REML")) {
    if (!p) method <- "ML"
    height <- function(t) as.numeric(stats::logLik(rma(method = method, tau2 = t)))
    own <- try(rma(method = method, control = control)$tau2, silent = TRUE)
    # Fisher scoring can stop at a lower peak, or swing. The peak near ours is then sought afresh.
    ours <- tau2 / unit^2
    if (!is.numeric(own) || abs(own - ours) > 1e-6 * (1 + ours)) {
      near <- pmax(ours + c(-0.2, 0.2) * (ours + min(v)), 0)
      near <- c(stats::optimize(height, near, maximum = TRUE, tol = 1e-9)$maximum, near[1])
      near <- near[which.max(sapply(near, height))]
      gain <- if (is.numeric(own)) height(near) - height(own) else NA
      if (!isTRUE(gain < -1e-9)) own <- near
    }
  } else if (method == "moments") {
    own <- root(function(t) sum(residuals(t)^2) / (n - p) - mean(v) - t)
  } else if (p) {
    own <- rma(method = method, control = control)$tau2
  } else if (method == "DL") {
    own <- max(sum(y^2 / v) - n, 0) / sum(1 / v)
  } else {
    own <- root(function(t) sum(y^2 / (v + t)) - n)
  }
  fit <- rma(method = "ML", tau2 = own)
  back <- if (p) unit * sqrt(n) * solve(qr.R(decomposed)) else matrix(0, 0, 1)
  list(
    tau2 = unit^2 * own, coef = back %*% fit$beta, coef_se = sqrt(diag(back %*% fit$vb %*% t(back))),
    blup = unit * metafor::blup(fit)$pred[seq_len(n)], gain = gain,
    llf = sum(stats::dnorm(residuals(own), 0, sqrt(v + own), log = TRUE)) - n * log(unit)
  )
}
