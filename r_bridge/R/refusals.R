# Generics that work on lm and have no sound meaning here. ?sph_lm_generics lists them.

refuse_likelihood <- function(what) {
  refuse(
    what, " needs a maximum of the likelihood and a count of parameters, and a posterior has ",
    "neither. Compare fits with sph_compare(), test terms with anova(), or select them with ",
    "prior = \"spike_slab\". rstantools::log_lik() gives each row's log likelihood."
  )
}

refuse_deletion <- function(what) {
  refuse(
    what, " uses least squares' formula for leaving out a row, which does not hold here, and ",
    "lets bad rows hide each other. Use sph_outliers(), rstandard(), or the Pareto k of loo::loo()."
  )
}

refuse_decomposition <- function(what, instead) {
  refuse(what, " needs the QR decomposition of least squares, and this fit was sampled. ", instead)
}

#' @importFrom stats logLik
#' @export
logLik.sph_lm <- function(object, ...) { # nolint: object_name_linter.
  refuse_likelihood("logLik(), like AIC() and BIC(),")
}

#' @importFrom stats extractAIC
#' @export
extractAIC.sph_lm <- function(fit, scale, k = 2, ...) { # nolint: object_name_linter.
  refuse_likelihood("extractAIC(), like step(),")
}

#' @importFrom stats add1
#' @export
add1.sph_lm <- function(object, scope, ...) refuse_likelihood("add1()")

#' @importFrom stats deviance
#' @export
deviance.sph_lm <- function(object, ...) {
  if (has_family(object)) refuse_likelihood("deviance()")
  refuse(
    "deviance() is a sum of squares, which the rows that this fit discounts would dominate. Use ",
    "sigma() for the size of the errors, and sph_compare() to compare fits."
  )
}

#' @importFrom stats influence
#' @export
influence.sph_lm <- function(model, ...) refuse_deletion("influence()")

#' @importFrom stats cooks.distance
#' @export
cooks.distance.sph_lm <- function(model, ...) refuse_deletion("cooks.distance()")

#' @importFrom stats dfbeta
#' @export
dfbeta.sph_lm <- function(model, ...) refuse_deletion("dfbeta()")

#' @importFrom stats dfbetas
#' @export
dfbetas.sph_lm <- function(model, ...) refuse_deletion("dfbetas()")

#' @importFrom stats rstudent
#' @export
rstudent.sph_lm <- function(model, ...) refuse_deletion("rstudent()")

#' @importFrom stats alias
#' @export
alias.sph_lm <- function(object, ...) {
  refuse_decomposition("alias()", "Collinear columns are named in a warning when you print it.")
}

#' @importFrom stats effects
#' @export
effects.sph_lm <- function(object, ...) {
  refuse_decomposition("effects()", "Use anova() for the terms, or emmeans for their means.")
}

#' @importFrom stats proj
#' @export
proj.sph_lm <- function(object, ...) {
  refuse_decomposition("proj()", "Use model.matrix() and coef() for each term's part.")
}

#' @export
qr.sph_lm <- function(x, ...) refuse_decomposition("qr()", "Use qr(model.matrix(fit)).")

#' @export
kappa.sph_lm <- function(z, ...) refuse_decomposition("kappa()", "Use kappa(model.matrix(fit)).")

#' @importFrom stats qqnorm
#' @export
qqnorm.sph_lm <- function(y, ...) {
  refuse(
    "qqnorm() holds the residuals to a normal law, which this fit need not assume. Use ",
    "plot(fit, \"qq\"), which holds them to the fitted one."
  )
}

#' @exportS3Method car::outlierTest
outlierTest.sph_lm <- function(model, ...) { # nolint: object_name_linter.
  refuse_deletion("outlierTest()")
}

#' @exportS3Method car::ncvTest
ncvTest.sph_lm <- function(model, ...) { # nolint: object_name_linter.
  refuse(
    "ncvTest() squares the residuals, which the rows that this fit discounts would dominate. The ",
    "printed fit warns if the spread varies, and scale = ~ x models it."
  )
}
