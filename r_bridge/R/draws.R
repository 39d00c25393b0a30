#' Draws for the posterior and loo packages
#'
#' `posterior::as_draws()` gives the draws, and through it so do `posterior::as_draws_df()` and
#' the other formats. `loo::loo()` gives Pareto-smoothed leave-one-out cross-validation, ready
#' for `loo::loo_compare()`, also between losses.
#'
#' The variables are the coefficients, and then those of `alpha`, `sigma`, `ar[1]`, ...,
#' `contamination`, `tau`, `q` and a scale formula's that were sampled. One whose name a
#' coefficient has taken is written as `<alpha>`.
#'
#' @param x A fit made by [sph_lm()].
#' @param ... For `loo()`, further arguments of [loo::loo()].
#' @return A `draws_array`, or a `psis_loo` object.
#' @examplesIf reticulate::py_module_available("sph_stan")
#' fit <- sph_lm(dist ~ speed, data = cars, seed = 1)
#' if (requireNamespace("posterior")) posterior::summarise_draws(posterior::as_draws(fit))
#' if (requireNamespace("loo")) loo::loo(fit)
#' @name sph_lm_draws
NULL

#' @rdname sph_lm_draws
#' @exportS3Method posterior::as_draws
as_draws.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  reply <- ask_about(x, "draws")
  dimnames(reply$values) <- list(NULL, NULL, reply$names)
  posterior::as_draws_array(reply$values)
}

#' @rdname sph_lm_draws
#' @exportS3Method loo::loo
loo.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  log_likelihood <- ask_about(x, "log_likelihood")
  # Efficiency does not depend on scale, and a far outlier's likelihood would underflow.
  scaled <- exp(sweep(log_likelihood, 3, apply(log_likelihood, 3, max)))
  loo::loo(log_likelihood, r_eff = loo::relative_eff(scaled), ...)
}
