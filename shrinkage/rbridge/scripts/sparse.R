# The posterior under a sparse prior, and R's own search for the best prior of that family.
function(d, model, family, weight, scale, mode, sides, free, favour) {
  typical <- stats::median(d$se)
  reach <- 2 * max(abs(d$y - mode), typical)
  if (model == "Horseshoe") {
    # These normals stand for the integral over the log of lambda.
    sds <- typical * exp(seq(-16, log(reach / typical) + 14, 0.3))
    weights <- function(s) {
      own <- 0.3 / pi / cosh(log(sds / s))
      own + c(1 - sum(own), 0 * own[-1])
    }
    found <- under(d, "Normals", weights(scale), mode, sds)
    best_at <- function(mode) {
      logs <- all_pairs(d, "Normals", mode, sds)[[1]]
      llf <- function(x) sum(log_sums(sweep(logs, 2, log(weights(exp(x))), "+")))
      scan <- seq(log(min(scale, typical / 10 / length(d$y))), log(reach), length.out = 30)
      top <- pmin(pmax(which.max(sapply(scan, llf)) + c(-1, 1), 1), 30)
      stats::optimize(llf, scan[top], maximum = TRUE)$objective
    }
  } else {
    found <- under(d, family, weight, mode, scale)
    grid <- exp(seq(log(min(d$se) / 5), log(reach), length.out = 24))
    best_at <- if (model == "AdaptiveShrinkage") function(mode) {
      own <- c(scale, grid %o% sides)
      start <- 0.99 * c(weight, numeric(length(own) - length(weight))) + 0.01 / length(own)
      best_weights(all_pairs(d, family, mode, own)[[1]], start, favour)
    } else function(mode) {
      llf <- function(x) {
        logs <- all_pairs(d, family, mode, c(0, exp(x)))[[1]]
        mixed <- function(p) sum(log_sums(sweep(logs, 2, log(c(p, 1 - p)), "+")))
        max(stats::optimize(mixed, 0:1, maximum = TRUE, tol = 1e-7)$objective, colSums(logs))
      }
      top <- pmin(pmax(which.max(sapply(log(grid), llf)) + c(-1, 1), 1), length(grid))
      stats::optimize(llf, log(grid[top]), maximum = TRUE)$objective
    }
  }
  modes <- mode + if (free) c(0, typical * c(-1, 1) %o% c(0.1, 0.5)) else 0
  if (free) modes <- c(modes, stats::quantile(d$y, c(0.25, 0.5, 0.75)))
  found$objective <- found$llf + if (favour > 0) favour * log(weight[1]) else 0
  c(found, best = max(sapply(modes, best_at)))
}
