# Auto's posterior under its average of priors, and its likelihood under the heaviest candidate.
function(d, weight, centre, scale, doubt, mixture, share, best_weight, best_centre, best_scale, modes) {
  table <- function(x) matrix(x, length(d$y))
  normal <- d$kind == "normal"
  # Under normal errors the error of a centre moves the posterior; otherwise it widens the prior.
  pairs <- all_pairs(d, "Normals", table(centre), sqrt(table(scale^2 + doubt * !normal)))
  if (normal) pairs[[3]] <- pairs[[3]] + table(doubt) * (d$se^2 / (d$se^2 + table(scale)^2))^2
  found <- posterior(d, pairs, table(weight), mixture, share)[1:3]
  found$llf <- under(d, "Normals", table(best_weight), table(best_centre), table(best_scale))$llf
  modes <- matrix(modes, 3)
  mean <- sum(modes[1, ] * modes[2, ])
  c(found, list(hyperparams = c(mean, sum(modes[1, ] * (modes[3, ] + (modes[2, ] - mean)^2)))))
}
