#' Methods for sandwich, lmtest and car
#'
#' @description
#' `sandwich::estfun()` gives each row's score at the posterior mean, and `sandwich::bread()` the
#' posterior covariance, both on the scale of `lm`'s. So `sandwich()`, `vcovHC()`, `vcovCL()` and
#' `NeweyWest()` take a fit, which must have a weak ridge prior.
#'
#' `lmtest::coeftest()`, `car::linearHypothesis()` and `car::Anova()` give Wald tests from `coef()`
#' and `vcov()`. They warn under a sparse prior, whose posterior is far from normal.
#'
#' @param x,model,mod A fit made by [sph_lm()].
#' @param vcov. A covariance matrix, or a function that gives one. By default, `vcov()`.
#' @param type,df,... As in the default methods.
#' @return As for [lm()].
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("lmtest")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' lmtest::coeftest(fit, vcov. = sandwich::vcovHC)
#' if (requireNamespace("car")) car::linearHypothesis(fit, "Air.Flow = Water.Temp")
#' @name sph_lm_wald
NULL

# nolint start: object_name_linter.

#' @rdname sph_lm_wald
#' @exportS3Method sandwich::estfun
estfun.sph_lm <- function(x, ...) {
  scores <- by_residual(x, ask_about(x, "sandwich_piece", name = "estfun"), 0)
  colnames(scores) <- names(x$coefficients)
  scores
}

#' @rdname sph_lm_wald
#' @exportS3Method sandwich::bread
bread.sph_lm <- function(x, ...) {
  # sandwich() divides by the rows of estfun(), those of weight zero among them.
  bread <- ask_about(x, "sandwich_piece", name = "bread") * length(x$used)
  dimnames(bread) <- rep(list(names(x$coefficients)), 2)
  bread
}

#' @rdname sph_lm_wald
#' @exportS3Method sandwich::vcovHC
vcovHC.sph_lm <- function(x, type = "HC3", ...) {
  # The default method takes the scores to be the model matrix times a residual.
  if (checked_fit(x)$ar) {
    refuse(
      "vcovHC() cannot follow the filter of autoregressive errors. Use ",
      "vcov(fit, method = \"sandwich\"), or sandwich::sandwich(fit)."
    )
  }
  if (is.character(type) && identical(pmatch(type, "const"), 1L)) {
    refuse("type = \"const\" would count the discounted rows. Use vcov(fit), or another type.")
  }
  NextMethod()
}

#' @rdname sph_lm_wald
#' @exportS3Method lmtest::coeftest
coeftest.sph_lm <- function(x, vcov. = NULL, df = NULL, ...) {
  if (!is.function(vcov.)) refuse_own_covariance("coeftest()", ...names())
  warn_if_sparse(x, "coeftest()")
  if (has_family(x) && is.null(df)) NextMethod(df = ask_about(x, "facts")$between) else NextMethod()
}

#' @rdname sph_lm_wald
#' @exportS3Method car::linearHypothesis
linearHypothesis.sph_lm <- function(model, ...) {
  refuse_own_covariance("linearHypothesis()", ...names())
  warn_if_sparse(model, "linearHypothesis()")
  NextMethod()
}

#' @rdname sph_lm_wald
#' @exportS3Method car::Anova
Anova.sph_lm <- function(mod, ...) {
  refuse_python_fit(mod, "terms object for Anova(), though anova() works")
  refuse_own_covariance("Anova()", ...names())
  if (isTRUE(ask_about(mod, "facts")$smooths)) {
    refuse("Anova() would count every column of a smooth, and ignore its penalty. Use anova().")
  }
  warn_if_sparse(mod, "Anova()")
  NextMethod()
}

# nolint end

# Another package's function would ignore these, and answer with the posterior covariance.
refuse_own_covariance <- function(what, names) {
  if (any(names %in% c("method", "cluster", "white.adjust"))) {
    refuse(
      what, " takes another covariance as vcov., as in vcov. = vcov(fit, method = \"sandwich\")."
    )
  }
}

warn_if_sparse <- function(object, what) {
  if (ask_about(object, "facts")$sparse) {
    advice <- "Read confint() or sph_inclusion(), or refit with prior = \"ridge\"."
    problem <- "takes the posterior to be normal, and under a sparse prior it is not."
    warn("input", paste(what, problem), advice)
  }
}
