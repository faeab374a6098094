# What every script may use. A data set `d` has the `kind` of likelihood; its columns `a`, `b` and
# `df`; and `y` and `se`, which say about where each unit's likelihood lies.

log_density <- function(d, i, t) switch(d$kind,
  "normal" = stats::dnorm(d$a[i], t, d$b[i], log = TRUE),
  "t" = stats::dt((d$a[i] - t) / d$b[i], d$df[i], log = TRUE) - log(d$b[i]),
  "arcsine" = , "logit" = stats::dbinom(d$a[i], d$b[i], forward(d, t), log = TRUE),
  stats::dpois(d$a[i], d$b[i] * forward(d, t), log = TRUE)
)

forward <- function(d, t) switch(d$kind,
  "arcsine" = sin(t)^2, "logit" = stats::plogis(t), "square-root" = t^2, "log" = exp(pmin(t, 300)), t
)

ends_of <- function(d) switch(d$kind, "arcsine" = c(0, pi / 2), "square-root" = c(0, Inf), c(-Inf, Inf))

# Gauss-Legendre nodes on (0, 1), from the eigenvectors of the Jacobi matrix.
legendre <- local({
  jacobi <- diag(0, 10)
  jacobi[cbind(2:10, 1:9)] <- 1:9 / sqrt(4 * (1:9)^2 - 1)
  found <- eigen(jacobi, symmetric = TRUE)
  list(x = (1 + found$values) / 2, w = found$vectors[1, ]^2)
})

row_max <- function(x) x[cbind(seq_len(nrow(x)), max.col(x, "first"))]

# Integrate exp(log_prior(t)) times the likelihood of units `i`, on panels between rows of `cuts`.
# The columns are the log of the mass, and the means of t - y, of its square, and of the user's value.
on_panels <- function(d, i, cuts, log_prior) {
  cuts <- matrix(cuts[order(row(cuts), cuts)], nrow(cuts), byrow = TRUE)
  panel <- rep(seq_len(ncol(cuts) - 1), length(legendre$x))
  node <- rep(seq_along(legendre$x), each = ncol(cuts) - 1)
  width <- cuts[, panel + 1, drop = FALSE] - cuts[, panel, drop = FALSE]
  t <- cuts[, panel, drop = FALSE] + width * rep(legendre$x[node], each = nrow(cuts))
  logs <- log_density(d, i, t) + log_prior(t) + log(width * rep(legendre$w[node], each = nrow(cuts)))
  logs[width == 0 | is.na(logs)] <- -Inf
  top <- pmax(row_max(logs), -1e300)
  mass <- exp(logs - top)
  total <- pmax(rowSums(mass), 1e-300)
  gap <- t - d$y[i]
  sums <- cbind(rowSums(mass * gap), rowSums(mass * gap^2), rowSums(mass * forward(d, t)))
  cbind(top + log(total), sums / total)
}

steps <- c(-rev(c(1, 2.5, 5, 9, 18, 40)), 0, 1, 2.5, 5, 9, 18, 40)

# Those four columns for components of a `family`, with the locations `m` and the scales `s`.
components <- function(d, i, family, m, s) {
  y <- d$y[i]
  se <- d$se[i]
  kept <- s^2 / (s^2 + se^2)
  if (d$kind == "normal" && family == "Normals") {
    gap <- (1 - kept) * (m - y)
    return(cbind(stats::dnorm(y, m, sqrt(s^2 + se^2), log = TRUE), gap, gap^2 + kept * se^2, y + gap))
  }
  ends <- ends_of(d)
  at <- pmin(pmax(m, ends[1]), ends[2])
  found <- cbind(log_density(d, i, at), at - y, (at - y)^2, forward(d, at))
  for (rows in split(which(s != 0), seq_len(sum(s != 0)) %/% 2000)) {
    centre <- m[rows]
    scale <- s[rows]
    support <- switch(family,
      Uniforms = list(centre - scale, centre + scale),
      HalfUniforms = list(centre + pmin(scale, 0), centre + pmax(scale, 0)),
      Exponentials = list(centre, Inf), as.list(ends)
    )
    # A normal is cut to the range. One whose centre lies below it has its mass in the upper tail.
    inside <- function() {
      low <- (ends[1] - centre) / scale
      high <- (ends[2] - centre) / scale
      near <- stats::pnorm(ifelse(low > 0, -low, high), log.p = TRUE)
      near + log1p(-exp(stats::pnorm(ifelse(low > 0, -high, low), log.p = TRUE) - near))
    }
    log_prior <- function(t) switch(family,
      Normals = stats::dnorm(t, centre, scale, log = TRUE) - inside(),
      Laplaces = -abs(t - centre) / scale - log(2 * scale),
      Exponentials = -(t - centre) / scale - log(scale),
      -log(support[[2]] - support[[1]])
    )
    # Where the prior and the data disagree, their product peaks between them, or at an end.
    peak <- pmin(pmax(centre + kept[rows] * (y[rows] - centre), ends[1]), ends[2])
    near <- pmin(pmax(y[rows], support[[1]]), support[[2]])
    sharp <- se[rows] / pmax(abs(near - y[rows]) / se[rows], 1)
    cuts <- cbind(centre + outer(scale, steps), near + outer(sharp, steps),
                  peak + outer(sqrt(kept[rows]) * se[rows], c(-9, -4, -1.5, 0, 1.5, 4, 9)))
    found[rows, ] <- on_panels(d, i[rows], pmin(pmax(cuts, support[[1]]), support[[2]]), log_prior)
  }
  found
}

# The integrals of every unit under every component, as four matrices of units by components.
all_pairs <- function(d, family, m, s) {
  n <- length(d$y)
  spread <- function(x) if (is.matrix(x)) as.vector(x) else rep(x, each = n)
  s <- spread(s)
  found <- components(d, rep_len(seq_len(n), length(s)), family, rep_len(spread(m), length(s)), s)
  lapply(1:4, function(k) matrix(found[, k], n))
}

log_sums <- function(logs) row_max(logs) + log(rowSums(exp(logs - row_max(logs))))

# Bayes's rule within each `mixture`, whose results are averaged with the probabilities `share`.
posterior <- function(d, pairs, weight, mixture = 1, share = 1) {
  n <- length(d$y)
  weight <- if (is.matrix(weight)) weight else matrix(weight, n, length(weight), byrow = TRUE)
  mixture <- rep_len(mixture, ncol(weight))
  logs <- pairs[[1]] + log(weight)
  for (k in seq_along(share)) {
    own <- mixture == k
    total <- log_sums(logs[, own, drop = FALSE])
    llf <- sum(total - log(rowSums(weight[, own, drop = FALSE])))
    logs[, own] <- logs[, own] - total + log(share[k])
  }
  means <- sapply(pairs[2:4], function(x) rowSums(exp(logs) * x))
  dim(means) <- c(n, 3)
  list(mean = d$y + means[, 1], sd = sqrt(pmax(means[, 2] - means[, 1]^2, 0)), user = means[, 3],
       llf = llf, shares = exp(logs))
}

under <- function(d, family, weight, m, s) posterior(d, all_pairs(d, family, m, s), weight)[1:4]

# EM for the weights of components. `favour` counts units that only the first can explain.
best_weights <- function(logs, weight, favour = 0, rounds = 400) {
  top <- row_max(logs)
  table <- exp(logs - top)
  for (round in seq_len(rounds)) {
    weight <- weight * drop(crossprod(table, 1 / (table %*% weight)))
    weight[1] <- weight[1] + favour
    weight <- weight / sum(weight)
  }
  sum(top + log(table %*% weight)) + if (favour > 0) favour * log(weight[1]) else 0
}

# The mean of each row of batches, and then its standard error.
batch_means <- function(batches) c(rowMeans(batches), apply(batches, 1, stats::sd) / sqrt(ncol(batches)))
