# ashr or ebnm applies our prior, and then fits its own. The objective has the penalty on the null.
function(d, solver, family, weight, scale, mode, sides, free, favour, point) {
  y <- d$y
  se <- d$se
  # Their likelihood is undefined where a weight is 0.
  weight <- proportions(pmax(weight, 1e-12))
  scale[-1][scale[-1] == 0] <- stats::median(se)
  centre <- rep(mode, length(scale))
  g <- switch(family,
    Normals = ashr::normalmix(weight, centre, scale),
    Uniforms = ashr::unimix(weight, centre - scale, centre + scale),
    HalfUniforms = ashr::unimix(weight, centre + pmin(scale, 0), centre + pmax(scale, 0)),
    Laplaces = ebnm::laplacemix(weight, centre, scale),
    Exponentials = ebnm::gammamix(weight, rep(1, length(scale)), scale, centre)
  )
  side <- if (length(sides) == 2) "half" else if (sides > 0) "+" else "-"
  wanted <- if (free) "estimate" else mode
  penalty <- function(g) if (favour > 0) favour * log(g$pi[1]) else 0
  if (solver == "ashr") {
    df <- if (d$kind == "t") d$df[1]
    fit <- ashr::ash(y, se, g = g, fixg = TRUE, df = df, outputlevel = 2)
    found <- list(mean = fit$result$PosteriorMean, sd = fit$result$PosteriorSD, llf = fit$loglik)
    if (mode == 0) found$lfsr <- fit$result$lfsr
    shape <- switch(family, Normals = "normal", Uniforms = "uniform", paste0(side, "uniform"))
    own <- try(ashr::ash(y, se, shape, df = df, mode = wanted, nullweight = favour + 1,
                         prior = "nullbiased", outputlevel = 1), silent = TRUE)
    if (!inherits(own, "try-error")) found$best <- own$loglik + penalty(own$fitted_g)
    return(found)
  }
  solve <- switch(paste0(family, if (point) "!", if (family == "HalfUniforms") side),
    "Normals!" = ebnm::ebnm_point_normal, "Laplaces!" = ebnm::ebnm_point_laplace,
    "Exponentials!" = ebnm::ebnm_point_exponential, Normals = ebnm::ebnm_normal_scale_mixture,
    Uniforms = ebnm::ebnm_unimodal_symmetric, HalfUniformshalf = ebnm::ebnm_unimodal,
    "HalfUniforms+" = ebnm::ebnm_unimodal_nonnegative, "HalfUniforms-" = ebnm::ebnm_unimodal_nonpositive
  )
  output <- c("posterior_mean", "posterior_sd", if (mode == 0) "lfsr", "log_likelihood")
  fit <- solve(y, se, g_init = g, fix_g = TRUE, output = output)
  found <- c(fit$posterior, llf = as.numeric(fit$log_likelihood))
  own <- try(solve(y, se, mode = wanted, output = c("fitted_g", "log_likelihood")), silent = TRUE)
  if (!inherits(own, "try-error")) found$best <- own$log_likelihood + penalty(own$fitted_g)
  found
}
