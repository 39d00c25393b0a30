# The pictures that hold a fit against its data.

# An axis that is logarithmic beyond `linear`, if the values reach far beyond.
squeezed_axis <- function(values, linear, title) {
  decades <- log10(max(abs(values), linear, na.rm = TRUE) / linear)
  if (decades < 0.6) {
    return(list(place = identity, title = title))
  }
  step <- ceiling(decades / 4)
  ticks <- c(linear / 2, linear, 10^seq(round(log10(linear)) + step, 100, step))
  list(
    place = function(v) {
      ifelse(abs(v) <= linear, v / linear, sign(v) * (1 + log10(abs(v) / linear) / max(decades, 1)))
    },
    ticks = c(-rev(ticks), 0, ticks),
    title = sprintf("%s (logarithmic beyond %g)", title, linear)
  )
}

draw_axis <- function(side, axis) {
  if (is.null(axis$ticks)) {
    graphics::axis(side)
  } else {
    graphics::axis(side, axis$place(axis$ticks), sprintf("%g", axis$ticks))
  }
}

# Gives each chosen point the nearest place that is in the plot and clear of other labels. It works
# in inches, and returns the labels' boxes: left, bottom, right and top.
label_points <- function(x, y, chosen, names) {
  to <- function(x, y, ...) cbind(graphics::grconvertX(x, ...), graphics::grconvertY(y, ...))
  places <- to(x, y, "user", "inches")
  frame <- to(0:1, 0:1, "npc", "inches")
  obstacles <- t(places[union(chosen, seq(1, length(x), length(x) %/% 5000 + 1)), , drop = FALSE])
  directions <- rbind(c(1, 0), c(-1, 0), c(1, 1), c(-1, 1), c(1, -1), c(-1, -1), c(0, 1), c(0, -1))
  options <- expand.grid(direction = 1:8, gap = seq(4, 148, 12) / 72)
  taken <- matrix(0, 0, 4)
  for (k in seq_along(chosen)) {
    name <- names[[k]]
    size <- c(graphics::strwidth(name, "inches", 0.75), graphics::strheight(name, "inches", 0.75))
    half <- size / 2 + 0.025
    place <- places[chosen[[k]], ]
    boxes <- t(mapply(function(direction, gap) {
      towards <- directions[direction, ]
      centre <- place + towards * (half + gap / sqrt(sum(towards^2)))
      c(centre - half, centre + half)
    }, options$direction, options$gap))
    cost <- options$gap + apply(boxes, 1, function(box) {
      inside <- all(box[1:2] > frame[1, ], box[3:4] < frame[2, ])
      clashes <- colSums(t(taken[, 1:2, drop = FALSE]) < box[3:4]) +
        colSums(t(taken[, 3:4, drop = FALSE]) > box[1:2]) == 4
      covered <- colSums(obstacles > box[1:2] - 0.03 & obstacles < box[3:4] + 0.03) == 2
      if (inside && !any(clashes)) 0.4 * min(sum(covered, na.rm = TRUE), 3) else Inf
    })
    if (!is.finite(min(cost))) next
    box <- boxes[which.min(cost), ]
    taken <- rbind(taken, box)
    centre <- to(box[[1]] + half[[1]], box[[2]] + half[[2]], "inches", "user")
    graphics::text(centre, name, cex = 0.75)
    if (options$gap[[which.min(cost)]] > min(options$gap)) {
      ends <- rbind(place, pmin(pmax(place, box[1:2]), box[3:4]))
      graphics::lines(to(ends[, 1], ends[, 2], "inches", "user"), col = grey, lwd = 0.5)
    }
  }
  invisible(taken)
}

draw_outliers <- function(numbers) {
  limit <- numbers$leverage_cutoff
  up <- squeezed_axis(numbers$residual, 5, "standardised residual")
  across <- list(place = identity, title = "row, in order")
  x <- seq_along(numbers$residual)
  if (!is.null(limit)) {
    across <- squeezed_axis(numbers$leverage, 2 * ceiling(limit), "robust distance")
    x <- across$place(numbers$leverage)
    limit <- across$place(limit)
  }
  y <- up$place(numbers$residual)
  cutoffs <- up$place(c(-1, 1) * numbers$residual_cutoff)
  scatter(
    x, y, numbers$flagged,
    xlim = grDevices::extendrange(c(x, limit), f = 0.03),
    ylim = grDevices::extendrange(c(y, cutoffs), f = 0.03),
    xaxt = "n", yaxt = "n", xlab = across$title, ylab = up$title,
    main = sprintf("Outliers: %d of %d rows flagged", sum(numbers$flagged), length(y))
  )
  draw_axis(1, across)
  draw_axis(2, up)
  graphics::abline(h = cutoffs, v = limit, col = grey, lty = 2)
  worst <- numbers$worst + 1
  label_points(x, y, worst, strtrim(numbers$labels[worst], 24))
}

draw_band <- function(x, lower, upper, colour = "grey88") {
  graphics::polygon(c(x, rev(x)), c(lower, rev(upper)), col = colour, border = NA)
}

draw_qq <- function(numbers) {
  linear <- 2 * ceiling(max(numbers$upper) / 2)
  up <- squeezed_axis(numbers$observed, linear, "standardised residual")
  y <- lapply(numbers[c("observed", "expected", "lower", "upper")], up$place)
  scatter(
    numbers$expected, y$observed, logical(length(y$observed)),
    ylim = range(y), yaxt = "n", ylab = up$title, main = paste0("Q-Q plot", numbers$note),
    xlab = sprintf("quantile of the fitted %s law, with a pointwise 95%% band", numbers$law),
    panel.first = {
      draw_band(numbers$expected, y$lower, y$upper)
      graphics::lines(numbers$expected, y$expected, col = grey)
    }
  )
  draw_axis(2, up)
}

draw_predictive <- function(numbers) {
  pale <- grDevices::adjustcolor(blue, 0.3)
  graphics::matplot(
    numbers$grid, numbers$replicated,
    type = "l", lty = 1, col = pale, ylim = c(0, 1.15 * max(numbers$observed, numbers$replicated)),
    main = paste0("Predictive check", numbers$note), xlab = numbers$response, ylab = "density"
  )
  graphics::lines(numbers$grid, numbers$observed, lwd = 2.5)
  graphics::legend(
    "topright", c("the data", "simulated from the fit"),
    col = c("black", pale), lwd = c(2.5, 1), bty = "n", cex = 0.9
  )
}

draw_line <- function(numbers) {
  levels <- numbers$levels
  grid <- numbers$grid
  beyond <- numbers$beyond
  count <- max(length(numbers$curves), 1)
  colours <- if (length(numbers$curves)) curve_colours[seq_len(count)] else "black"
  # The levels of a factor have their curves side by side.
  aside <- (seq_len(count) - (count + 1) / 2) * 0.7 / count
  curve <- numbers$curve_of + 1
  # A fixed spread within each level leaves the user's random numbers alone.
  jitter <- 0.4 * ((seq_along(beyond) * 0.618034) %% 1 - 0.5) / count + aside[curve]
  x <- numbers$x + if (is.null(levels)) 0 else jitter
  plain <- if (length(numbers$curves)) colours[curve] else blue
  plot(
    x[!beyond], numbers$y[!beyond],
    pch = 16, cex = 0.7,
    col = grDevices::adjustcolor(ifelse(numbers$flagged, red, plain)[!beyond], 0.7),
    xlim = range(x, grid), ylim = range(numbers$y, numbers$band),
    xaxt = if (is.null(levels)) "s" else "n",
    main = paste0("The fit, with its 95% interval", numbers$note),
    xlab = numbers$predictor, ylab = numbers$response,
    sub = if (any(beyond)) "a cross is further out than shown"
  )
  graphics::points(x[beyond], numbers$y[beyond], pch = 4, col = red)
  if (!is.null(levels)) graphics::axis(1, seq_along(levels) - 1, levels)
  for (j in seq_len(count)) {
    band <- numbers$band[(j - 1) * length(grid) + seq_along(grid), , drop = FALSE]
    if (is.null(levels)) {
      draw_band(grid, band[, 2], band[, 3], grDevices::adjustcolor(colours[[j]], 0.15))
      graphics::lines(grid, band[, 1], lwd = 2, col = colours[[j]])
    } else {
      graphics::segments(
        grid + aside[[j]], band[, 2],
        y1 = band[, 3], lwd = 2.5, col = colours[[j]]
      )
      graphics::points(grid + aside[[j]], band[, 1], pch = 21, bg = "white", col = colours[[j]])
    }
  }
  if (length(numbers$curves)) {
    graphics::legend("topleft", numbers$curves, col = colours, lwd = 2, bty = "n", cex = 0.8)
  }
}

draw_calibration <- function(numbers) {
  plot(
    numbers$expected, numbers$observed,
    pch = 16, col = blue, ylim = range(numbers$band, numbers$observed),
    main = paste("Calibration of", numbers$response), xlab = paste("fitted", numbers$measure),
    ylab = "observed", sub = "with the range that chance allows 95% of the time",
    panel.first = {
      graphics::segments(
        numbers$expected, numbers$band[, 1],
        y1 = numbers$band[, 2], col = "grey85", lwd = 5
      )
      graphics::abline(0, 1, col = grey)
    }
  )
}

draw_rootogram <- function(numbers) {
  top <- sqrt(numbers$expected)
  bottom <- top - sqrt(numbers$observed)
  sides <- outer(numbers$counts, c(-0.425, 0.425) * numbers$width, `+`)
  plot(
    numbers$counts, top,
    type = "o", pch = 16, cex = 0.6, col = red, xlim = range(sides), ylim = range(0, top, bottom),
    main = paste0("Rootogram", numbers$note), xlab = numbers$response,
    ylab = "square root of the number of rows",
    sub = "The observed bars hang from the expected curve",
    panel.first = {
      pale <- grDevices::adjustcolor(blue, 0.5)
      graphics::rect(sides[, 1], bottom, sides[, 2], top, col = pale, border = NA)
      graphics::abline(h = 0, col = grey)
    }
  )
}
