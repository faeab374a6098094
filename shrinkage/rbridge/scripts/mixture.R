# ashr refits the weights of given components, and ebnm takes them as they are. Each then also fits
# on its own grid.
function(y, se, solver, family, location, scale, null_weight, weight) {
  start <- if (solver == "ashr") rep(1 / length(scale), length(scale)) else weight
  g <- switch(family,
    uniform = ashr::unimix(start, location - scale, location + scale),
    halfuniform = ashr::unimix(start, location + pmin(scale, 0), location + pmax(scale, 0)),
    ashr::normalmix(start, location, scale)
  )
  control <- list(tol.svd = 0, eps = 1e-12, convtol.sqp = 1e-9)
  if (solver == "ashr") {
    prior <- c(null_weight, rep(1, length(scale) - 1))
    fit <- ashr::ash(y, se, g = g, prior = prior, control = control, outputlevel = 2)
    own <- ashr::ash(y, se, family, mode = location[1], prior = "uniform", outputlevel = 1)
    table <- fit$result
    return(list(
      mean = table$PosteriorMean, sd = table$PosteriorSD, lfsr = table$lfsr, llf = fit$loglik,
      own_llf = own$loglik
    ))
  }
  solve <- switch(family,
    npmle = ebnm::ebnm_npmle, normal = ebnm::ebnm_normal_scale_mixture,
    uniform = ebnm::ebnm_unimodal_symmetric, halfuniform = ebnm::ebnm_unimodal
  )
  output <- c("posterior_mean", "posterior_sd", "log_likelihood")
  fit <- solve(y, se, g_init = g, fix_g = TRUE, output = output)
  own <- if (family == "npmle") solve(y, se) else solve(y, se, mode = location[1])
  list(
    mean = fit$posterior$mean, sd = fit$posterior$sd, llf = fit$log_likelihood,
    own_llf = own$log_likelihood
  )
}
