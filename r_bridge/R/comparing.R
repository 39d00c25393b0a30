#' Compare fits, and see their priors
#'
#' @description
#' `sph_compare()`, or `anova()` of several fits, ranks fits of the same rows by their leave-one-out
#' log score. A response may be logged, rooted or rescaled in some of them, which
#' `loo::loo_compare()` would not allow for. `loo::loo_model_weights()` gives their stacking
#' weights.
#'
#' `sph_prior_summary()`, or `rstantools::prior_summary()`, gives every prior in the units of the
#' data. `sph_prior_predictive()` draws responses from those priors. Where the error scale has a
#' vague prior, it is held at its first estimate from the data.
#' @param ... Fits made by [sph_lm()], which may be named. `sph_compare()` also takes one list.
#' @param x,object A fit made by [sph_lm()].
#' @param method Only `"stacking"`.
#' @param ndraws The number of sets of responses to draw.
#' @return `sph_compare()` gives a data frame with the best fit first. It has the score `elpd` and
#'   its `se`, the `difference` from the best fit and its `difference_se`, the stacking `weight`,
#'   and the number of rows whose score is `unreliable`, as their Pareto k is over 0.7.
#'
#'   `sph_prior_summary()` gives a data frame of each parameter's `prior`, and whether it was
#'   `given`. `sph_prior_predictive()` gives a matrix with a row for each draw.
#' @examplesIf reticulate::py_module_available("numba")
#' straight <- sph_lm(dist ~ speed, data = cars, seed = 1)
#' rooted <- sph_lm(sqrt(dist) ~ speed, data = cars, seed = 1)
#' anova(straight, rooted)
#' sph_prior_summary(straight)
#' @export
sph_compare <- function(...) {
  fits <- list(...)
  is_list <- length(fits) == 1 && !inherits(fits[[1]], "sph_lm")
  if (is_list) compare_fits(fits[[1]]) else compare_fits(fits, substitute(list(...)))
}

# `written` is the call of list() that would give the fits. It names those that have no name.
compare_fits <- function(fits, written = NULL) {
  labels <- paste0("model", seq_along(fits))
  for (place in which(vapply(as.list(written)[-1], is.name, logical(1)))) {
    labels[[place]] <- as.character(written[[place + 1]])
  }
  if (!is.null(names(fits))) labels <- ifelse(nzchar(names(fits)), names(fits), labels)
  labels <- make.unique(labels)
  saved <- lapply(stats::setNames(fits, labels), function(fit) checked_fit(fit)$saved)
  table <- as_data_frame(ask_python("compare", fits = saved, names = I(labels)))
  structure(table, given_order = labels)
}

#' @rdname sph_compare
#' @exportS3Method loo::loo_model_weights
loo_model_weights.sph_lm <- function(x, ..., method = "stacking") { # nolint: object_name_linter.
  one_of(method, "stacking", "method")
  table <- compare_fits(list(x, ...), substitute(list(x, ...)))
  labels <- attr(table, "given_order")
  structure(stats::setNames(table[labels, "weight"], labels), class = "stacking_weights")
}

#' @rdname sph_compare
#' @export
sph_prior_summary <- function(object) as_data_frame(ask_about(object, "priors"))

#' @rdname sph_compare
#' @exportS3Method rstantools::prior_summary
prior_summary.sph_lm <- function(object, ...) { # nolint: object_name_linter.
  refuse_extras("prior_summary()", ...)
  sph_prior_summary(object)
}

#' @rdname sph_compare
#' @export
sph_prior_predictive <- function(object, ndraws = 1000) {
  check_count(ndraws, "ndraws")
  values <- ask_about(object, "prior_predictive", draws = ndraws)
  colnames(values) <- used_labels(object)
  values
}
