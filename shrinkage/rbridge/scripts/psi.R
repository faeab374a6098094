# Given psi, the posterior means of a block's units, and where one step of EM would move psi.
# The log-likelihood of a unit that holds the value t is a * natural(t) - w * cumulant(t).
function(a, w, psi, poisson, sweeps) {
  n <- length(a)
  natural <- if (poisson) log(pmax(psi, 1e-300)) else psi
  logs <- outer(a, natural) - outer(w, if (poisson) psi else psi^2 / 2)
  if (sweeps == 0) {
    # Units take values in turn, and a number's bits mark the values that are taken.
    sets <- 0:(2^n - 1)
    has <- outer(sets, 2^(seq_len(n) - 1), bitwAnd) > 0
    size <- rowSums(has)
    ways <- function(units) {
      found <- c(0, rep(-Inf, 2^n - 1))
      for (k in seq_len(n)) {
        own <- which(size == k)
        before <- ifelse(has[own, , drop = FALSE], outer(own, 2^(seq_len(n) - 1), "-"), 1)
        terms <- sweep(matrix(found[before], length(own)), 2, logs[units[k], ], "+")
        found[own] <- log_sums(ifelse(has[own, , drop = FALSE], terms, -Inf))
      }
      found
    }
    first <- ways(seq_len(n))
    last <- rev(ways(rev(seq_len(n))))
    chance <- sapply(seq_len(n), function(j) {
      own <- which(!has[, j])
      drop(rowsum(exp(first[own] + logs[size[own] + 1, j] + last[own + 2^(j - 1)] - first[2^n]), size[own]))
    })
    batches <- matrix(c(chance %*% psi, crossprod(chance, a), crossprod(chance, w)), 3 * n, 2)
  } else {
    # Chains swap the values of units that are near in rank, each unit in one pair at a time.
    chains <- 24
    rising <- order(a / w)
    held <- matrix(rank(a / w, ties.method = "first"), n, chains)
    column <- n * (col(held) - 1)
    batches <- 0
    for (sweep in seq_len(2 * sweeps)) {
      near <- rising[order(seq_len(n) + stats::rnorm(n) * n^stats::runif(1))]
      i <- near[seq(1, n - 1, 2)]
      j <- near[seq(2, n, 2)]
      at <- function(units, values) logs[c(units + n * (values - 1))]
      mine <- held[i, ]
      theirs <- held[j, ]
      swap <- stats::rlogis(length(mine)) < at(i, theirs) + at(j, mine) - at(i, mine) - at(j, theirs)
      held[i, ] <- ifelse(swap, theirs, mine)
      held[j, ] <- ifelse(swap, mine, theirs)
      if (sweep > sweeps) {
        holder <- held
        holder[c(held + column)] <- seq_len(n)
        batches <- batches + rbind(matrix(psi[held], n), matrix(a[holder], n), matrix(w[holder], n)) / sweeps
      }
    }
  }
  value <- match(psi, unique(psi))
  moved <- (rowsum(batches[n + seq_len(n), ], value) / rowsum(batches[2 * n + seq_len(n), ], value))[value, ]
  list(mean = batch_means(batches[seq_len(n), ]), psi = batch_means(moved))
}
