# The linear rules, from the equations in their papers. Each returns its estimates and hyperparameters.
james_stein <- function(y, v, design, block, positive, offset, limit) {
  design <- matrix(design, length(y))
  found <- list(estimates = y)
  for (rows in split(seq_along(y), block)) {
    w <- 1 / v[rows]
    x <- design[rows, , drop = FALSE]
    fit <- stats::lm.wfit(x, y[rows], w, tol = 1e-13)
    leverage <- if (ncol(x)) rowSums(qr.Q(fit$qr)^2) else 0
    free <- length(rows) - ncol(x)
    squares <- sum(w * fit$residuals^2)
    b <- min((free - offset) / squares, if (positive) 1 else Inf)
    move <- b * fit$residuals
    if (limit < 1) {
      # D leaves the share 1 - limit of the savings unmade.
      lost <- function(D) {
        f <- function(u) (1 - D / sqrt((free - 2) * u))^2 * stats::dbeta(u, 1.5, (free - 1) / 2)
        stats::integrate(f, min(D^2 / (free - 2), 1), 1, rel.tol = 1e-10)$value - (1 - limit)
      }
      D <- if (limit > 0) stats::uniroot(lost, c(0, sqrt(free - 2)), f.lower = limit, tol = 1e-12)$root else 0
      longest <- D * (free - offset) * sqrt(pmax(1 - leverage, 0) / (w * (free - 2) * squares))
      move <- sign(move) * pmin(abs(move), longest)
    }
    found$estimates[rows] <- y[rows] - move
    found$hyperparams <- c(found$hyperparams, fit$coefficients, b)
  }
  c(found, tau2 = v[1] * max(1 / b - 1, 0))
}

# The largest root of `f` below `high`, or else `low`.
last_root <- function(f, low, high) {
  grid <- low + (high - low) * exp(seq(0, -36, length.out = 1500))
  k <- Position(function(x) f(x) > 0, grid)
  if (is.na(k)) low else if (k == 1) high else stats::uniroot(f, grid[k - 0:1], tol = 1e-15 * (high - low))$root
}

# The least of `f` on [0, Inf), whose dips are as wide as `v` allows.
least <- function(f, v, furthest) {
  grid <- c(0, exp(seq(log(min(v) / 100), log(100 * max(furthest, v)), length.out = 400)))
  k <- which.min(sapply(grid, f))
  near <- grid[pmin(pmax(k + c(-1, 1), 1), length(grid))]
  tried <- c(near[1], stats::optimize(f, near, tol = 1e-11 * near[2])$minimum)
  tried[which.min(sapply(tried, f))]
}

efron_morris <- function(y, v) {
  tau2 <- least(function(A) sum(log(A + v) + y^2 / (A + v)), v, max(y^2))
  each <- function(own) {
    equation <- function(A) sum((y^2 - v - A) / (A + v)^2) - 2 / (A + own)
    A <- last_root(equation, -min(v) * (1 - 1e-13), tau2)
    k <- sum(((A + own) / (A + v))^2)
    min(max((k - 2) / (k + 2) * own / (A + own), 0), 1)
  }
  list(estimates = y * (1 - sapply(v, each)), hyperparams = tau2)
}

sure <- function(y, v, free, monotone) {
  credit <- if (free) 1 else 1 - 1 / length(y)
  target <- function(b) if (free) sum(b^2 * y) / sum(b^2) else mean(y)
  if (!monotone) {
    risk <- function(t) sum((b <- v / (v + t))^2 * (y - target(b))^2 - 2 * credit * b * v)
    tau2 <- least(risk, v, diff(range(y))^2)
    b <- v / (v + tau2)
    return(list(estimates = y - b * (y - target(b)), hyperparams = c(target(b), tau2)))
  }
  tie <- match(signif(v, 9), sort(unique(signif(v, 9))))
  m <- mean(y)
  for (round in 1:5000) {
    # Neighbours are pooled until the factors rise with the variance.
    pool <- seq_len(max(tie))
    repeat {
      b <- drop(credit * rowsum(v, pool[tie]) / rowsum((y - m)^2, pool[tie]))
      if (!length(wrong <- which(diff(b) < 0))) break
      pool <- pool - (pool > wrong[1])
    }
    b <- pmin(b, 1)[pool[tie]]
    if (abs(target(b) - m) < 1e-12 * sqrt(stats::var(y) + min(v))) break
    m <- target(b)
  }
  list(estimates = y - b * (y - m), hyperparams = m)
}

group_linear <- function(y, v, bins, count) {
  n <- length(y)
  b_of <- function(i) {
    credit <- (length(i) - 1) * mean(v[i]) - 2 * max(v[i])
    if (credit > 1e-9 * sum(v[i])) min(credit / sum((y[i] - mean(y[i]))^2), 1) else 0
  }
  risk <- function(i) {
    b <- b_of(i)
    squares <- (y[i] - mean(y[i]))^2
    slope <- if (b > 0 && b < 1) 4 * b * sum(v[i] * squares) / sum(squares) else 0
    sum(v[i] * (1 - 2 * b * (1 - 1 / length(i))) + b^2 * squares) + slope
  }
  logs <- log(v / min(v))
  even <- function(k) split(seq_len(n), pmax(ceiling((logs - 1e-9) * k / max(logs, 1e-300)), 1))
  total <- function(parts) sum(sapply(parts, risk))
  slack <- 1e-9 * sum(v)
  if (bins == "sure") {
    choices <- lapply(seq_len(ceiling(n^(1 / 3) / 0.8)), even)
    risks <- sapply(choices, total)
    parts <- choices[[which(risks <= min(risks) + slack)[1]]]
  } else if (bins == "dynamic") {
    rising <- order(v)
    ends <- c(0, which(diff(logs[rising]) > 1e-9), n)
    best <- list(list(risk = 0, parts = list()))
    for (j in seq_along(ends)[-1]) {
      best[[j]] <- list(risk = Inf)
      for (k in which(ends[j] - ends >= floor(n^(2 / 3)))) {
        own <- rising[(ends[k] + 1):ends[j]]
        tried <- best[[k]]$risk + risk(own)
        if (tried < best[[j]]$risk - slack / 10) best[[j]] <- list(risk = tried, parts = c(best[[k]]$parts, list(own)))
      }
    }
    parts <- best[[length(ends)]]$parts
  } else {
    parts <- even(if (bins == "log") floor(n^(1 / 3)) else count)
  }
  estimates <- y
  for (i in parts) estimates[i] <- y[i] - b_of(i) * (y[i] - mean(y[i]))
  list(estimates = estimates, hyperparams = c(mean(y), length(parts)))
}

double_shrinkage <- function(y, squares, n) {
  seen <- n > 1
  average <- mean(squares[seen])
  squares[!seen] <- average
  share <- function(noise, x) min(mean(noise) / mean((x - mean(x))^2), 1)
  b <- share(squares / n, y)
  b_variance <- share((2 * squares^2 / (n + 1))[seen], squares[seen])
  list(estimates = y - b * (y - mean(y)), variances = squares - b_variance * (squares - average),
       hyperparams = c(mean(y), b, average, b_variance))
}

function(rule, ...) get(rule)(...)
