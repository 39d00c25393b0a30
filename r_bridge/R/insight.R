#' Methods for easystats and marginaleffects
#'
#' @description
#' With insight, a fit works in `parameters::model_parameters()`, `performance::r2()` and `icc()`,
#' `bayestestR::describe_posterior()` and ggeffects. The first and the third summarise the draws
#' by the fit's own `method`.
#'
#' With group terms, `r2()` gives the conditional and the marginal R-squared as for `lmer()`, from
#' the variances of `insight::get_variance()`. Those leave out the outliers. With `se`, the residual
#' among them is the typical known variance, so that `icc()` is a meta-analysis's I-squared. Neither
#' takes `ci` with group terms. `ggpredict()` gives the population's line, or with
#' `type = "random"` that of the levels which `terms` or `condition` names.
#'
#' marginaleffects works from `coef()` and `vcov()`, so that its estimates and standard errors are
#' posterior means and standard deviations. Pass `re.form = NA` for the population's line.
#' Otherwise it takes the levels' effects as known, and there is a warning. Under a `family` it
#' undoes the link at the mean coefficients, while `predict()` averages over their draws.
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("parameters")
#' fit <- sph_lm(distance ~ age + (1 | Subject), data = nlme::Orthodont, seed = 1)
#' parameters::model_parameters(fit)
#' performance::icc(fit)
#' @name sph_lm_easystats
NULL

# marginaleffects takes only the classes that it knows, or is told of.
.onLoad <- function(libname, pkgname) {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "sph_lm"))
  declare_python_early()
}

# Other packages pass their own settings along, and the first of these would be lost among them.
refuse_among <- function(what, given, names) {
  if (length(found <- intersect(given, names))) {
    refuse(what, " does not take ", quoted(found), " for this fit. Give it to sph_lm() instead.")
  }
}

coefficient_draws <- function(x) as.data.frame(x, pars = names(stats::coef(x)))

# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method insight::find_formula
find_formula.sph_lm <- function(x, ...) {
  bars <- lapply(split_bars(model_formula(x)[[3]])$bars, function(bar) {
    stats::as.formula(call("~", bar))
  })
  parts <- list(conditional = without_surv(stats::formula(stats::terms(x))))
  parts$random <- if (length(bars) == 1) bars[[1]] else if (length(bars)) bars
  structure(parts, class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_data
get_data.sph_lm <- function(x, effects = "all", source = "environment", ...) {
  data <- if (is.null(x[["variables"]])) stats::model.frame(x) else all_variables(x)
  # ggeffects would take the event of a Surv() for a predictor, and refuses a logical one.
  formula <- stats::formula(x)
  if (source %in% c("frame", "mf")) {
    data[setdiff(all.vars(formula), all.vars(without_surv(formula)))] <- NULL
  }
  rownames(data) <- rownames(x$model)
  # From the frame, insight gives factor(cyl) as a factor by the name cyl, and says that it did.
  made <- intersect(sub("^(as[.])?factor[(](.*)[)]$", "\\2", names(x$xlevels)), names(data))
  made <- if (source %in% c("frame", "mf")) names(Filter(is.numeric, data[made]))
  data[made] <- lapply(data[made], factor)
  attr(data, "factors") <- made
  groups <- intersect(unlist(lapply(x[["groups"]], `[[`, "by")), names(data))
  switch(one_of(effects[[1]], c("all", "fixed", "random"), "effects"),
    all = data,
    fixed = data[intersect(names(data), all.vars(x$terms))],
    random = data[groups]
  )
}

#' @exportS3Method insight::model_info
model_info.sph_lm <- function(x, ...) {
  like_it <- if (has_family(x)) {
    stats::glm(y ~ 1, glm_family(x), data.frame(y = 0:1))
  } else {
    stats::lm(y ~ 1, data.frame(y = c(0.5, 2)))
  }
  info <- insight::model_info(like_it)
  if (!is.null(own_trials(x))) info$is_bernoulli <- FALSE
  info[c("is_mixed", "n_obs")] <- list(length(x[["groups"]]) > 0, x$nobs)
  info
}

#' @exportS3Method insight::link_function
link_function.sph_lm <- function(x, ...) link_of(x)$linkfun

#' @exportS3Method insight::link_inverse
link_inverse.sph_lm <- function(x, ...) link_of(x)$linkinv

#' @exportS3Method insight::find_parameters
find_parameters.sph_lm <- function(x, flatten = FALSE, ...) {
  if (flatten) names(stats::coef(x)) else list(conditional = names(stats::coef(x)))
}

#' @exportS3Method insight::get_parameters
get_parameters.sph_lm <- function(x, ...) {
  data.frame(Parameter = names(stats::coef(x)), Estimate = unname(stats::coef(x)))
}

#' @exportS3Method insight::get_varcov
get_varcov.sph_lm <- function(x, vcov = NULL, method = NULL, cluster = NULL, ...) {
  if (is.null(vcov)) {
    return(stats::vcov(x, method = method, cluster = cluster))
  }
  if (is.character(vcov)) refuse("Give vcov as a matrix, as in vcov(fit, method = \"sandwich\").")
  given_covariance(x, vcov)
}

# The default method gives NULL for a class that insight does not list, and ggeffects would then
# label a logged response's predictions as the response.
#' @exportS3Method insight::find_transformation
find_transformation.sph_lm <- function(x, ...) {
  formula <- find_formula.sph_lm(x)$conditional
  same_formula <- list(call = call("lm", formula), terms = stats::terms(formula))
  insight::find_transformation(structure(same_formula, class = "lm"), ...)
}

#' @exportS3Method insight::get_predicted
get_predicted.sph_lm <- function(x, data = NULL, predict = "expectation", ci = NULL, ...) {
  refuse_among("get_predicted()", ...names(), c("vcov", "vcov_args", "iterations"))
  extras <- list(...)
  groups <- data[intersect(unlist(lapply(x[["groups"]], `[[`, "by")), names(data))]
  re.form <- if (isFALSE(extras[["include_random"]]) || anyNA(groups)) NA else extras[["re.form"]]
  if (length(asked <- asked_of_ggeffects(parent.frame()))) {
    re.form <- group_terms_by(x, asked$group_columns)
    ci <- asked$level
    if (identical(asked$interval, "prediction")) predict <- "prediction"
  }
  interval <- if (identical(predict[[1]], "prediction")) "prediction" else "confidence"
  level <- if (is.null(ci) || is.na(ci)) 0.95 else ci
  found <- stats::predict(
    x, if (is.null(data)) extras[["newdata"]] else data,
    se.fit = TRUE, interval = interval, level = level, re.form = re.form, forecast = FALSE,
    type = if (identical(predict[[1]], "link")) "link" else "response"
  )
  bounds <- data.frame(SE = found$se.fit, CI_low = found$fit[, 2], CI_high = found$fit[, 3])
  structure(
    unname(found$fit[, 1]),
    ci_data = bounds, ci = level, class = c("get_predicted", "numeric")
  )
}

#' @exportS3Method bayestestR::describe_posterior
describe_posterior.sph_lm <- function(posteriors, test = "p_direction", ...) {
  refuse_among("describe_posterior()", ...names(), c("method", "cluster", "vcov"))
  bayestestR::describe_posterior(coefficient_draws(posteriors), test = test, ...)
}

#' @exportS3Method parameters::model_parameters
model_parameters.sph_lm <- function(model, centrality = "mean", dispersion = TRUE,
                                    exponentiate = FALSE, standardize = NULL, ...) {
  refuse_among("model_parameters()", ...names(), c("method", "cluster", "vcov", "bootstrap"))
  if (!is.null(standardize)) refuse("standardize is not offered. Use scale() in the formula.")
  if (identical(list(...)[["effects"]], "random")) refuse("For group terms, use sph_groups().")
  check_flag(exponentiate, "exponentiate")
  draws <- coefficient_draws(model)
  parameters::model_parameters(
    if (exponentiate) exp(draws) else draws,
    as_draws = TRUE, centrality = centrality, dispersion = dispersion, ...
  )
}

# nolint end
