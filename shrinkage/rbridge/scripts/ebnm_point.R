function(y, se, model, null, scale, mode, free) {
  normal <- model == "PointNormal"
  solve <- if (normal) ebnm::ebnm_point_normal else ebnm::ebnm_point_laplace
  output <- c("posterior_mean", "posterior_sd", if (!free && mode == 0) "lfsr", "log_likelihood")
  fit <- solve(y, se, mode = if (free) "estimate" else mode, output = output)
  family <- if (normal) ashr::normalmix else ebnm::laplacemix
  g <- family(c(null, 1 - null), c(mode, mode), c(0, if (scale > 0) scale else stats::median(se)))
  ours <- solve(y, se, g_init = g, fix_g = TRUE, output = output)
  shown <- if (ours$log_likelihood > fit$log_likelihood + 1e-6) ours else fit
  c(shown$posterior, llf = shown$log_likelihood, own_llf = fit$log_likelihood)
}
