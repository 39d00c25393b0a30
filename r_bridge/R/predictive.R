#' Predictive draws for rstantools and bayesplot
#'
#' @description
#' `posterior_epred()` draws the mean of each row, `posterior_linpred()` its linear predictor, and
#' `posterior_predict()` a new response, which for a binomial fit is a number of successes.
#' Without `newdata` the rows are those that the fit used.
#' With autoregressive errors, new rows are forecast as in [predict.sph_lm()]. Rows that are not
#' forecast get a new stretch of the series, which ignores the residuals that were seen.
#'
#' Outlying errors may have no mean, so summarise `posterior_predict()` by quantiles.
#' A single outlier would flatten a picture, so by default `pp_check()` sets the rows that were
#' not discounted against draws that are no outliers, and says so in a caption.
#'
#' A censored response is drawn as it was before censoring. `pp_check()` holds the draws to limits
#' that all rows share. Where limits vary, it draws each censored row from the fit beyond its limit.
#'
#' `log_lik()` leaves out the rows that autoregression conditions on. `bayes_R2()` is [sph_r2()].
#'
#' @inheritParams predict.sph_lm
#' @param ndraws,draws How many draws to use, evenly spaced, under brms's name or rstanarm's. By
#'   default all, or for `pp_check()` as many as suit the picture.
#' @param kind `"response"` includes outlying errors, and `"inlier"` leaves them out.
#' @param seed A seed for the new errors. By default [set.seed()] governs them.
#' @param re.form The group terms to include, as in lme4. By default, all.
#' @param transform Whether to undo the link of a `family`.
#' @param prob The probability that an interval covers.
#' @param pars The names of the variables to keep. By default, all.
#' @param type,plotfun The name of one of bayesplot's `ppc_*()` functions, with or without `ppc_`.
#' @param group,x For the types that take them: the name of a column of the model frame, or a value
#'   for each row used.
#' @param ... For `pp_check()`, further arguments of that function. For `posterior_linpred()` and
#'   `predictive_interval()`, those of `posterior_epred()` and `posterior_predict()`.
#' @return A matrix with a row for each draw, in the order of [as.matrix.sph_lm()], and a column
#'   for each row of data. The intervals are matrices of two columns, and `pp_check()` is a ggplot.
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("rstantools")
#' fit <- sph_lm(dist ~ speed, data = cars, seed = 1)
#' mean(rstantools::posterior_predict(fit, data.frame(speed = 20)) > 80)
#' rstantools::posterior_interval(fit)
#' if (requireNamespace("bayesplot")) bayesplot::pp_check(fit, "stat", stat = "median")
#' @name sph_lm_predictive
NULL

# Every draw of a mean or a response comes through here. `chosen` are the numbers of the draws.
draw_rows <- function(object, chosen, kind, newdata, weights, offset, forecast, re.form) {
  groups <- kept_groups(object, re.form)
  noisy <- !kind %in% c("mean", "link")
  rows <- NULL
  if (!is.null(newdata)) {
    rows <- new_rows(checked_fit(object), newdata, weights, offset, groups, noisy)
  } else if (!is.null(weights) || !is.null(offset) || isTRUE(forecast)) {
    refuse("weights, offset and forecast describe new rows. Pass those as newdata.")
  }
  values <- ask_about(
    object, "predictive_draws",
    rows = rows, kind = kind, draws = I(chosen), forecast = plain_value(forecast, "forecast"),
    groups = groups, seed = if (noisy) sample.int(.Machine$integer.max, 1) else 0
  )
  colnames(values) <- if (is.null(rows)) used_labels(object) else as.character(rows$labels)
  values
}

draw_response <- function(object, chosen, newdata = NULL, kind = "response", weights = NULL,
                          offset = NULL, forecast = NULL, re.form = NULL, ...) {
  refuse_extras("simulate()", ...)
  kind <- one_of(kind, c("response", "inlier"), "kind")
  draw_rows(object, chosen, kind, newdata, weights, offset, forecast, re.form)
}

links <- function(object, newdata = NULL, ndraws = NULL, offset = NULL, draws = NULL,
                  re.form = NULL, ...) {
  refuse_extras("posterior_linpred()", ...)
  chosen <- spaced_draws(object, ndraws, draws)
  draw_rows(object, chosen, "link", newdata, NULL, offset, NULL, re.form)
}

# Evenly spaced, so that two calls with one `ndraws` share their parameters.
spaced_draws <- function(object, ndraws, draws = NULL) {
  if (!is.null(ndraws) && !is.null(draws)) refuse("Give ndraws or draws, not both.")
  size <- ask_about(object, "facts")$draws
  count <- if (!is.null(ndraws)) ndraws else if (!is.null(draws)) draws else size
  check_count(count, "The number of draws", size)
  round(seq(1, size, length.out = count))
}

# nolint start: object_name_linter, object_length_linter.

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::posterior_predict
posterior_predict.sph_lm <- function(object, newdata = NULL, ndraws = NULL, kind = "response",
                                     weights = NULL, offset = NULL, forecast = NULL, seed = NULL,
                                     draws = NULL, re.form = NULL, ...) {
  refuse_extras("posterior_predict()", ...)
  chosen <- spaced_draws(object, ndraws, draws)
  with_seed(seed, draw_response(object, chosen, newdata, kind, weights, offset, forecast, re.form))
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::posterior_epred
posterior_epred.sph_lm <- function(object, newdata = NULL, ndraws = NULL, offset = NULL,
                                   forecast = NULL, draws = NULL, re.form = NULL, ...) {
  refuse_extras("posterior_epred()", ...)
  chosen <- spaced_draws(object, ndraws, draws)
  draw_rows(object, chosen, "mean", newdata, NULL, offset, forecast, re.form)
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::posterior_linpred
posterior_linpred.sph_lm <- function(object, transform = FALSE, ...) {
  if (is.list(transform)) refuse("Give the new rows by name, as newdata = .")
  check_flag(transform, "transform")
  if (transform || !has_family(object)) posterior_epred.sph_lm(object, ...) else links(object, ...)
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::log_lik
log_lik.sph_lm <- function(object, ...) {
  refuse_extras("log_lik()", ...)
  values <- stack_chains(ask_about(object, "log_likelihood"))
  colnames(values) <- used_labels(object)[ask_about(object, "facts")$modelled]
  values
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::bayes_R2
bayes_R2.sph_lm <- function(object, ...) {
  refuse_extras("bayes_R2()", ...)
  as.vector(sph_r2(object))
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::posterior_interval
posterior_interval.sph_lm <- function(object, prob = 0.9, pars = NULL, ...) {
  refuse_extras("posterior_interval()", ...)
  central_intervals(as.matrix(object, pars), prob)
}

#' @rdname sph_lm_predictive
#' @exportS3Method rstantools::predictive_interval
predictive_interval.sph_lm <- function(object, prob = 0.9, ...) {
  central_intervals(posterior_predict.sph_lm(object, ...), prob)
}

#' @rdname sph_lm_predictive
#' @exportS3Method bayesplot::pp_check
pp_check.sph_lm <- function(object, type = "dens_overlay", ndraws = NULL, kind = "inlier",
                            group = NULL, x = NULL, seed = NULL, plotfun = type, ...) {
  if (any(...names() %in% c("newdata", "re.form", "draws", count_advice[[1]]))) {
    refuse("pp_check() draws the rows of the fit. Say how many times with ndraws.")
  }
  picture <- ppc_name(plotfun)
  kind <- one_of(kind, c("response", "inlier"), "kind")
  facts <- ask_about(object, "facts")
  if (is.null(ndraws)) ndraws <- min(draws_to_show(picture), facts$draws)
  replicated <- posterior_predict.sph_lm(object, ndraws = ndraws, kind = kind, seed = seed)
  shown <- rep(TRUE, object$nobs)
  ordinary_only <- (kind == "inlier" && facts$contaminated) || isTRUE(facts$lacks_rows)
  if (ordinary_only) shown <- ask_about(object, "outliers", rule = NULL)$probability <= 0.5
  beside <- Filter(Negate(is.null), list(group = group, x = x))
  for (name in names(beside)) beside[[name]] <- by_row_used(object, beside[[name]], name)[shown]
  compared <- comparable_responses(object, facts$y, replicated, picture)
  arguments <- list(y = compared$y[shown], yrep = compared$yrep[, shown, drop = FALSE])
  drawn <- do.call(picture, c(arguments, beside, list(...)), envir = asNamespace("bayesplot"))
  errors <- if (!has_family(object)) " outlying errors, and"
  caption <- paste0("Left out:", errors, " ", sum(!shown), " discounted row(s)")
  caption <- paste(c(if (ordinary_only) caption, compared$note), collapse = "\n")
  if (nzchar(caption)) drawn + ggplot2::labs(caption = caption) else drawn
}

# nolint end

# A censored response is no event. Where limits vary by row, those of the rows that were seen are
# unknown, so the replicates cannot be censored as the data were, and the data are completed.
comparable_responses <- function(object, y, yrep, picture) {
  # A Kaplan-Meier curve allows for censoring itself.
  censoring <- if (!startsWith(picture, "ppc_km_")) ask_about(object, "censoring")
  if (is.null(censoring)) {
    return(list(y = y, yrep = yrep))
  }
  if (is.null(limits <- censoring$limits)) {
    note <- paste(censoring$count, "censored row(s) are drawn from the fit, beyond their limits")
    return(list(y = censoring$completed, yrep = yrep, note = note))
  }
  held <- pmin(pmax(yrep, limits[[1]]), limits[[2]])
  list(y = y, yrep = held, note = "The replicates are held to the limits of the data")
}

central_intervals <- function(draws, prob) {
  if (!is.numeric(prob) || length(prob) != 1 || !isTRUE(prob > 0 && prob < 1)) {
    refuse("prob must be one number between 0 and 1.")
  }
  t(apply(draws, 2, stats::quantile, 0.5 + c(-0.5, 0.5) * prob, na.rm = TRUE))
}

ppc_name <- function(type) {
  name <- if (is.character(type) && length(type) == 1) sub("^(ppc_)?", "ppc_", type)
  if (!isTRUE(name %in% bayesplot::available_ppc())) {
    refuse("type must name one of bayesplot::available_ppc(), such as \"dens_overlay\".")
  }
  name
}

draws_to_show <- function(picture) {
  panel_each <- "^ppc_(error_)?(hist|dens|freqpoly|boxplot|scatter|binned)(_grouped)?$"
  if (grepl(panel_each, picture)) 8 else if (grepl("overlay", picture)) 50 else Inf
}

by_row_used <- function(object, given, name) {
  if (is.character(given) && length(given) == 1) {
    frame <- stats::model.frame(object)
    return(frame[[one_of(given, names(frame), name)]][object$used])
  }
  if (length(given) != object$nobs) {
    refuse(name, " has ", length(given), " values, but the fit used ", object$nobs, " rows.")
  }
  given
}
