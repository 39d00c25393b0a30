#' Draws of the parameters, and cross-validation
#'
#' `as.matrix()` and `as.data.frame()` have a row for each draw, one chain after another.
#' `as.array()` is by draw, chain and variable, and lets bayesplot's `mcmc_*()` take a fit.
#' `posterior::as_draws()` gives the draws, and through it so do `posterior::as_draws_df()` and
#' the other formats. `loo::loo()` gives Pareto-smoothed leave-one-out cross-validation, ready
#' for `loo::loo_compare()`, also between losses.
#'
#' The variables are the coefficients, and then those of `alpha`, `sigma`, `ar[1]`, ...,
#' `contamination`, `tau`, `q` and a scale formula's that were sampled. One whose name a
#' coefficient has taken is written as `<alpha>`.
#'
#' @param x A fit made by [sph_lm()].
#' @param pars The names of the variables to keep. By default, all.
#' @param row.names,optional Not used.
#' @param ... For `loo()`, further arguments of [loo::loo()], and for `as_draws()` those of
#'   [posterior::subset_draws()].
#' @return A matrix, array or data frame, a `draws_array`, or a `psis_loo` object.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(dist ~ speed, data = cars, seed = 1)
#' if (requireNamespace("posterior")) posterior::summarise_draws(posterior::as_draws(fit))
#' if (requireNamespace("loo")) loo::loo(fit)
#' @name sph_lm_draws
NULL

#' @rdname sph_lm_draws
#' @exportS3Method posterior::as_draws
as_draws.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  draws <- posterior::as_draws_array(as.array(x))
  if (...length()) posterior::subset_draws(draws, ...) else draws
}

#' @rdname sph_lm_draws
#' @export
as.array.sph_lm <- function(x, pars = NULL, ...) {
  refuse_extras("as.array()", ...)
  reply <- ask_about(x, "draws")
  if (is.null(pars)) pars <- reply$names
  if (!is.character(pars) || !all(pars %in% reply$names)) {
    refuse("pars must choose among ", quoted(reply$names), "; got ", quoted(pars), ".")
  }
  dimnames(reply$values) <- list(NULL, NULL, reply$names)
  reply$values[, , pars, drop = FALSE]
}

#' @rdname sph_lm_draws
#' @export
as.matrix.sph_lm <- function(x, pars = NULL, ...) {
  refuse_extras("as.matrix()", ...)
  stack_chains(as.array(x, pars))
}

#' @rdname sph_lm_draws
#' @export
as.data.frame.sph_lm <- function(x, row.names = NULL, optional = FALSE, pars = NULL, ...) {
  if (any(...names() %in% variable_advice[[1]])) refuse_extras("as.matrix()", ...)
  as.data.frame(as.matrix(x, pars))
}

stack_chains <- function(values) {
  matrix(values, prod(dim(values)[1:2]), dimnames = list(NULL, dimnames(values)[[3]]))
}

#' @rdname sph_lm_draws
#' @exportS3Method loo::loo
loo.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  log_likelihood <- ask_about(x, "log_likelihood", thin = TRUE)
  # Efficiency does not depend on scale, and a far outlier's likelihood would underflow.
  scaled <- exp(sweep(log_likelihood, 3, apply(log_likelihood, 3, max)))
  scores <- loo::loo(log_likelihood, r_eff = loo::relative_eff(scaled), ...)
  # loo_compare() warns if this differs between fits, as it does for y and log(y).
  structure(scores, yhash = as.vector(unclass(x[["model"]][[1]])))
}
