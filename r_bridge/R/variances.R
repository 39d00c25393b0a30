# The shares of the variance, for insight and performance. ?sph_lm_easystats describes them.

variance_components <- c(
  fixed = "var.fixed", random = "var.random", residual = "var.residual",
  distribution = "var.distribution", dispersion = "var.dispersion", intercept = "var.intercept",
  slope = "var.slope", rho01 = "cor.slope_intercept", rho00 = "cor.slopes"
)

# Among the rows that are no outliers, since one wrong predictor would swamp the rest.
variances_of_rows <- function(object, covariances) {
  sound <- ask_about(object, "sound_rows")
  rows <- which(object$used)[sound$rows]
  of_group <- function(group, covariance) {
    mean(rowSums((group$columns %*% covariance) * group$columns)[rows])
  }
  object["na.action"] <- list(NULL)
  line <- suppressWarnings(
    stats::predict(object, type = "link", re.form = NA), "sph_extrapolation_warning"
  )
  if (!is.null(object[["offset"]])) line <- line - object$offset
  residual <- if (has_known_se(object)) {
    sound$known_variance
  } else if (has_family(object)) {
    latent_variance(object, rows)
  } else {
    attr(covariances, "sc")^2 * sound$variance_factor
  }
  list(
    var.fixed = stats::var(line[rows]),
    var.random = sum(unlist(Map(of_group, object$groups, covariances[names(object$groups)]))),
    var.residual = residual, var.distribution = residual, var.dispersion = 0
  )
}

# With the names that insight gives those of lmer().
variances_of_terms <- function(covariances) {
  table <- as.data.frame(covariances)
  table <- table[!is.na(table$var1), ]
  alone <- is.na(table$var2)
  intercept <- table$var1 == "(Intercept)"
  pick <- function(rows, values, names) if (any(rows)) stats::setNames(values, names)[rows]
  slopes <- paste(table$grp, table$var1, sep = ".")
  list(
    var.intercept = pick(alone & intercept, table$vcov, table$grp),
    var.slope = pick(alone & !intercept, table$vcov, slopes),
    cor.slope_intercept = pick(!alone & intercept, table$sdcor, table$grp),
    cor.slopes = pick(!alone & !intercept, table$sdcor, paste(slopes, table$var2, sep = "-"))
  )
}

refuse_share_interval <- function() {
  refuse(
    "ci is not offered for icc() or r2() of a fit with group terms: performance would resample ",
    "rows, which ignores the groups. Leave it out. sph_groups() gives intervals for the standard ",
    "deviations, and quantile(sph_r2(fit), c(0.025, 0.975)) one for the conditional R-squared."
  )
}

# icc() is not generic, so its bootstrap can be stopped only when it asks for a refit.
refuse_resampled_rows <- function(object, caller) {
  from_performance <- environmentName(topenv(caller)) == "performance"
  if (length(object[["groups"]]) && from_performance && !is.null(caller[["indices"]])) {
    refuse_share_interval()
  }
}

# nolint start: object_name_linter.

#' @exportS3Method insight::get_variance
get_variance.sph_lm <- function(x, component = "all", ...) {
  refuse_python_fit(x, "group terms for get_variance(), though VarCorr() works")
  component <- one_of(component[[1]], c("all", names(variance_components)), "component")
  covariances <- VarCorr.sph_lm(x)
  found <- Filter(length, c(variances_of_rows(x, covariances), variances_of_terms(covariances)))
  if (component != "all") found <- found[names(found) == variance_components[[component]]]
  if (length(found)) found
}

#' @exportS3Method performance::r2
r2.sph_lm <- function(model, ci = NULL, ...) {
  if (anyNA(ci)) ci <- NULL
  facts <- ask_about(model, "facts")
  grouped <- length(facts$groupings) && !has_known_se(model)
  if (grouped && !facts$quantile && !made_in_python(model)) {
    if (!is.null(ci)) refuse_share_interval()
    shares <- performance::r2_nakagawa(model, ...)
    # Without its own element, `$R2` would match both of the others and give NULL.
    if (inherits(shares, "r2_nakagawa")) shares$R2 <- shares$R2_conditional
    return(shares)
  }
  draws <- as.vector(sph_r2(model))
  value <- stats::setNames(stats::median(draws), if (grouped) "Conditional R2" else "R2")
  if (!is.null(ci)) value[c("CI_low", "CI_high")] <- central_intervals(cbind(draws), ci)
  structure(list(R2 = value), model_type = "Robust Bayesian", ci = ci, class = "r2_generic")
}

# nolint end
