#' Predict from a fit
#'
#' Works like [predict.lm()], with posterior means and equal-tailed posterior intervals.
#'
#' With autoregressive errors, new rows are forecast from the last residuals if their row names
#' are whole numbers that continue the sample's. Otherwise `forecast` must say whether they follow
#' the sample, or there is a warning. In a panel, rows later than their series are forecast.
#' Without `newdata`, the result is the regression line. New rows find their lags among themselves:
#' [forecast.sph_lm()] carries lags of the response forward.
#'
#' Unlike in [lm()], a summary of a column in the formula, such as `mean(x)`, keeps the value that
#' it had in the fit. A term that cannot be kept so, such as `rank(x)`, gives a warning.
#'
#' @inheritParams sph_lm_methods
#' @param object A fit made by [sph_lm()].
#' @param newdata A data frame. By default, the rows of the fit.
#' @param se.fit Whether to return the posterior standard deviation of the mean as well.
#' @param interval `"confidence"` bounds the mean, and `"prediction"` a new observation, outliers
#'   included. `"inlier"` bounds one that is no outlier.
#' @param type `"response"`, which for a censored response is its value before censoring, or
#'   `"observed"`, which holds it to the limits. That has only the `"prediction"` interval. Under a
#'   `family`, `"response"` is a probability or a rate, and `"link"` is the linear predictor.
#' @param na.action What to do with missing values in `newdata`. By default they predict `NA`.
#' @param weights The weights of the new rows, for a prediction interval: numbers, or a one-sided
#'   formula to evaluate in `newdata`. A fit with `se` reads their standard errors from `newdata`.
#'   For a binomial fit they are the trials, which by default are found as the fit's own were.
#' @param offset The whole offset of the new rows. By default the fit's offsets are evaluated in
#'   `newdata`.
#' @param forecast Whether the new rows directly follow the sample in time.
#' @param re.form The group terms to use: `NULL` for all, `NA` or `~0` for the population's line,
#'   or a formula of some, such as `~ (1 | g)`.
#' @param allow.new.levels Whether `newdata` may have levels not seen before. Their effects are
#'   drawn from the population of levels, which widens the intervals.
#' @param original_scale Whether to undo a `log` or `sqrt` of the response. The mean then allows for
#'   the ordinary errors, and so is above the line carried back.
#' @param ... Not used.
#' @return A named vector, or with an interval a matrix with the columns `fit`, `lwr` and `upr`.
#'   With `se.fit`, a list of that as `fit`, and `se.fit`.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(dist ~ speed, data = cars, seed = 1)
#' predict(fit, data.frame(speed = c(10, 20)), interval = "prediction")
#'
#' lake <- data.frame(level = as.vector(LakeHuron), year = 1875:1972)
#' fit <- sph_lm(level ~ year, data = lake, ar = 2, seed = 1)
#' predict(fit, data.frame(year = 1973:1975), interval = "prediction", forecast = TRUE)
#' @export
predict.sph_lm <- function(object, newdata = NULL, se.fit = FALSE,
                           interval = c("none", "confidence", "prediction", "inlier"),
                           level = 0.95, type = "response", na.action = stats::na.pass,
                           weights = NULL, offset = NULL, forecast = NULL, re.form = NULL,
                           allow.new.levels = TRUE, original_scale = FALSE, ...) {
  refuse_extras("predict()", ...)
  check_flag(allow.new.levels, "allow.new.levels")
  groups <- kept_groups(object, re.form)
  type <- one_of(type, c("response", "observed", "link"), "type")
  observed <- type == "observed"
  check_flag(se.fit, "se.fit")
  interval <- match.arg(interval)
  if (is.null(newdata)) {
    rows <- own_rows(object, weights, offset, forecast)
    labels <- names(object$fitted.values)
    forecast <- FALSE
  } else {
    noisy <- interval %in% c("prediction", "inlier") || observed || isTRUE(original_scale)
    rows <- new_rows(object, newdata, weights, offset, groups, noisy)
    labels <- as.character(rows$labels)
  }
  kind <- kind_of_prediction(interval, se.fit, observed)
  if (type == "link" && has_family(object)) kind <- kind_on_link_scale(kind)
  values <- ask_about(
    object, "predict",
    rows = rows, level = plain_value(level, "level"), kind = kind,
    forecast = plain_value(forecast, "forecast"), groups = groups, new_levels = allow.new.levels,
    original_scale = plain_value(original_scale, "original_scale")
  )
  dimnames(values) <- list(labels, c("fit", "lwr", "upr", "se.fit")[seq_len(ncol(values))])
  if (is.null(newdata)) {
    values <- stats::napredict(object$na.action, values)
  } else {
    # Rows go only now, so that a forecast still counts their periods.
    kept <- get_function(na.action)(data.frame(row = seq_along(labels), fit = unname(values[, 1])))
    values <- values[kept$row, , drop = FALSE]
  }
  column <- function(name) stats::setNames(values[, name], rownames(values))
  fit <- if (interval == "none") column("fit") else values[, 1:3, drop = FALSE]
  if (se.fit) list(fit = fit, se.fit = column("se.fit")) else fit
}

kind_of_prediction <- function(interval, with_se, observed) {
  kind <- switch(interval,
    none = if (with_se) "mean",
    confidence = "mean",
    prediction = "response",
    inlier = "inlier"
  )
  if (observed && (with_se || !interval %in% c("none", "prediction"))) {
    refuse("type = 'observed' takes only interval = 'prediction', and no se.fit.")
  }
  if (observed) "observed" else kind
}

kind_on_link_scale <- function(kind) {
  if (!is.null(kind) && kind != "mean") {
    refuse("A new response is not on the scale of the link. Use type = \"response\".")
  }
  if (is.null(kind)) "line" else "link"
}

# NULL leaves it to Python, which holds the rows of a fit that it made.
own_rows <- function(object, weights, offset, forecast) {
  if (!is.null(weights) || !is.null(offset) || isTRUE(forecast)) {
    refuse("weights, offset and forecast describe new rows. Pass those as newdata.")
  }
  if (!made_in_python(object)) {
    x <- own_matrix(object)
    rows <- rows_for_python(object$model, x, object[["scale"]]$x, object[["groups"]])
    if (has_known_se(object)) rows$weights <- I(ask_about(object, "weights", kind = "prior"))
    if (has_family(object)) rows["weights"] <- list(numeric_column(own_trials(object), "trials"))
    rows
  }
}

# `groups` names the groupings to read, or is NULL for all. The errors matter only if `noisy`.
new_rows <- function(object, newdata, weights, offset, groups = NULL, noisy = TRUE) {
  if (!is.list(newdata)) refuse("newdata must be a data frame; got a ", class(newdata)[[1]], ".")
  newdata <- plain_newdata(object, newdata)
  if (!is.data.frame(newdata)) newdata <- as.data.frame(lapply(newdata, protect), optional = TRUE)
  if (inherits(weights, "formula")) weights <- eval(weights[[2]], newdata, environment(weights))
  if (noisy && is.null(weights)) weights <- new_trials(object, newdata)
  if (noisy) weights <- noise_weights(object, newdata, weights)
  weights <- per_row(weights, "weights", nrow(newdata))
  offset <- per_row(offset, "offset", nrow(newdata))
  if (made_in_python(object)) {
    return(table_rows(object, newdata, weights, offset))
  }
  if (!is.null(offset)) question_offset(object, newdata, offset)
  frame <- new_frame(object, newdata)
  warn_of_unknown_lags(frame, object$terms)
  warn_of_other_rows(object$terms)
  frame[["(offset)"]] <- if (is.null(offset)) new_offset(object, newdata, frame) else offset
  frame[["(weights)"]] <- weights
  absorbed <- absorbed_labels(absorbed_in(object$model), newdata)
  frame[names(absorbed)] <- absorbed
  terms <- attr(frame, "terms")
  attr(terms, "offset") <- NULL # now part of "(offset)"
  attr(frame, "terms") <- terms
  scale_x <- new_scale_columns(object[["scale"]], newdata)
  kept <- if (is.null(groups)) object[["groups"]] else object[["groups"]][groups]
  x <- compact_matrix(terms, frame, object$contrasts)
  rows <- rows_for_python(frame, x, scale_x, new_groups(kept, newdata))
  c(rows, list(panel = new_panel(object, newdata)))
}

# Keeps a matrix as one variable of a data frame.
protect <- function(values) if (is.matrix(values)) I(values) else values

per_row <- function(values, name, count) {
  if (is.null(values)) {
    return(NULL)
  }
  if (!length(values) %in% c(1, count)) {
    refuse(name, " has ", length(values), " values, but newdata has ", count, " rows.")
  }
  rep_len(as.vector(numeric_column(values, name)), count)
}

new_frame <- function(object, newdata) {
  terms <- stats::delete.response(object$terms)
  # lm() would quietly take such a variable from the training data, or from the workspace.
  for (variable in as.list(attr(terms, "variables"))[-1]) {
    if (!reads_from(variable, newdata)) {
      refuse("newdata has no column from which to compute ", quoted(deparse1(variable)), ".")
    }
  }
  frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = object$xlevels)
  stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
  if (nrow(frame) != nrow(newdata)) {
    refuse("newdata has ", nrow(newdata), " rows, but the formula gives ", nrow(frame), ".")
  }
  frame
}

# In `d$x`, only `d` is looked up.
reads_from <- function(expression, data) {
  if (!is.call(expression)) {
    return(is.name(expression) && as.character(expression) %in% names(data))
  }
  parts <- if (identical(expression[[1]], quote(`$`))) expression[2] else expression[-1]
  any(vapply(as.list(parts), reads_from, logical(1), data))
}

# Warn if an exposure is passed where the fit had a function of it, such as its log.
question_offset <- function(object, newdata, offset) {
  written <- as.list(attr(object$terms, "variables"))[1 + attr(object$terms, "offset")]
  for (own in Filter(is.call, c(lapply(written, `[[`, 2), row_argument(object, "offset")))) {
    if (identical(own[[1]], quote(`$`))) next
    for (name in intersect(all.vars(own), names(newdata))) {
      if (isTRUE(all(newdata[[name]] == offset))) {
        problem <- paste0(
          "The offset that you passed is the column ", quoted(name), ", but the fit's offset is ",
          deparse1(own), "."
        )
        warn("offset", problem, "Leave out offset=, and it is computed from that column.", name)
      }
    }
  }
}

new_offset <- function(object, newdata, frame) {
  in_formula <- stats::model.offset(frame)
  argument <- row_argument(object, "offset")
  if (is.null(argument) || is.null(object[["offset"]])) {
    return(in_formula)
  }
  if (!reads_from(argument, newdata)) {
    refuse(
      "The fit has an offset that newdata does not give. Add its columns, or pass offset= with ",
      "the values of the whole offset, such as the log of an exposure."
    )
  }
  given <- per_row(eval(argument, newdata, environment(object$terms)), "offset", nrow(newdata))
  if (is.null(in_formula)) given else given + in_formula
}

# For a fit made in Python, whose formula only Python can apply.
table_rows <- function(object, newdata, weights, offset) {
  if (!object$python$predicts) {
    refuse(
      "The formula of this fit calls Python functions, which an R object cannot hold. ",
      "Predict for new rows in Python."
    )
  }
  plain <- Filter(function(column) is.atomic(column) && NCOL(column) == 1, as.list(newdata))
  list(
    table = lapply(plain, column_for_python),
    # As text, since R counts rows from 1 and Python from 0: they must not be read as times.
    labels = I(rownames(newdata)),
    weights = numeric_column(weights, "weights"),
    offset = numeric_column(offset, "offset")
  )
}
