# Good-Turing estimates: edgeR's Simple Good-Turing, or the two plainer ones from their formulas.
function(counts, method) {
  n <- sum(counts)
  if (method == "Add a half") {
    shares <- (counts + 0.5) / (n + length(counts) / 2)
    return(list(shares = shares, hyperparams = sum(shares[counts == 0])))
  }
  seen_times <- function(k) vapply(k, function(x) sum(counts == x), 0)
  if (method == "Turing") {
    shares <- (counts + 1) * seen_times(counts + 1) / seen_times(counts) / n
    return(list(shares = shares, hyperparams = seen_times(1) / n))
  }
  k <- sort(unique(counts[counts > 0]))
  width <- (c(k[-1], 2 * max(k) - k[length(k) - 1]) - c(0, k[-length(k)])) / 2
  slope <- stats::coef(stats::lm(log(seen_times(k) / width) ~ log(k)))[[2]]
  list(shares = edgeR::goodTuringProportions(counts), hyperparams = c(edgeR::goodTuring(counts)$P0, slope))
}
