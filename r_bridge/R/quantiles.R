#' Fit several quantiles
#'
#' Fits [sph_lm()] at each level of `quantile`. `predict()` sorts each row, so that the quantiles
#' never cross. `anova()` tests that a term's slopes are the same at every level, and its last row
#' tests all terms together. `plot()` shows each slope against the level, or centile curves.
#'
#' @inheritParams sph_lm_methods
#' @param formula,data As in [sph_lm()].
#' @param quantiles The levels, between 0 and 1.
#' @param object,x A result of `sph_quantiles()`.
#' @param newdata A data frame. By default, the rows of the fit.
#' @param terms The names of the coefficients to draw. By default, the leading slopes.
#' @param kind `"smooths"` for centile curves over the data, which is the default if the formula
#'   has smooths, or `"coef"`.
#' @param ... Further arguments of [sph_lm()], or of the same method for one fit.
#' @return A list of class `sph_quantiles`, whose element `fits` has a fit for each level.
#'   `coef()`, `fitted()`, `residuals()` and `predict()` give a matrix with a column for each level.
#'   `confint()` gives a list by level, and `summary()` a data frame by `quantile` and `term`.
#' @examplesIf reticulate::py_module_available("numba")
#' fits <- sph_quantiles(waiting ~ eruptions, data = faithful, seed = 1)
#' fits
#' anova(fits)
#' plot(fits)
#' @export
sph_quantiles <- function(formula, data, quantiles = c(0.1, 0.25, 0.5, 0.75, 0.9), ...) {
  if ("quantile" %in% ...names()) refuse("Give the levels as quantiles, and leave out quantile.")
  quantiles <- ask_python("quantile_levels", levels = I(plain_value(quantiles, "quantiles")))
  call <- match.call()
  call[[1]] <- if (is.call(call[[1]])) str2lang("sphstan::sph_lm") else quote(sph_lm)
  call$quantiles <- NULL
  # The data are evaluated once, so that every level has the same rows.
  running <- call
  running[[1]] <- sph_lm
  if (!missing(data)) running$data <- data
  caller <- parent.frame()
  raised <- character()
  once <- function(found) {
    if (conditionMessage(found) %in% raised) invokeRestart("muffleWarning")
    raised <<- c(raised, conditionMessage(found))
  }
  fits <- lapply(stats::setNames(quantiles, quantiles), function(level) {
    running$quantile <- call$quantile <- level
    fit <- withCallingHandlers(eval(running, caller), sph_warning = once)
    fit$call <- call
    fit
  })
  result <- structure(list(fits = fits), class = "sph_quantiles")
  result$report <- ask_about_each(result, "quantile_report", title = fits[[1]]$title)
  result
}

ask_about_each <- function(object, operation, ...) {
  ask_python(operation, fits = lapply(object$fits, function(fit) checked_fit(fit)$saved), ...)
}

#' @export
print.sph_quantiles <- function(x, ...) {
  writeLines(x$report)
  invisible(x)
}

#' @rdname sph_quantiles
#' @export
coef.sph_quantiles <- function(object, ...) do.call(cbind, lapply(object$fits, stats::coef))

#' @rdname sph_quantiles
#' @export
fitted.sph_quantiles <- function(object, ...) {
  do.call(cbind, lapply(object$fits, stats::fitted, ...))
}

#' @rdname sph_quantiles
#' @export
residuals.sph_quantiles <- function(object, ...) {
  do.call(cbind, lapply(object$fits, stats::residuals, ...))
}

#' @rdname sph_quantiles
#' @export
confint.sph_quantiles <- function(object, parm, level = 0.95, ...) {
  if (missing(parm)) parm <- rownames(stats::coef(object))
  lapply(object$fits, stats::confint, parm, level, ...)
}

#' @rdname sph_quantiles
#' @export
summary.sph_quantiles <- function(object, level = 0.95, method = NULL, cluster = NULL, ...) {
  refuse_extras("summary()", ...)
  of_level <- function(fit, quantile) {
    table <- summary(fit, level, method, cluster)$coefficients
    data.frame(quantile, term = rownames(table), table, row.names = NULL)
  }
  do.call(rbind, unname(Map(of_level, object$fits, as.numeric(names(object$fits)))))
}

#' @rdname sph_quantiles
#' @export
predict.sph_quantiles <- function(object, newdata = NULL, ...) {
  if (any(...names() %in% c("interval", "se.fit"))) {
    refuse("For intervals, predict from one of the fits, as in fits$fits[[\"0.5\"]].")
  }
  values <- do.call(cbind, lapply(object$fits, stats::predict, newdata, ...))
  values[] <- t(apply(values, 1, sort, na.last = TRUE))
  values
}

#' @rdname sph_quantiles
#' @export
anova.sph_quantiles <- function(object, ..., cluster = NULL) {
  refuse_extras("anova()", ...)
  cluster <- cluster_for_python(object$fits[[1]], cluster)
  table <- as_data_frame(ask_about_each(object, "equal_slopes", cluster = cluster))
  structure(table, class = c("sph_anova", "data.frame"))
}

#' @rdname sph_quantiles
#' @export
plot.sph_quantiles <- function(x, terms = NULL, level = 0.95, ..., kind = NULL) {
  refuse_extras("plot()", ...)
  if (!is.null(terms)) terms <- I(plain_value(terms, "terms"))
  if (is.null(kind)) kind <- ask_about(x$fits[[1]], "usual_kind", terms = terms)
  if (!isTRUE(kind %in% c("coef", "smooths"))) refuse("kind must be 'coef' or 'smooths'.")
  if (kind == "smooths") {
    draw_curves(ask_about_each(x, "centiles", terms = terms), x$fits[[1]][["variables"]])
    return(invisible(x))
  }
  data <- ask_about_each(x, "quantile_picture", terms = terms, level = plain_value(level, "level"))
  before <- graphics::par(
    mfrow = rev(grDevices::n2mfrow(length(data$terms))), mar = c(4, 3, 2, 1), oma = c(0, 0, 2, 0)
  )
  on.exit(graphics::par(before))
  for (j in seq_along(data$terms)) {
    band <- c(data$lower[, j], rev(data$upper[, j]))
    around <- c(data$quantiles, rev(data$quantiles))
    graphics::plot(around, band, type = "n", xlab = "quantile", ylab = "", main = data$terms[[j]])
    graphics::polygon(around, band, col = "grey85", border = NA)
    graphics::abline(h = 0, col = "grey50")
    graphics::lines(data$quantiles, data$mean[, j], type = "o", pch = 16)
  }
  graphics::mtext(data$title, outer = TRUE)
  invisible(x)
}
