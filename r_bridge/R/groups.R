#' Group effects
#'
#' A formula may have lme4's group terms: `(1 | g)`, `(x | g)`, `(0 + x | g)`, `(x || g)`,
#' `(1 | a/b)` and `(1 | a:b)`. A level may be outlying. It keeps its effects, but moves neither
#' the coefficients nor the standard deviations, which describe the ordinary levels.
#'
#' Terms that share a grouping are reported together. Unlike lme4's, `coef()` gives the fixed
#' effects alone, and `||` makes the columns of a factor independent too.
#'
#' @param object,x A fit made by [sph_lm()].
#' @param group The name of a grouping. It may be left out if there is only one.
#' @param level The probability that an interval covers.
#' @param condVar Whether to attach each level's posterior covariance, as lme4 does.
#' @param sigma Only 1.
#' @param ... Not used.
#' @return `fixef()`, `ranef()`, `VarCorr()` and `ngrps()` give posterior means, in the shapes
#'   that lme4 gives. The residual in `VarCorr()` is the ordinary errors' standard deviation.
#'   A fit with `se` has none.
#'
#'   `sph_groups()` gives a data frame with a row for each `group` and `term`: its `sd`, the
#'   interval `lower` to `upper`, and its correlation with each earlier term.
#'
#'   `sph_group_effects()` has a row for each `level` and `term`: `mean`, `sd`, `lower` and
#'   `upper`, and the level's `rows`, its `distance` in the ordinary levels' standard deviations,
#'   its `probability` of being outlying, and whether it is `flagged`.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(distance ~ age + (1 | Subject), data = nlme::Orthodont, seed = 1)
#' VarCorr(fit)
#' head(sph_group_effects(fit))
#' predict(fit, data.frame(age = 10), re.form = NA, interval = "confidence")
#' plot(fit, "groups")
#' @name sph_lm_groups
NULL

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' @rdname sph_lm_groups
#' @export
sph_groups <- function(object, level = 0.95) {
  as_data_frame(ask_about(object, "groups", level = plain_value(level, "level")))
}

#' @rdname sph_lm_groups
#' @export
sph_group_effects <- function(object, group = NULL, level = 0.95) {
  as_data_frame(ask_about(
    object, "group_effects",
    group = plain_value(group, "group"), level = plain_value(level, "level")
  ))
}

# nolint start: object_name_linter.

#' @rdname sph_lm_groups
#' @export
fixef.sph_lm <- function(object, ...) {
  refuse_extras("fixef()", ...)
  stats::coef(object)
}

#' @rdname sph_lm_groups
#' @export
ranef.sph_lm <- function(object, condVar = TRUE, ...) {
  refuse_extras("ranef()", ...)
  check_flag(condVar, "condVar")
  effects <- lapply(ask_about(object, "levels"), function(group) {
    means <- matrix(group$means, ncol = length(group$terms), dimnames = unname(group[1:2]))
    structure(as.data.frame(means), postVar = if (condVar) group$covariances)
  })
  # lme4 has the methods of this class.
  structure(effects, class = if (requireNamespace("lme4", quietly = TRUE)) "ranef.mer")
}

#' @rdname sph_lm_groups
#' @export
VarCorr.sph_lm <- function(x, sigma = 1, ...) {
  refuse_extras("VarCorr()", ...)
  if (!isTRUE(sigma == 1)) refuse("VarCorr() takes no sigma. Its sds are in the response's units.")
  matrices <- lapply(ask_about(x, "levels"), function(group) {
    sd <- stats::setNames(group$sd, group$terms)
    correlation <- matrix(group$correlation, length(sd), dimnames = rep(list(group$terms), 2))
    structure(correlation * outer(sd, sd), stddev = sd, correlation = correlation)
  })
  estimated <- !has_known_se(x) && !has_family(x)
  residual <- if (estimated) ask_about(x, "residual_sd") else NA_real_
  structure(matrices, sc = residual, useSc = estimated, class = "sph_var_corr")
}

#' @export
as.data.frame.sph_var_corr <- function(x, ...) {
  of_group <- function(name, covariance) {
    terms <- rownames(covariance)
    pairs <- which(upper.tri(covariance) & covariance != 0, arr.ind = TRUE)
    data.frame(
      grp = name, var1 = c(terms, terms[pairs[, 1]]),
      var2 = c(rep(NA, length(terms)), terms[pairs[, 2]]),
      vcov = c(diag(covariance), covariance[pairs]),
      sdcor = c(attr(covariance, "stddev"), attr(covariance, "correlation")[pairs])
    )
  }
  sigma <- attr(x, "sc")
  errors <- data.frame(grp = "Residual", var1 = NA, var2 = NA, vcov = sigma^2, sdcor = sigma)
  tables <- c(Map(of_group, names(x), x), if (attr(x, "useSc")) list(errors))
  do.call(rbind, c(tables, make.row.names = FALSE))
}

#' @export
print.sph_var_corr <- function(x, digits = 4, ...) {
  print(as.data.frame(x), digits = digits, row.names = FALSE, na.print = "")
  invisible(x)
}

#' @rdname sph_lm_groups
#' @export
ngrps <- function(object, ...) {
  # lme4 owns the generic, and this stands in for it where lme4 is absent or masked.
  if (inherits(object, "sph_lm")) ngrps.sph_lm(object, ...) else lme4::ngrps(object, ...)
}

#' @exportS3Method lme4::ngrps
ngrps.sph_lm <- function(object, ...) {
  refuse_extras("ngrps()", ...)
  vapply(ask_about(object, "levels"), `[[`, numeric(1), "count")
}

# nolint end
