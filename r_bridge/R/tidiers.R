#' Tidy a fit with broom
#'
#' @inheritParams sph_lm_methods
#' @param x A fit made by [sph_lm()].
#' @param conf.int Whether to add the columns `conf.low` and `conf.high`.
#' @param conf.level The probability that an interval covers.
#' @param data The data of the fit, to which columns are added. By default, the model frame.
#' @param newdata New rows, in place of `data`.
#' @param se_fit Whether to add the column `.se.fit`.
#' @param interval `"confidence"` or `"prediction"` adds the columns `.lower` and `.upper`.
#' @param ... For `augment()`, further arguments of [predict.sph_lm()]. Otherwise ignored.
#' @return A tibble.
#'
#'   `tidy()` has a row for each `term`, with `estimate`, `std.error`, and `inclusion` where it
#'   applies.
#'
#'   `glance()` has one row: `nobs`, `sigma`, `alpha` (its posterior median), `loss`, `ar`,
#'   `engine` and `converged`.
#'
#'   `augment()` adds `.fitted` and, where the response is known, `.resid`. The rows of the fit
#'   also get `.outlier.score`, `.flagged` and `.outlier.probability`, unless the loss is `"l2"`.
#' @examplesIf reticulate::py_module_available("sph_stan") && requireNamespace("broom")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' broom::tidy(fit, conf.int = TRUE, method = "sandwich")
#' broom::glance(fit)
#' broom::augment(fit)
#' @name sph_lm_tidiers
NULL

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::tidy
tidy.sph_lm <- function(x, conf.int = FALSE, conf.level = 0.95, # nolint: object_name_linter.
                        method = NULL, cluster = NULL, ...) {
  check_flag(conf.int, "conf.int")
  table <- summary(x, method = method, cluster = cluster)$coefficients
  columns <- list(term = rownames(table), estimate = table[, "mean"], std.error = table[, "sd"])
  if (conf.int) {
    bounds <- stats::confint(x, level = conf.level, method = method, cluster = cluster)
    columns <- c(columns, list(conf.low = bounds[, 1], conf.high = bounds[, 2]))
  }
  if ("inclusion" %in% colnames(table)) columns$inclusion <- table[, "inclusion"]
  tibble::as_tibble(lapply(columns, unname))
}

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::glance
glance.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  columns <- checked_fit(x)[c("nobs", "sigma", "alpha", "loss", "ar", "engine", "converged")]
  if (is.null(columns$alpha)) columns$alpha <- NA_real_
  tibble::as_tibble(columns)
}

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::augment
augment.sph_lm <- function(x, data = NULL, newdata = NULL, # nolint: object_name_linter.
                           se_fit = FALSE, interval = c("none", "confidence", "prediction"),
                           conf.level = 0.95, ...) {
  interval <- match.arg(interval)
  if (is.null(newdata)) {
    data <- rows_of_fit(checked_fit(x), data)
    # Pad exactly when `data` still has the rows with missing values.
    if (nrow(data) == length(x$residuals)) x["na.action"] <- list(NULL)
  }
  predicted <- stats::predict(
    x, newdata,
    se.fit = se_fit, interval = interval, level = conf.level, ...
  )
  values <- as.matrix(if (se_fit) predicted$fit else predicted)
  added <- list(.fitted = values[, 1])
  if (interval != "none") added <- c(added, list(.lower = values[, 2], .upper = values[, 3]))
  if (se_fit) added$.se.fit <- predicted$se.fit
  added <- c(added, if (is.null(newdata)) misfit(x) else new_misfit(x, newdata, values[, 1]))
  result <- tibble_with_names(if (is.null(newdata)) data else as.data.frame(newdata))
  result[names(added)] <- lapply(added, unname)
  result
}

rows_of_fit <- function(object, data) {
  if (is.null(data) && made_in_python(object)) {
    return(data.frame(row.names = make.unique(names(object$residuals))))
  }
  if (is.null(data)) data <- object$model
  data <- as.data.frame(data)
  omitted <- object$na.action
  if (nrow(data) == length(object$residuals)) {
    return(data)
  }
  if (nrow(data) != length(object$residuals) + length(omitted)) {
    refuse(
      "data has ", nrow(data), " rows, but the fit has ", length(object$residuals),
      ". Pass other rows as newdata."
    )
  }
  if (inherits(omitted, "exclude")) data else data[-omitted, , drop = FALSE]
}

misfit <- function(object) {
  columns <- list(.resid = stats::residuals(object))
  if (object$loss == "l2") {
    return(columns)
  }
  outliers <- sph_outliers(object)
  c(columns, list(
    .outlier.score = outliers$score, .flagged = outliers$flagged,
    .outlier.probability = outliers$probability
  ))
}

new_misfit <- function(object, newdata, fitted) {
  if (!made_in_python(object) && reads_from(object$terms[[2]], newdata)) {
    # predvars holds the response with any centre and scale that it had in training.
    response <- attr(object$terms, "predvars")[[2]]
    response <- plain_response(eval(response, newdata, environment(object$terms)))
    list(.resid = as.vector(response) - fitted)
  }
}

# As in broom, row names that say more than the order become a column.
tibble_with_names <- function(data) {
  attributes(data)[c("terms", "na.action")] <- NULL
  plain <- identical(rownames(data), as.character(seq_len(nrow(data))))
  tibble::as_tibble(data, rownames = if (!plain) ".rownames")
}
