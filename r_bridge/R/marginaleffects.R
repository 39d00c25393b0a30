# The methods that marginaleffects needs. ?sph_lm_easystats describes them.

# nolint start: object_name_linter.

#' @exportS3Method marginaleffects::get_coef
get_coef.sph_lm <- function(model, ...) stats::coef(model)

#' @exportS3Method marginaleffects::set_coef
set_coef.sph_lm <- function(model, coefs, ...) {
  model$coefficients[names(coefs)] <- coefs
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.sph_lm <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  refuse_among("marginaleffects", ...names(), "cluster")
  warn_if_sparse(model, "marginaleffects")
  warn_of_fixed_levels(model, list(...)[["re.form"]])
  if (inherits(vcov, "formula")) {
    return(stats::vcov(model, cluster = vcov))
  }
  get_varcov.sph_lm(model, if (!isTRUE(vcov)) vcov)
}

#' @exportS3Method marginaleffects::get_predict
get_predict.sph_lm <- function(model, newdata = get_data.sph_lm(model), type = "response",
                               re.form = NULL, ...) {
  if (!is.null(type)) one_of(type, c("response", "link"), "type")
  refuse_among("marginaleffects", ...names(), "original_scale")
  newdata <- as.data.frame(plain_newdata(model, newdata))
  # Python's copy of the fit keeps the posterior means, whatever set_coef() has done.
  moved <- model$coefficients - model$summary$coefficients[, "mean"]
  line <- suppressWarnings(
    stats::predict(model, newdata, type = "link", re.form = re.form, forecast = FALSE),
    if (any(moved != 0)) "sph_warning" else "none"
  )
  frame <- new_frame(model, newdata)
  x <- stats::model.matrix(attr(frame, "terms"), frame, model$contrasts)
  line <- line + fitted_columns(x, model) %*% moved
  if (!identical(type, "link")) line <- link_of(model)$linkinv(line)
  rows <- if (is.null(newdata[["rowid"]])) seq_along(line) else newdata$rowid
  data.frame(rowid = rows, estimate = as.vector(line))
}

# nolint end

warn_of_fixed_levels <- function(model, re.form) {
  kept <- kept_groups(model, re.form)
  if (has_absorbed(model) || (length(model[["groups"]]) && (is.null(kept) || length(kept)))) {
    warn(
      "fixed_levels",
      paste(
        "marginaleffects allows only for the uncertainty of the fixed effects, and takes the",
        "levels' effects as known. Its standard errors are wrong for whatever depends on those."
      ),
      paste(
        "Pass re.form = NA for the population's line. For levels, use predict() or",
        "rstantools::posterior_epred()."
      )
    )
  }
}
