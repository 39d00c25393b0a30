#' Test terms, compare coefficients, and measure the fit
#'
#' `anova()` gives a Wald test of each term of the formula, given the others that do not contain it.
#' The order of the terms and their contrasts do not matter. Under `loss = "l2"` it is [drop1()]'s F
#' test, up to Monte Carlo error. With the default `method`, `1 - p` is about the level of the
#' smallest posterior ellipsoid that reaches "no effect". It is not the probability that the term
#' has no effect: for that, see `by = "term"` in [sph_spike_slab()].
#'
#' `sph_hypothesis()` summarises linear expressions in the coefficients. They are parsed, and never
#' evaluated as code. Write names as `coef()` shows them, with or without backticks.
#'
#' `sph_r2()` is the variance of the fitted values over that plus the mean squared residual, in each
#' draw, among the rows that are not outliers.
#'
#' @inheritParams sph_lm_methods
#' @param object A fit made by [sph_lm()].
#' @param ... For `anova()`, other fits, which are then compared as by [sph_compare()].
#' @param test Only `"F"`.
#' @param hypothesis Strings such as `"wt + 2 * qsec"` or `"wt < qsec"`.
#' @param joint Whether to give one Wald test that all the contrasts are zero.
#' @return `anova()` gives a data frame with a row for each term and the columns `df`, `statistic`
#'   (F), `p` and `df_error`.
#'
#'   `sph_hypothesis()` gives one with the columns `mean`, `sd`, `lower`, `upper` and `probability`.
#'   A comparison is summarised as its left side less its right, and only an inequality has a
#'   `probability`.
#'
#'   `sph_r2()` gives a vector with one value for each draw.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(mpg ~ wt + factor(cyl), data = mtcars, seed = 1)
#' anova(fit)
#' sph_hypothesis(fit, c("factor(cyl)8 < factor(cyl)6", "(Intercept) + 3 * wt"))
#' quantile(sph_r2(fit))
#' @name sph_questions
NULL

#' @rdname sph_questions
#' @importFrom stats anova
#' @export
anova.sph_lm <- function(object, ..., method = NULL, cluster = NULL, test = "F") {
  if (any(vapply(list(...), inherits, logical(1), c("sph_lm", "lm", "lmrob")))) {
    if (!is.null(c(method, cluster)) || !missing(test)) {
      refuse("method, cluster and test are for one fit. Several fits are ranked by their scores.")
    }
    return(compare_fits(list(object, ...), substitute(list(object, ...))))
  }
  refuse_extras("anova()", ...)
  if (!identical(test, "F")) refuse("test must be 'F'; got ", quoted(test), ".")
  reply <- ask_by_method(object, "anova", method, cluster)
  structure(as_data_frame(reply), method = reply$method, class = c("sph_anova", "data.frame"))
}

#' @export
print.sph_anova <- function(x, digits = max(getOption("digits") - 3, 3), ...) {
  if (!is.null(attr(x, "method"))) {
    cat("Wald F tests of each term given the others, by the method '", attr(x, "method"), "'\n\n",
      sep = ""
    )
  }
  shown <- as.data.frame(x)
  if (is.numeric(shown[["p"]])) shown$p <- format.pval(shown$p, digits)
  print(shown, digits = digits, ...)
  invisible(x)
}

#' @rdname sph_questions
#' @export
sph_hypothesis <- function(object, hypothesis, level = 0.95, method = NULL, cluster = NULL,
                           joint = FALSE) {
  check_flag(joint, "joint")
  if (!is.character(hypothesis) || !length(hypothesis) || anyNA(hypothesis)) {
    refuse("hypothesis must be one or more strings, such as \"a > b\".")
  }
  reply <- ask_by_method(
    object, "hypothesis", method, cluster,
    expressions = I(unname(hypothesis)), level = plain_value(level, "level"), joint = joint
  )
  named <- nzchar(names(hypothesis)) & !joint
  reply$rows[named] <- names(hypothesis)[named]
  reply$rows <- make.unique(reply$rows)
  as_data_frame(reply)
}

#' @rdname sph_questions
#' @export
sph_r2 <- function(object) ask_about(object, "r2")
