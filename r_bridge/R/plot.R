#' Plot a fit
#'
#' @param x A fit made by [sph_lm()].
#' @param kind What to draw. The default is `"smooths"` if the formula has any, and else `"coef"`.
#'   * `"coef"`: means with 50% and 95% intervals. Slopes of very different sizes are rescaled, and
#'     their own values are printed beside them.
#'   * `"inclusion"`: inclusion probabilities.
#'   * `"outliers"`: standardised residuals against robust distances, with both cut-offs.
#'   * `"qq"`: the ordinary rows' residuals against the fitted error law.
#'   * `"calibration"`: under a `family`, the observed mean in bins of the fitted one.
#'   * `"rootogram"`: how many rows have each count, beside how many the fit expects.
#'   * `"predictive"`: the response's density, beside those of data simulated from the fit.
#'   * `"line"`: the fit and its 95% interval along one predictor, with the others held at their
#'     medians or commonest levels. Each row keeps its residual.
#'   * `"smooths"`: each curve with its 95% band and partial residuals.
#'   * `"groups"`: each level's effects with 95% intervals, in order, and outlying ones marked.
#'   * `"forest"`: the studies of a meta-analysis, their mean effect, and the interval for a new
#'     study's true effect.
#'   * `"forecast"`: each series with its forecast, and 80% and 95% intervals.
#'   * `"residuals"`, `"trace"`, or `"loss"`: the learned loss, beside least squares and median
#'     regression.
#' @param terms The coefficients to show, for `"coef"`, `"inclusion"` and `"trace"`. By default,
#'   the leading slopes. For `"line"`, one predictor; by default the first. For `"groups"`, one
#'   grouping. For `"smooths"`, the curves. For `"forecast"`, the series.
#' @param by For `"line"`, another predictor, with a curve for each of its levels.
#' @param ... Not used.
#' @param h,newdata,original_scale For `"forecast"`, as in [forecast.sph_lm()].
#' @return `x`, invisibly.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' plot(fit)
#' plot(fit, "outliers")
#' plot(fit, "line", terms = "Water.Temp")
#' plot(fit, "trace", terms = "Air.Flow")
#' @export
plot.sph_lm <- function(x, kind = NULL, terms = NULL, by = NULL, ..., h = NULL, newdata = NULL,
                        original_scale = FALSE) {
  refuse_extras("plot()", ...)
  is_forecast <- identical(kind, "forecast") && is.null(by)
  if (!is_forecast && !identical(list(h, newdata, original_scale), list(NULL, NULL, FALSE))) {
    refuse("h, newdata and original_scale are for the 'forecast' plot.")
  }
  if (!is.null(terms)) {
    if (!is.character(terms) || !length(terms)) refuse("terms must name at least one coefficient.")
    terms <- I(unname(terms))
  }
  if (is.null(kind)) kind <- ask_about(x, "usual_kind", terms = terms)
  numbers <- if (is_forecast) {
    ask_about(
      x, "fan",
      future = future_for_python(x, h, newdata), terms = terms,
      original_scale = plain_value(original_scale, "original_scale")
    )
  } else if (identical(kind, "line") && !made_in_python(x)) {
    refuse_lags(x, "The 'line' plot")
    ask_about(x, "line", profile = line_profile(x, terms, plain_value(by, "by")))
  } else {
    ask_about(
      x, "picture",
      kind = plain_value(kind, "kind"), terms = terms, by = plain_value(by, "by"),
      levels = levels_of_term(x, terms)
    )
  }
  switch(kind,
    coef = draw_coefficients(numbers),
    inclusion = draw_inclusion(numbers),
    outliers = draw_outliers(numbers),
    qq = draw_qq(numbers),
    calibration = draw_calibration(numbers),
    rootogram = draw_rootogram(numbers),
    predictive = draw_predictive(numbers),
    line = draw_line(numbers),
    smooths = draw_curves(numbers, x[["variables"]]),
    groups = draw_groups(numbers),
    forest = draw_forest(numbers),
    forecast = draw_forecast(numbers),
    residuals = draw_residuals(numbers),
    trace = draw_traces(numbers),
    loss = draw_loss(numbers)
  )
  invisible(x)
}

blue <- "#1f5fa8"
red <- "#c8442f"
grey <- "#8a8a8a"
curve_colours <- c(
  blue, "#e69f00", "#009e73", "#8a5fb0", "#56b4e9", "#555555", "#b0a500", "#cc79a7"
)

# Setting mfrow resets cex, so the user's own is put back last.
with_par <- function(settings, drawing) {
  old <- graphics::par(c(names(settings), "cex"))
  on.exit(graphics::par(old))
  graphics::par(settings)
  drawing
}

# A panel with a line for each name, from the top down. `draw` gets the lines' heights.
by_term <- function(names, xlim, main, xlab, draw, headroom = 0, values = character(), ...) {
  # The end of a name is what tells the columns of one term apart.
  shortened <- paste0(substr(names, 1, 15), "...", substring(names, nchar(names) - 11))
  names <- ifelse(nchar(names) > 30, shortened, names)
  size <- if (length(names) > 15) 0.7 else 1
  margins <- graphics::par("mar")
  line <- graphics::par("cin")[[2]] * graphics::par("cex") * graphics::par("mex")
  margins[[2]] <- max(graphics::strwidth(names, "inches", size)) / line + 1.75
  needed <- max(0, graphics::strwidth(values, "inches", 0.7)) / line + 1.5
  if (margins[[2]] + needed > 0.85 * graphics::par("fin")[[1]] / line) values <- character()
  if (length(values)) margins[[4]] <- needed
  with_par(list(mar = margins), {
    heights <- rev(seq_along(names))
    ylim <- c(0.5, length(names) * (1 + headroom) + 0.5)
    plot(NULL, xlim = xlim, ylim = ylim, yaxt = "n", main = main, xlab = xlab, ylab = "", ...)
    graphics::axis(2, heights, names, las = 1, cex.axis = size, gap.axis = -1)
    if (length(values)) graphics::axis(4, heights, values, las = 1, cex.axis = 0.7, gap.axis = -1)
    draw(heights)
  })
}

draw_coefficients <- function(numbers) {
  main <- paste0("Coefficients", numbers$note)
  shown <- lapply(numbers[c("mean", "inner", "outer")], `*`, numbers$unit)
  own_scales <- isTRUE(numbers$own_scales)
  draw <- function(heights) {
    if (own_scales) graphics::axis(1, 0)
    graphics::abline(v = 0, col = grey)
    graphics::segments(shown$outer[, 1], heights, shown$outer[, 2], col = blue, lwd = 1.5)
    graphics::segments(shown$inner[, 1], heights, shown$inner[, 2], col = blue, lwd = 5)
    graphics::points(shown$mean, heights, pch = 21, col = blue, bg = "white")
  }
  by_term(
    numbers$terms, range(0, shown), main, numbers$measure, draw,
    values = numbers$values, sub = "with 50% and 95% intervals", xaxt = if (own_scales) "n" else "s"
  )
}

draw_inclusion <- function(numbers) {
  draw <- function(heights) {
    fill <- ifelse(numbers$inclusion > 0.5 | numbers$sets > 0, blue, grey)
    graphics::rect(0, heights - 0.4, numbers$inclusion, heights + 0.4, col = fill, border = NA)
    graphics::abline(v = 0.5, col = red, lty = 2)
  }
  sets <- ifelse(numbers$sets > 0, paste("95% set", numbers$sets), "")
  by_term(
    numbers$terms, 0:1, paste0("Inclusion", numbers$note), "posterior inclusion probability", draw,
    values = if (any(numbers$sets > 0)) sets else character()
  )
}

scatter <- function(x, y, marked, ...) {
  last <- order(marked)
  size <- if (length(x) < 2000) 0.9 else ifelse(marked, 0.7, 0.4)[last]
  plot(x[last], y[last], pch = 16, cex = size, col = ifelse(marked, red, blue)[last], ...)
}

side_by_side <- function(main, drawing) {
  with_par(list(mfrow = c(1, 2), mar = c(4.5, 4.1, 0.5, 1), oma = c(0, 0, 2.5, 0)), {
    force(drawing)
    graphics::title(main, outer = TRUE)
  })
}

draw_residuals <- function(numbers) {
  panel <- function(x, xlab) {
    scatter(x, numbers$residuals, numbers$far, xlab = xlab, ylab = "residual")
    graphics::abline(h = 0, col = grey)
  }
  side_by_side(paste0("Residuals", numbers$note), {
    panel(numbers$fitted, "fitted value")
    panel(seq_along(numbers$fitted), "row, in order")
  })
}

draw_traces <- function(numbers) {
  count <- length(numbers$terms)
  columns <- ceiling(count / 5)
  chains <- dim(numbers$draws)[[2]]
  colours <- grDevices::hcl.colors(chains, "Dark 3", alpha = 0.7)
  panels <- c(ceiling(count / columns), columns)
  with_par(list(mfrow = panels, mar = c(2, 4, 1.5, 1), oma = c(1.5, 0, 2.5, 0)), {
    for (place in seq_len(count)) {
      graphics::matplot(
        matrix(numbers$draws[, , place], ncol = chains),
        type = "l", lty = 1, lwd = 0.5, col = colours, xlab = "", ylab = "", las = 1
      )
      graphics::mtext(numbers$terms[[place]], adj = 0, line = 0.2, cex = 0.8)
    }
    graphics::title(paste0("Traces", numbers$note), outer = TRUE)
    graphics::mtext("draw; one colour a chain", side = 1, outer = TRUE, line = 0.3, cex = 0.8)
  })
}

draw_loss <- function(numbers) {
  errors <- numbers$errors
  plot(
    NULL,
    xlim = range(errors), ylim = c(0, 10), main = "The loss", xlab = "residual / sigma",
    ylab = "loss"
  )
  band <- grDevices::adjustcolor(blue, 0.2)
  graphics::polygon(
    c(errors, rev(errors)), c(numbers$lower, rev(numbers$upper)),
    col = band, border = NA
  )
  style <- list(col = c(grey, grey, blue), lty = c(2, 3, 1), lwd = c(1, 1, 2))
  curves <- cbind(errors^2 / 2, abs(errors), numbers$middle)
  do.call(graphics::matlines, c(list(errors, curves), style))
  labels <- c("least squares", "median regression", paste0("this fit", numbers$note))
  do.call(graphics::legend, c(list("top", legend = labels, bty = "n", cex = 0.9), style))
}

draw_cross_check <- function(table, limit) {
  names <- unique(table$parameter)
  furthest <- tapply(abs(table$z), factor(table$parameter, names), max)
  shown <- names[rank(-furthest, na.last = FALSE, ties.method = "first") <= 30]
  main <- "Stan minus Gibbs"
  if (length(shown) < length(names)) {
    main <- sprintf("%s (%d furthest of %d)", main, length(shown), length(names))
  }
  statistics <- unique(table$statistic)
  colours <- grDevices::hcl.colors(length(statistics), "Dark 3")
  style <- match(table$statistic, statistics)
  xlim <- range(-1.1 * limit, 1.1 * limit, table$z, finite = TRUE)
  xlab <- "Monte Carlo standard errors (shaded: within the limit)"
  by_term(shown, xlim, main, xlab, headroom = 0.1, draw = function(heights) {
    graphics::rect(-limit, 0.5, limit, length(shown) + 0.5, col = "grey92", border = NA)
    graphics::points(
      table$z, heights[match(table$parameter, shown)],
      pch = style - 1, col = colours[style], lwd = 1.5
    )
    graphics::legend(
      "top",
      legend = statistics, pch = seq_along(statistics) - 1, col = colours, horiz = TRUE,
      bty = "n", cex = 0.9
    )
  })
}

draw_forest <- function(numbers) {
  studies <- seq_along(numbers$weight)
  pooled <- length(studies) + 1
  colours <- c(ifelse(numbers$flagged, red, blue), "black", "black")
  draw <- function(heights) {
    graphics::abline(v = c(0, numbers$mean[[pooled]]), col = grey, lty = 1:2)
    graphics::abline(h = heights[[pooled]] + 0.5, col = grey)
    graphics::segments(numbers$ends[, 1], heights, numbers$ends[, 2], col = colours)
    size <- sqrt(0.3 + 2 * numbers$weight)
    graphics::points(numbers$mean[studies], heights[studies], pch = 15, cex = size, col = colours)
    corners <- c(rbind(numbers$ends[pooled, ], numbers$mean[[pooled]]))
    graphics::polygon(corners, heights[[pooled]] + c(0, 0.35, 0, -0.35), col = "black")
  }
  by_term(
    numbers$labels, range(numbers$ends), numbers$title, numbers$response, draw,
    values = numbers$values, cex.main = 0.9
  )
}

draw_groups <- function(numbers) {
  count <- nrow(numbers$mean)
  named <- length(numbers$levels) > 0
  colours <- ifelse(numbers$flagged, red, blue)
  left <- if (named) 1 + 0.4 * min(max(nchar(numbers$levels)), 20) else 1
  margins <- c(4, 0.5, 0.5, 0.5)
  panels <- list(mfrow = c(1, ncol(numbers$mean)), mar = margins, oma = c(0, left, 3, 0))
  with_par(panels, {
    for (term in seq_along(numbers$terms)) {
      plot(
        NULL,
        xlim = range(0, numbers$lower[, term], numbers$upper[, term]), ylim = c(0.5, count + 0.5),
        xlab = numbers$terms[[term]], ylab = "", yaxt = "n"
      )
      if (named && term == 1) {
        labels <- substr(numbers$levels, 1, 20)
        graphics::axis(2, seq_len(count), labels, las = 1, cex.axis = 0.7, gap.axis = -1)
      }
      graphics::abline(v = 0, col = grey)
      heights <- seq_len(count)
      graphics::segments(numbers$lower[, term], heights, numbers$upper[, term], col = colours)
      graphics::points(numbers$mean[, term], seq_len(count), pch = 16, cex = 0.7, col = colours)
    }
    graphics::title(numbers$title, outer = TRUE, cex.main = 0.9)
  })
}

# Those of the largest factor in one formula term, which the coefficients' plot shows in order.
levels_of_term <- function(object, terms) {
  pattern <- attr(object[["terms"]], "factors")
  if (length(terms) == 1 && terms %in% colnames(pattern)) {
    found <- object$xlevels[intersect(names(which(pattern[, terms] > 0)), names(object$xlevels))]
    if (length(found)) I(found[[which.max(lengths(found))]])
  }
}
