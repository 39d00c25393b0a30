#' The usual methods for a fit
#'
#' Coefficients, fitted values and residuals are at the posterior mean. As in [lm()],
#' `na.exclude` pads the fitted values and residuals, and `nobs()` leaves out rows of weight zero.
#' `sigma()` is the error scale, which is the errors' standard deviation only for `loss = "l2"`.
#' It is `NA` where `se` gives each row its own.
#'
#' A saved fit needs no Python for `print()`, `coef()`, `fitted()` and `residuals()`, nor for
#' `summary()` and `confint()` at their defaults.
#'
#' @param object,x,formula A fit made by [sph_lm()].
#' @param level The probability that an interval covers.
#' @param parm The names or numbers of the coefficients. By default, all.
#' @param method By default the fit's own: see [sph_lm()]. `"posterior"` is the draws as sampled,
#'   and `"auto"` widens them where the data show them too narrow. The others are `"adjusted"`,
#'   `"sandwich"` (for unequal variances), `"hc1"` (the same with no correction for leverage),
#'   `"hac"` (also for autocorrelation) and `"cluster"`. They need a ridge prior.
#' @param cluster One or two columns of the fit's data, as in `~ firm + year`, or their values. It
#'   makes `"cluster"` the default `method`.
#' @param digits The significant digits of the table's estimates. By default each row has as many
#'   as show three digits of its `sd`.
#' @param ... For `update()`, a new formula and the arguments to change.
#' @return As for [lm()]. `summary()` gives a list with the matrices `coefficients` and
#'   `parameters` (`alpha` and whatever else was sampled). Their columns are `mean`, `sd`,
#'   `lower`, `upper`, `ess_bulk`, `ess_tail`, `r_hat` and, where it applies, `inclusion`.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' coef(summary(fit, level = 0.9))
#' confint(fit, "Air.Flow", method = "sandwich")
#' update(fit, . ~ . - Acid.Conc.)
#' @name sph_lm_methods
NULL

#' @rdname sph_lm_methods
#' @export
print.sph_lm <- function(x, digits = NULL, ...) {
  writeLines(with_digits(checked_fit(x)$report, x$summary, digits))
  invisible(x)
}

#' @rdname sph_lm_methods
#' @export
summary.sph_lm <- function(object, level = 0.95, method = NULL, cluster = NULL,
                           digits = NULL, ...) {
  refuse_extras("summary()", ...)
  result <- checked_fit(object)$summary
  if (!identical(level, result$level) || !is.null(c(method, cluster))) {
    result <- new_summary(ask_by_method(
      object, "summary", method, cluster,
      level = plain_value(level, "level"), title = object$title
    ))
  }
  result$report <- with_digits(result$report, result, digits)
  result
}

ask_by_method <- function(object, operation, method, cluster, ...) {
  ask_about(
    object, operation,
    method = plain_value(method, "method"), cluster = cluster_for_python(object, cluster), ...
  )
}

#' @export
print.sph_lm_summary <- function(x, digits = NULL, ...) {
  writeLines(with_digits(x$report, x, digits))
  invisible(x)
}

#' @rdname sph_lm_methods
#' @export
coef.sph_lm <- function(object, ...) {
  if (any(...names() %in% c("summary", "robust", "probs", "pars"))) refuse_extras("coef()", ...)
  checked_fit(object)$coefficients
}

#' @rdname sph_lm_methods
#' @export
confint.sph_lm <- function(object, parm, level = 0.95, method = NULL, cluster = NULL, ...) {
  refuse_extras("confint()", ...)
  terms <- names(checked_fit(object)$coefficients)
  bounds <- if (identical(level, object$summary$level) && is.null(c(method, cluster))) {
    object$summary$coefficients[terms, c("lower", "upper"), drop = FALSE]
  } else {
    ask_by_method(object, "intervals", method, cluster, level = plain_value(level, "level"))
  }
  percent <- format(50 + c(-50, 50) * level, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(bounds) <- list(terms, paste(percent, "%"))
  if (missing(parm)) {
    return(bounds)
  }
  chosen <- if (is.numeric(parm) || is.logical(parm)) terms[parm] else as.character(parm)
  if (!all(chosen %in% terms)) {
    refuse("parm must choose among the coefficients ", quoted(terms), "; got ", quoted(parm), ".")
  }
  bounds[chosen, , drop = FALSE]
}

#' @rdname sph_lm_methods
#' @export
vcov.sph_lm <- function(object, method = NULL, cluster = NULL, ...) {
  # Other packages pass `complete`, which changes nothing where no coefficient is ever aliased.
  if (!identical(...names(), "complete")) refuse_extras("vcov()", ...)
  covariance <- ask_by_method(object, "vcov", method, cluster)
  dimnames(covariance) <- rep(list(names(object$coefficients)), 2)
  covariance
}

#' @rdname sph_lm_methods
#' @export
fitted.sph_lm <- function(object, ...) {
  refuse_extras("fitted()", ...)
  stats::napredict(checked_fit(object)$na.action, object$fitted.values)
}

#' @rdname sph_lm_methods
#' @param type `"response"` or `"working"` is the response minus the fitted value. As for [lm()],
#'   `"pearson"` and `"deviance"` multiply that by the root of the row's weight. Under a `family`
#'   these four are as for [glm()], and `"quantile"` gives randomised quantile residuals.
#' @export
residuals.sph_lm <- function(object, type = "response", ...) {
  refuse_extras("residuals()", ...)
  types <- c("response", "working", "pearson", "deviance", if (has_family(object)) "quantile")
  type <- one_of(type, types, "type")
  if (has_family(object) && type != "response") {
    return(family_residuals(object, type))
  }
  values <- stats::naresid(checked_fit(object)$na.action, object$residuals)
  weights <- if (type %in% c("pearson", "deviance")) stats::weights(object)
  if (is.null(weights)) values else values * sqrt(weights)
}

#' @rdname sph_lm_methods
#' @importFrom stats nobs
#' @export
nobs.sph_lm <- function(object, ...) checked_fit(object)$nobs

#' @rdname sph_lm_methods
#' @importFrom stats sigma
#' @export
sigma.sph_lm <- function(object, ...) if (has_known_se(object)) NA_real_ else object$sigma

#' @rdname sph_lm_methods
#' @export
formula.sph_lm <- function(x, ...) with_survival_terms(model_formula(x), x[["survival_terms"]])

# With its group terms, and without the terms that stand for options.
model_formula <- function(x) {
  if (!made_in_python(x)) {
    return(if (is.null(x[["whole_formula"]])) stats::formula(x$terms) else x$whole_formula)
  }
  tryCatch(
    stats::as.formula(str2lang(x$python$formula), globalenv()),
    error = function(error) refuse_python_fit(x, "formula that R can read")
  )
}

#' @rdname sph_lm_methods
#' @export
update.sph_lm <- function(object, ...) {
  refuse_python_fit(object, "call to update")
  refuse_resampled_rows(object, parent.frame())
  NextMethod()
}

#' @rdname sph_lm_methods
#' @export
model.frame.sph_lm <- function(formula, ...) {
  refuse_extras("model.frame()", ...)
  refuse_python_fit(formula, "model frame")
  formula$model
}

#' @rdname sph_lm_methods
#' @export
model.matrix.sph_lm <- function(object, ...) {
  refuse_extras("model.matrix()", ...)
  refuse_python_fit(object, "model matrix")
  fitted_columns(own_matrix(object, stats::model.matrix), object)
}
