function(counts) {
  list(shares = edgeR::goodTuringProportions(counts), unseen = edgeR::goodTuring(counts)$P0)
}
