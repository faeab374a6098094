# The hierarchical model in JAGS, on standardised data. Each prior is a table of its quantiles at normal
# `scores`, and an observed Poisson zero supplies the density of a score. A flat prior on an sd is one
# on its score with the density exp(log sd). `line` is the likelihood of row r, given its value t[r].
# `groups` numbers each unit's effects, and `crossed` each row's. An sd is `held` unless that is negative.
function(line, data, design, offset, adjusters, unit, groups, crossed, held, scores, means, log_taus, flat, start,
         ends, draws) {
  n <- max(unit)
  design <- matrix(design, n)
  adjusters <- cbind(matrix(adjusters, length(unit)), 0)
  groups <- matrix(groups, n)
  depth <- ncol(groups)
  effects <- paste0(" + sd[", 1 + seq_len(depth), "] * u[groups[i, ", seq_len(depth), "]]", collapse = "")
  crossed <- matrix(crossed, length(unit))
  across <- seq_len(ncol(crossed))
  taken_out <- paste(sprintf(" + sd[%d] * u[crossed[r, %d]]", 1 + depth + across, across), collapse = "")
  turned <- c("centre[i]", "own[i]", "left[i]")
  if (!is.null(data$cov)) {
    # Along the covariance's eigenvectors, both the errors and the units' own parts are independent.
    axes <- eigen(matrix(data$cov, n), symmetric = TRUE)
    data <- list(y = drop(data$y %*% axes$vectors), se = sqrt(pmax(axes$values, 1e-16)), axes = axes$vectors)
    turned <- c("inprod(axes[, i], centre)", "inprod(axes[i, ], own)", "inprod(axes[i, ]^2, left)")
  }
  normal <- sprintf("
      along[i] <- %s
      y[i] ~ dnorm(along[i], 1 / (se[i]^2 + sd[1]^2))
      own[i] <- y[i] + (along[i] - y[i]) / (1 + (sd[1] / se[i])^2)
      left[i] <- 1 / (1 / se[i]^2 + 1 / sd[1]^2)
      theta[i] <- %s
      variance[i] <- %s", turned[1], turned[2], turned[3])
  model <- paste("model {
    for (k in 1:p) {
      score[k] ~ dnorm(0, 1)
      beta[k] <- interp.lin(score[k], scores, means)
    }
    for (k in 1:q) { slope[k] ~ dnorm(0, 1e-6) }
    for (k in 1:levels) {
      sd_score[k] ~ dunif(-30, 30)
      sd[k] <- ifelse(held[k] < 0, exp(interp.lin(sd_score[k], scores, log_taus)), held[k])
      zeros[k] ~ dpois(500 + ifelse(flat && held[k] < 0, -log(max(sd[k], 1e-300)), sd_score[k]^2 / 2))
    }", if (length(held) > 1) "for (g in 1:count) { u[g] ~ dnorm(0, 1) }", "
    for (i in 1:n) {
      centre[i] <- offset[i] + inprod(design[i, ], beta)", if (depth) effects, if (nzchar(line)) "
      # The inverse distribution function cuts the normal to the range, and keeps it uncentred.
      own[i] ~ dnorm(0, 1)
      below[i] <- phi((ends[1] - centre[i]) / sd[1])
      inside[i] <- phi((ends[2] - centre[i]) / sd[1]) - below[i]
      cut[i] <- probit(min(max(below[i] + inside[i] * phi(own[i]), 1e-300), 1 - 1e-16))
      theta[i] <- min(max(centre[i] + sd[1] * ifelse(inside[i] < 1, cut[i], own[i]), ends[1]), ends[2])
      variance[i] <- 0" else normal, "
    }
    # A cut normal's likelihood does not vanish as its mean leaves the range, so the prior does.
    middle <- inprod(average, beta)
    zero ~ dpois(1e-9 + (middle - min(max(middle, ends[1]), ends[2]))^2 / 2)", if (nzchar(line)) paste("
    for (r in 1:rows) { t[r] <- theta[unit[r]] + inprod(adjusters[r, ], slope)", taken_out, "}"), line, "}")
  data <- c(data, list(
    design = design, offset = offset, adjusters = adjusters, unit = unit, groups = groups, n = n, p = ncol(design),
    q = ncol(adjusters), rows = length(unit), levels = length(held), count = max(groups, crossed, 0),
    crossed = crossed, held = held,
    scores = scores, means = means, log_taus = log_taus, flat = flat, zeros = numeric(length(held)),
    zero = 0, ends = ends, average = colMeans(design)
  ))
  data <- data[vapply(names(data), function(x) grepl(paste0("\\b", x, "\\b"), model), TRUE)]
  batches <- sapply(1:16, function(chain) {
    text <- textConnection(model)
    on.exit(close(text))
    inits <- list(sd_score = start, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
    sampler <- rjags::jags.model(text, data, inits, n.adapt = draws / 4, quiet = TRUE)
    found <- rjags::jags.samples(sampler, c("theta", "variance", "beta", "sd"), draws, progress.bar = "none")
    found <- lapply(found, matrix, ncol = draws)
    c(rowMeans(found$theta), rowMeans(found$theta^2 + found$variance), found$beta, found$sd)
  })
  theta <- batches[seq_len(n), , drop = FALSE]
  rest <- function(skip, count) array(batches[2 * n + skip + seq_len(count * draws), ], c(count, draws, 16))
  variance <- batches[n + seq_len(n), , drop = FALSE] - 2 * rowMeans(theta) * theta + rowMeans(theta)^2
  list(mean = batch_means(theta), variance = batch_means(variance),
       beta = rest(0, ncol(design)), sd = rest(ncol(design) * draws, (nrow(batches) - 2 * n) / draws - ncol(design)))
}
