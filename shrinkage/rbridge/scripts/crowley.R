# Crowley's estimates of the hyperparameters that are NA, and her posterior means: summed over all
# partitions, or from a Gibbs sampler if `sweeps` is not 0.
function(y, v, mu0, sigma0_sq, m, sweeps) {
  n <- length(y)
  w <- 1 / v
  if (is.na(mu0)) mu0 <- sum(w * y) / sum(w)
  if (is.na(sigma0_sq)) sigma0_sq <- sum(w * (y - mu0)^2)
  if (sigma0_sq == 0) sigma0_sq <- 1
  rising <- order(y, v)
  gaps <- diff(y[rising]) / sqrt((v[rising][-1] + v[rising][-n]) / 2)
  log_m <- if (is.na(m)) log(2) * (sum(gaps > 1 + 1e-7) - 1) else log(m)
  kappa <- sigma0_sq / (1 + sigma0_sq)
  x <- y - mu0
  log_factor <- function(size, precision, total) {
    log_m + lgamma(size) - log1p(sigma0_sq) / 2 + kappa * total^2 / precision / 2
  }
  moments <- function(precision, total) {
    mean <- kappa * total / precision
    cbind(mean, mean^2 + kappa / precision)
  }
  if (sweeps == 0) {
    # A set is a number whose bits mark its units. The empty set comes first.
    bits <- 2^(seq_len(n) - 1)
    over_sets <- function(values) Reduce(function(sums, value) c(sums, sums + value), values, 0)
    precision <- over_sets(w)
    total <- over_sets(w * x)
    own <- log_factor(over_sets(rep(1, n)), precision, total)
    all_ways <- numeric(2^n)
    for (set in seq_len(2^n - 1)) {
      members <- bits[bitwAnd(set, bits) > 0]
      first <- members[1] + over_sets(members[-1])
      logs <- own[first + 1] + all_ways[set - first + 1]
      all_ways[set + 1] <- max(logs) + log(sum(exp(logs - max(logs))))
    }
    terms <- (exp(own + rev(all_ways) - all_ways[2^n]) * moments(precision, total))
    batches <- t(sapply(bits, function(bit) colSums(terms[bitwAnd(0:(2^n - 1), bit) > 0, , drop = FALSE])))
    batches <- cbind(c(batches), c(batches))
  } else {
    # Half of the chains start with every unit alone, and half with all together.
    batches <- sapply(1:12, function(chain) {
      label <- if (chain %% 2) seq_len(n) else rep(1, n)
      sums <- lapply(list(1, w, w * x), function(z) vapply(seq_len(n), function(k) sum(z * (label == k)), 0))
      size <- sums[[1]]
      precision <- sums[[2]]
      total <- sums[[3]]
      kept <- 0
      for (sweep in seq_len(2 * sweeps)) {
        for (i in seq_len(n)) {
          k <- label[i]
          size[k] <- size[k] - 1
          precision[k] <- (precision[k] - w[i]) * (size[k] > 0)
          total[k] <- (total[k] - w[i] * x[i]) * (size[k] > 0)
          open <- which(size > 0)
          logs <- c(log_factor(size[open] + 1, precision[open] + w[i], total[open] + w[i] * x[i]) -
                      log_factor(size[open], precision[open], total[open]), log_factor(1, w[i], w[i] * x[i]))
          label[i] <- k <- c(open, which.min(size))[sample.int(length(logs), 1, prob = exp(logs - max(logs)))]
          size[k] <- size[k] + 1
          precision[k] <- precision[k] + w[i]
          total[k] <- total[k] + w[i] * x[i]
        }
        if (sweep > sweeps / 2) kept <- kept + moments(precision[label], total[label])
      }
      kept / (1.5 * sweeps)
    })
  }
  mean <- batch_means(batches[seq_len(n), , drop = FALSE])
  list(
    mean = mu0 + mean[seq_len(n)], mean_se = mean[-seq_len(n)], hyperparams = c(mu0, sigma0_sq, log_m),
    sd = sqrt(pmax(rowMeans(batches[n + seq_len(n), , drop = FALSE]) - mean[seq_len(n)]^2, 0))
  )
}
