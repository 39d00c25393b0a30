#' Forecast the next periods
#'
#' A method for the generic of the packages generics and forecast. It forecasts each series from its
#' last row, and carries autoregressive errors and any `lag()` of the response forward.
#'
#' `lag(x)`, `lag(x, 2)` and `diff(x)` in the formula of [sph_lm()] heed `series` and `time`,
#' whichever package is attached. To be forecast, a term that has one must be a single number made
#' with arithmetic and common functions, such as `log(lag(y))`. It may be in an interaction.
#'
#' @param object A fit made by [sph_lm()].
#' @param h The number of periods. By default, as many as `newdata` has for each series, or 10.
#' @param newdata The predictors in those periods, if there are any besides time, the series and
#'   lags of the response. Rows are matched by their times, or else taken in order.
#' @param level The probability of the interval, which bounds a new response. As in the forecast
#'   package, it may be a percentage.
#' @param original_scale Whether to undo a `log`, `sqrt` or `diff` of the response.
#' @param ... Not used.
#' @return A data frame with `mean`, `lower` and `upper`, after any series and time.
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("generics")
#' lake <- data.frame(level = as.vector(LakeHuron), year = 1875:1972)
#' fit <- sph_lm(level ~ year, data = lake, ar = 2, time = year, seed = 1)
#' generics::forecast(fit, h = 3)
#' plot(fit, "forecast", h = 10)
#' @exportS3Method generics::forecast
forecast.sph_lm <- function(object, h = NULL, newdata = NULL, # nolint: object_name_linter.
                            level = 0.95, original_scale = FALSE, ...) {
  refuse_extras("forecast()", ...)
  level <- plain_value(level, "level")
  if (length(level) != 1) {
    refuse("level must be one number, such as 95. plot(fit, \"forecast\") shows 80% and 95%.")
  }
  if (is.numeric(level) && isTRUE(level > 1)) level <- level / 100
  reply <- ask_about(
    object, "forecast",
    future = future_for_python(object, h, newdata), level = level,
    original_scale = plain_value(original_scale, "original_scale")
  )
  values <- stats::setNames(as.data.frame(reply$values), c("mean", "lower", "upper"))
  periods <- period_columns(object, reply$periods)
  if (!length(periods)) {
    return(`rownames<-`(values, as_time(reply$periods)))
  }
  `rownames<-`(cbind(periods, values)[order(periods[[1]]), ], NULL)
}

as_time <- function(periods) {
  if (!periods$dated) {
    return(periods$times)
  }
  times <- as.POSIXct(periods$times, origin = "1970-01-01", tz = "UTC")
  if (all(periods$times %% 86400 == 0)) as.Date(times) else times
}

# The series and time of each period, under the names that the data gave them.
period_columns <- function(object, periods) {
  names <- c(periods$series_name, periods$time_name)
  recipe <- object[["panel"]]
  if (!is.null(recipe)) {
    series <- paste(vapply(recipe$series, deparse1, ""), collapse = ":")
    time <- if (is.name(recipe$time)) deparse1(recipe$time) else "time"
    names <- c(if (length(periods$series)) series, time)
  }
  numbers <- suppressWarnings(as.numeric(periods$series))
  series <- if (identical(as.character(numbers), periods$series)) numbers else periods$series
  columns <- c(if (length(series)) list(series), list(as_time(periods)))
  if (length(names)) data.frame(stats::setNames(columns, names), check.names = FALSE)
}

# What Python needs to know of the periods to come.
future_for_python <- function(object, h, newdata) {
  if (!is.null(h)) check_count(h, "h")
  if (!is.null(newdata) && !is.list(newdata)) {
    refuse("newdata must be a data frame; got a ", class(newdata)[[1]], ".")
  }
  if (!is.null(newdata)) newdata <- as.data.frame(plain_newdata(object, newdata), optional = TRUE)
  future <- list(steps = h)
  if (made_in_python(object)) {
    table <- if (!is.null(newdata)) table_rows(object, newdata, NULL, NULL)$table
    return(c(future, list(table = table)))
  }
  if (!is.null(newdata)) {
    future$new <- list(labels = row_labels(newdata), panel = new_panel(object, newdata))
  }
  periods <- suppressWarnings(ask_about(object, "periods", future = future))
  newdata <- period_rows(object, newdata, periods)
  plain <- with_lags_at_one(object, nrow(newdata))
  absent <- Filter(function(variable) !reads_from(variable, newdata), plain$others)
  if (length(absent)) {
    refuse(
      "The forecast needs ", quoted(unique(unlist(lapply(absent, all.vars)))), " in the periods ",
      "to come. Give newdata, with a row for each period."
    )
  }
  behind <- unique(unlist(lapply(plain$lagged, all.vars)))
  given <- Filter(is.atomic, newdata[names(newdata) %in% behind])
  newdata[setdiff(behind, names(newdata))] <- NA_real_
  weights <- row_argument(object, "weights")
  weights <- if (reads_from(weights, newdata)) eval(weights, newdata, environment(object$terms))
  c(future, list(
    rows = new_rows(plain$object, newdata, weights, NULL),
    lagged = I(vapply(plain$lagged, deparse1, "")),
    known = I(as.character(unlist(lapply(plain$others, all.vars)))),
    columns = if (length(given)) lapply(given, column_for_python)
  ))
}

# The rows of `newdata` for the periods, with their series and time if it lacks those.
period_rows <- function(object, newdata, periods) {
  rows <- data.frame(row.names = seq_along(periods$times))
  if (!is.null(newdata)) rows <- newdata[periods$given, , drop = FALSE]
  series <- vapply(Filter(is.name, object[["panel"]]$series), deparse1, "")
  parts <- if (length(series) > 1) strsplit(periods$series, ":") else as.list(periods$series)
  for (place in which(!series %in% names(rows))) {
    rows[[series[[place]]]] <- vapply(parts, `[[`, "", place)
  }
  time <- object[["panel"]]$time
  if (is.name(time) && !deparse1(time) %in% names(rows)) rows[[deparse1(time)]] <- as_time(periods)
  rows
}

# The fit with 1 for each variable that has a lag, by whose values Python multiplies the columns.
with_lags_at_one <- function(object, count) {
  lagged <- others <- list()
  own <- has_own_lags(stats::formula(object))
  if (!own && length(shifts <- calls_to(stats::formula(object), c(lag_names, other_shifts)))) {
    refuse(
      "forecast() cannot carry ", deparse1(shifts[[1]]), " forward. Fit again with no shifts but ",
      "lag(x), lag(x, 2) and diff(x)."
    )
  }
  at_one <- function(terms) {
    variables <- attr(terms, "variables")
    for (place in setdiff(seq_along(variables)[-1], 1 + attr(terms, "response"))) {
      variable <- variables[[place]]
      if (!length(calls_to(variable, lag_names))) {
        others <<- c(others, variable)
        next
      }
      is_plain <- identical(attr(terms, "predvars")[[place]], variable)
      if (!is_plain || attr(terms, "dataClasses")[[place - 1]] != "numeric") {
        refuse(
          "forecast() cannot carry ", deparse1(variable), " forward, as it is not one plain ",
          "number. Write powers of a lag with I(), and a condition as ifelse(condition, 1, 0). ",
          "For a summary such as mean(x), write its value."
        )
      }
      lagged <<- c(lagged, variable)
      attr(terms, "predvars")[[place]] <- rep(1, count)
    }
    terms
  }
  object$terms <- at_one(object$terms)
  if (!is.null(object[["scale"]])) object$scale$terms <- at_one(object$scale$terms)
  for (group in seq_along(object[["groups"]])) {
    object$groups[[group]]$pieces <- lapply(object$groups[[group]]$pieces, function(piece) {
      replace(piece, "terms", list(at_one(piece$terms)))
    })
  }
  list(object = object, lagged = unique(lagged), others = unique(others))
}

draw_forecast <- function(numbers) {
  panels <- numbers$panels
  layout <- list(
    mfrow = grDevices::n2mfrow(length(panels)), mar = c(3, 4, 2, 1), oma = c(0, 0, 2, 0)
  )
  on_axis <- function(times) as_time(list(times = times, dated = numbers$dated))
  with_par(layout, {
    for (panel in panels) {
      past <- on_axis(panel$past)
      later <- on_axis(panel$later)
      graphics::plot(
        c(past, later), c(panel$response, panel$mean),
        type = "n", xlab = "", ylab = numbers$response, main = panel$title,
        ylim = range(panel$response[!panel$flagged], panel$outer, na.rm = TRUE)
      )
      for (band in panel[c("outer", "inner")]) {
        shade <- grDevices::adjustcolor(blue, 0.2)
        edge <- c(band[, 1], rev(band[, 2]))
        graphics::polygon(c(later, rev(later)), edge, col = shade, border = shade)
      }
      graphics::lines(past[!panel$flagged], panel$response[!panel$flagged], col = grey)
      graphics::points(past[panel$flagged], panel$response[panel$flagged], col = red, pch = 20)
      graphics::lines(later, panel$mean, type = "o", pch = 20, cex = 0.6, col = blue)
    }
    graphics::mtext(numbers$title, outer = TRUE, font = 2)
  })
}
