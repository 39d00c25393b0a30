#' Robust Bayesian linear regression
#'
#' Fits a linear model whose loss is learned from the data, between least squares and median
#' regression, and which discounts rows that are wrong in the response or in the predictors.
#' The formula, the data and the names of the coefficients work as in [lm()], and group terms
#' such as `(1 | g)` as in lme4: see [sph_lm_groups].
#'
#' The computing is done in Python, which the first fit sets up: see [sph_install()].
#'
#' @section Options:
#' \describe{
#'   \item{`family`}{`binomial`, `poisson` or `"negative_binomial"`, for a yes or a no or for
#'     counts: see [sph_lm_families].}
#'   \item{`estimand`}{`"typical"`, or `"mean"` for least squares with a sandwich, less only
#'     codes for missing and impossible values.}
#'   \item{`contamination`}{`"auto"` discounts the rows that no ordinary explanation accounts for:
#'     see [sph_decisions()]. `"learn"` also adds an outlier component, a number fixes the
#'     share of outliers, and 0 keeps every row.}
#'   \item{`quantile`}{A level between 0 and 1, to fit that quantile in place of the centre. For
#'     several, see [sph_quantiles()].}
#'   \item{`limits`}{`c(lower, upper)`, with `NA` for no limit. A response at or beyond a limit is
#'     censored there.}
#'   \item{`method`}{`"auto"` widens the draws where the data show them too narrow. Any method of
#'     [confint.sph_lm()] becomes the fit's own, for every table, test, picture and prediction.}
#'   \item{`cluster`}{One or two columns of `data`, as in `~ firm + year`, or their values.}
#'   \item{`resolution`}{`"auto"` finds the grid that a rounded response lies on. A number gives
#'     its step, and 0 turns this off.}
#'   \item{`alpha`}{`NULL` to learn it, or a number: near 0 is median regression, and large is
#'     least squares.}
#'   \item{`alpha_prior`}{The shape and rate of the gamma prior on `alpha^2`: `c(0.5, 0.05)`.}
#'   \item{`chains`}{The number of chains: 4.}
#'   \item{`warmup`, `draws`}{Per chain. The defaults depend on the engine and the prior.}
#'   \item{`cores`}{How many chains run at once. It never changes the result.}
#'   \item{`progress`}{Whether to show a progress bar.}
#'   \item{`target_accept`}{Stan's target acceptance rate.}
#'   \item{`missing`}{`"drop"` or `"raise"`, in place of `na.action`.}
#' }
#'
#' @section Smooths:
#' `s(x)` is a penalised curve: see [sph_smooths()].
#'
#' @section Survival times:
#' `Surv(log(time), event) ~ x` models the log of the time, as `survival::survreg()` does by itself.
#' In the formula, `cluster(g)` is `cluster = ~ g`, `strata(g)` gives each stratum its own error
#' scale, and `frailty.gaussian(g)` is `(1 | g)`. Other frailties, `pspline()`, `ridge()` and `tt()`
#' are refused.
#'
#' @section Conditions:
#' Errors have the class `sph_input_error` or `sph_engine_error`, and also `sph_error`. Warnings
#' have the class `sph_convergence_warning` or `sph_data_warning`, and also `sph_warning` and one
#' for their kind, such as `sph_collinear_warning`. They hold `kind`, `rows`, `terms` and `advice`.
#' Conditions from [model.frame()] are R's own.
#'
#' @param formula,data,subset,na.action,offset,contrasts As in [lm()].
#' @param weights Precisions, as in [lm()]: a row of weight `w` has the error scale
#'   `sigma / sqrt(w)`. They are not a survey's weights. Under a `family` they are as in [glm()].
#' @param absorb Columns whose levels get fixed effects that are not reported, as in
#'   `~ unit + state:year`. [sph_group_effects()] gives their estimates.
#' @param sampling_weights,strata Those of a survey, whose sampling units are `cluster`. A design
#'   from `survey::svydesign()`, given as `data`, has all three.
#' @param loss `"sph"` (scaled pseudo-Huber), `"l1"`, `"l2"` or `"pseudo_huber"`.
#' @param prior `"auto"`, `"ridge"`, `"adaptive"`, `"spike_slab"`, `"horseshoe"`, or one of the
#'   [sph_priors]. `"auto"` is a vague ridge, or the adaptive prior if there are as many numeric
#'   columns as rows.
#' @param scale The error scale: `"auto"` (a robust estimate, or sampled for `"l2"`), `"sample"`,
#'   a number, or a formula such as `~ x + site` for its log.
#' @param engine `"auto"`, `"gibbs"`, `"stan"`, `"cmdstan"` or `"stanli"`.
#' @param ar The order of autoregressive errors. The rows must be in time order. Those that
#'   `subset` or `na.action` drop are gaps, and so are jumps in row names that are whole numbers.
#' @param seed A whole number. By default it is drawn from R's generator, so [set.seed()]
#'   governs the fit.
#' @param censored For each row, `"left"`, `"right"` or `"none"`: a column of `data`, or the values.
#'   A response `Surv(y, event)` or `Surv(y, event, type = "left")` says the same, and
#'   `Surv(lower, upper, type = "interval2")` gives intervals. So do cells such as `"<0.3"` or
#'   `"5-10"` in the response's column of `data`.
#' @param series The column whose levels each have their own run of `ar` errors. With one grouping
#'   it is that grouping.
#' @param time The column of numbers, dates or codes such as 201912 that orders each series. By
#'   default, the rows do. `lag()` and `diff()` in the formula heed it and `series`.
#' @param se Each row's known standard error, as in a meta-analysis.
#' @param ... Further options, by name. See the section Options.
#' @return A list of class `sph_lm`. It is plain R data, which [saveRDS()] keeps whole. Besides
#'   the methods, you can read its elements `converged`, `engine` and `seed`.
#' @seealso [sph_lm_methods], [predict.sph_lm()], [forecast.sph_lm()], [plot.sph_lm()],
#'   [sph_outliers()], [sph_inclusion()], [sph_lm_tidiers], [sph_lm_draws] and [sph_cross_check()].
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' summary(fit)
#' confint(fit, method = "sandwich")
#' plot(fit, "outliers")
#' @export
sph_lm <- function(formula, data, subset, weights, na.action, offset, loss = "sph",
                   prior = "auto", scale = "auto", engine = "auto", ar = 0, seed = NULL, ...,
                   censored = NULL, series = NULL, time = NULL, se = NULL, contrasts = NULL,
                   absorb = NULL, sampling_weights = NULL, strata = NULL) {
  call <- match.call()
  refuse_foreign_options(...names(), call)
  formula <- stats::as.formula(formula, parent.frame())
  options <- list(
    loss = loss, prior = prior, scale = scale, engine = engine, ar = ar, seed = seed,
    absorb = absorb, ...

  )
  design <- build_design(call, formula, data, na.action, contrasts, options)
  fit_from_design(ask_to_fit("fit", design, options), design, call)
}
