# Plots in base graphics. Each returns the table that it drew.

plot.shrinkage <- function(x, type = c("forest", "shrinkage", "oc", "comembership"), ...) {
  table <- x$table[x$kept, , drop = FALSE]
  drawn <- switch(match.arg(type),
    forest = plot_forest(table[order(table[, "estimate"]), , drop = FALSE], ...),
    shrinkage = plot_shrinkage(table, ...),
    oc = plot_oc(oc_curve(x), ...),
    comembership = plot_comembership(comembership(x), order(table[, "estimate"]), ...)
  )
  invisible(drawn)
}

blue <- "#1f5f99"
most_named <- 50

# Call a plotting function with defaults that the user's arguments replace.
draw <- function(f, defaults, ...) {
  given <- list(...)
  do.call(f, c(given, defaults[!names(defaults) %in% names(given)]))
}

name_axis <- function(side, names) {
  if (length(names) <= most_named) graphics::axis(side, seq_along(names), names, las = 2, cex.axis = 0.7)
}

plot_forest <- function(table, ...) {
  height <- seq_len(nrow(table))
  limits <- range(table[, c("lower", "upper", "observed")])
  room <- min(max(nchar(rownames(table), "width")) * 0.35, 10) * (nrow(table) <= most_named)
  old <- graphics::par(mar = pmax(graphics::par("mar"), c(0, room + 1.5, 0, 0)))
  on.exit(graphics::par(old))
  draw(graphics::plot, list(
    x = table[, "observed"], y = height, xlim = limits, pch = 4, col = "grey60", yaxt = "n",
    xlab = "Estimate and 95% interval (x: observed)", ylab = ""
  ), ...)
  graphics::segments(table[, "lower"], height, table[, "upper"], col = blue)
  graphics::points(table[, "estimate"], height, pch = 16, col = blue)
  name_axis(2, rownames(table))
  table
}

plot_shrinkage <- function(table, ...) {
  draw(graphics::plot, list(
    x = table[, "observed"], y = table[, "estimate"], pch = 16, col = blue,
    xlab = "Observed", ylab = "Estimate"
  ), ...)
  graphics::abline(0, 1, lty = 2, col = "grey60")
  table
}

plot_oc <- function(curves, ...) {
  top <- curves[, order(-curves[1, ])[seq_len(min(ncol(curves), 6))], drop = FALSE]
  colours <- grDevices::hcl.colors(ncol(top), "Dark 3")
  draw(graphics::matplot, list(
    x = as.numeric(rownames(top)), y = top, type = "l", lty = 1, col = colours,
    xlab = "Margin", ylab = "P(best by the margin)"
  ), ...)
  graphics::legend("topright", colnames(top), lty = 1, col = colours, bty = "n")
  curves
}

plot_comembership <- function(together, order, ...) {
  together <- together[order, order, drop = FALSE]
  draw(graphics::image, list(
    x = seq_along(order), y = seq_along(order), z = together, zlim = c(0, 1), axes = FALSE,
    col = grDevices::hcl.colors(50, "Blues", rev = TRUE), xlab = "", ylab = ""
  ), ...)
  for (side in 1:2) name_axis(side, rownames(together))
  together
}
