#' Each row's probability of being an outlier, and a refit without the outliers
#'
#' A row's `probability` is that it is an outlier, and its `weight` is 1 unless the fit discounts
#' it. Its `score` is the posterior 95% quantile of its variance multiplier.
#'
#' @param object A fit made by [sph_lm()], with any loss but `"l2"`.
#' @param rule `"probability"` flags a row whose probability is above one half, and `"paper"` one
#'   whose score is above the upper fence of a box plot. The second is the default only where the
#'   call turned `contamination` off.
#' @return `sph_outliers()` gives a data frame with the rows of `residuals(object)` and the
#'   columns `score`, `flagged`, `leverage` (a robust distance from the bulk of the predictors,
#'   about 1 for a typical row), `high_leverage`, `probability`, `weight`, `reason` and
#'   `influential` (a kept row that moves a coefficient by over a standard error). A flagged
#'   row's reason is `"code"`, `"cut_off"`, `"leverage"`, `"additive"` or `"residual"`. Rows that
#'   the fit did not use hold `NA`.
#'
#'   `sph_refit_without_outliers()` gives a new fit with the same options. The `subset` of its
#'   call leaves out the flagged rows and the discounted levels, so [update()] does too.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = within(stackloss, Air.Flow[11] <- 580), seed = 1)
#' subset(sph_outliers(fit), flagged)
#' sph_refit_without_outliers(fit)
#' @export
sph_outliers <- function(object, rule = NULL) {
  columns <- ask_about(object, "outliers", rule = plain_value(rule, "rule"))
  places <- stats::setNames(ifelse(object$used, cumsum(object$used), NA), names(object$residuals))
  places <- stats::naresid(object$na.action, places)
  data.frame(lapply(columns, `[`, places), row.names = make.unique(names(places)))
}

#' @rdname sph_outliers
#' @export
sph_refit_without_outliers <- function(object) {
  if (made_in_python(object)) {
    reply <- ask_about(object, "refit", title = object$title, rows = NULL, used = NULL)
    return(new_fit(reply, reply$labels, object["python"]))
  }
  x <- own_matrix(object)
  reply <- ask_about(
    object, "refit",
    title = object$title, used = I(object$used),
    rows = rows_for_python(object$model, x, groups = object[["groups"]])
  )
  kept <- !reply$flagged
  by_row <- c("fitted", "residuals", "used")
  reply[by_row] <- lapply(reply[by_row], `[`, kept)
  frame <- structure(
    object$model[kept, , drop = FALSE],
    na.action = renumber_omitted(object$na.action, kept)
  )
  design <- list(
    frame = frame, x = x, positions = object$positions[kept], table_rows = object[["table_rows"]],
    scale = object[["scale"]], groups = groups_in_rows(object[["groups"]], kept),
    formula = object[["whole_formula"]], panel = object[["panel"]],
    variables = object[["variables"]][kept, , drop = FALSE],
    survival_terms = object[["survival_terms"]], row_arguments = object[["row_arguments"]]
  )
  if (!is.null(design$scale)) design$scale$x <- design$scale$x[kept, , drop = FALSE]
  refit <- fit_from_design(reply, design, call_without(object, kept))
  refit["xlevels"] <- object["xlevels"]
  refit
}

# The places of the rows with missing values, once those not `kept` are gone from among them.
renumber_omitted <- function(omitted, kept) {
  if (length(omitted)) {
    gone <- seq_len(length(kept) + length(omitted))[-omitted][!kept]
    omitted[] <- omitted - findInterval(omitted, gone)
  }
  omitted
}

call_without <- function(object, kept) {
  call <- object$call
  if (all(kept)) {
    return(call)
  }
  flagged <- as.double(object$positions[!kept])
  call$subset <- if (is.null(call[["subset"]])) -flagged else object$positions[kept]
  call
}
