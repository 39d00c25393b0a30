# Smooths with their bands, or centile curves with their labels.
draw_curves <- function(numbers, variables) {
  layout <- rev(grDevices::n2mfrow(length(numbers$panels)))
  with_par(list(mfrow = layout, mar = c(4, 4, 2, 2.5), oma = c(0, 0, 2, 0)), {
    for (panel in numbers$panels) {
      draw_curve_panel(panel, numbers$labels, variables[[panel$variable]])
    }
    graphics::mtext(numbers$title, outer = TRUE)
  })
}

draw_curve_panel <- function(panel, labels, variable) {
  kept <- !panel$flagged
  ylim <- range(panel$y[kept], panel$curves, panel$band, panel$label_heights)
  end <- max(panel$grid)
  step <- if (length(labels)) 0.03 * diff(range(panel$grid)) else 0
  plot(
    panel$x[kept], panel$y[kept],
    xlim = c(min(panel$grid), end + 3 * step), ylim = ylim, pch = 16, cex = 0.6, col = grey,
    main = panel$title, xlab = panel$variable, ylab = panel$response, xaxt = "n"
  )
  graphics::Axis(if (inherits(variable, c("Date", "POSIXct"))) variable else panel$grid, side = 1)
  if (length(panel$band)) {
    graphics::polygon(
      c(panel$grid, rev(panel$grid)), c(panel$band[, 1], rev(panel$band[, 2])),
      col = grDevices::adjustcolor(blue, 0.25), border = NA
    )
  }
  graphics::matlines(panel$grid, panel$curves, col = blue, lty = 1, lwd = 2)
  if (length(labels)) {
    heights <- panel$label_heights
    graphics::segments(end, panel$curves[nrow(panel$curves), ], end + step, heights, col = grey)
    graphics::text(end + step, heights, labels, pos = 4, offset = 0.2, cex = 0.8, xpd = NA)
  }
  # A discounted row may be far out, so it stands at the edge and leaves the scale alone.
  outliers <- pmin(pmax(panel$y[!kept], ylim[[1]]), ylim[[2]])
  graphics::points(panel$x[!kept], outliers, pch = 16, col = red)
}
