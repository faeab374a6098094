# The posterior under a given prior, from R's own densities and integrate(). For a prior of atoms,
# mixsqp also weights them afresh, together with a grid.
function(kind, a, b, df, y, se, family, weight, location, scale, shift, grid) {
  density <- function(i, t) switch(kind,
    "t" = stats::dt((a[i] - t) / b[i], df[i]) / b[i],
    "arcsine" = stats::dbinom(a[i], b[i], sin(t)^2),
    "logit" = stats::dbinom(a[i], b[i], stats::plogis(t)),
    "square-root" = stats::dpois(a[i], b[i] * t^2),
    "log" = stats::dpois(a[i], b[i] * exp(pmin(t, 300)))
  )
  ends <- switch(kind, "arcsine" = c(0, pi / 2), "square-root" = c(0, Inf), c(-Inf, Inf))
  component <- function(t, m, s) switch(family,
    Normals = stats::dnorm(t, m, s) / diff(stats::pnorm(ends, m, s)),
    Laplaces = stats::dexp(abs(t - m), 1 / s) / 2,
    Uniforms = stats::dunif(t, m - s, m + s),
    HalfUniforms = stats::dunif(t, min(m, m + s), max(m, m + s))
  )
  sums <- function(i, k) {
    m <- location[k] + shift[i]
    if (scale[k] == 0) return(density(i, m) * (m - y[i])^(0:2))
    steps <- c(-40, -8, -3, -1, 0, 1, 3, 8, 40)
    cuts <- sort(unique(pmin(pmax(c(m + scale[k] * steps, y[i] + se[i] * steps), ends[1]), ends[2])))
    sapply(0:2, function(power) {
      f <- function(t) density(i, t) * component(t, m, scale[k]) * (t - y[i])^power
      piece <- function(low, high) {
        stats::integrate(f, low, high, rel.tol = 1e-8, abs.tol = 0, stop.on.error = FALSE)$value
      }
      sum(mapply(piece, cuts[-length(cuts)], cuts[-1]))
    })
  }
  units <- seq_along(y)
  total <- sapply(units, function(i) sapply(seq_along(weight), sums, i = i) %*% weight)
  offset <- total[2, ] / total[1, ]
  found <- list(
    mean = y + offset, sd = sqrt(pmax(total[3, ] / total[1, ] - offset^2, 0)),
    llf = sum(log(total[1, ]))
  )
  if (length(grid) > 0) {
    table <- t(sapply(units, density, t = c(grid, location)))
    table <- table[, colSums(table) > 0, drop = FALSE]
    best <- mixsqp::mixsqp(table, control = list(verbose = FALSE, tol.svd = 0))$x
    found$best_llf <- sum(log(table %*% best))
  }
  found
}
