#' Binary and count responses
#'
#' @description
#' Give [sph_lm()] `family = binomial`, `poisson` or `"negative_binomial"`. The links are the logit
#' and the log. Other families and links are refused.
#'
#' A binomial response is 0 and 1, a logical, a factor or text with two values of which the later is
#' the event, `cbind(successes, failures)`, or a share whose `weights` are its trials. Otherwise
#' `weights` say how many times each row counts. Give an exposure as `offset(log(exposure))`.
#'
#' The scaled pseudo-Huber loss plays no part in these fits. The likelihood is the family's own, and
#' no row is discounted for a surprising response. What they guard against is a code for missing, an
#' impossible count, and a far predictor that contradicts the other rows. Their intervals also widen
#' for overdispersion, so there is no need for the quasi families.
#'
#' Unlike those of [glm()], `predict()` and `residuals()` are on the scale of the response unless
#' `type` says otherwise, `rstandard()` is of Pearson residuals, and `weights()` leaves out the
#' trials of a `cbind()`. With group terms, `performance::r2()` is on the scale of the link, and the
#' printed R-squared on that of the response. For odds ratios and rate ratios, use
#' `broom::tidy(exponentiate = TRUE)`.
#' `plot(fit, "calibration")`, `plot(fit, "rootogram")` and `plot(fit, "qq")` check the family.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(case ~ spontaneous + induced, data = infert, family = binomial, seed = 1)
#' exp(confint(fit))
#' predict(fit, data.frame(spontaneous = 0:2, induced = 0), interval = "confidence")
#'
#' counts <- sph_lm(breaks ~ wool + tension, warpbreaks, family = "negative_binomial", seed = 1)
#' plot(counts, "rootogram")
#' @name sph_lm_families
NULL

family_links <- c(binomial = "logit", poisson = "log", negative_binomial = "log")

# The names that brms, mgcv, glmmTMB and rstanarm give to the same families.
family_synonyms <- c(
  bernoulli = "binomial", negbinomial = "negative_binomial", nbinom2 = "negative_binomial",
  neg_binomial_2 = "negative_binomial", "negative binomial" = "negative_binomial"
)

# The name of a family that is given as a name, a function or an object. Python refuses the others.
family_name <- function(family) {
  if (is.null(family)) {
    return(NULL)
  }
  if (is.function(family)) family <- tryCatch(family(), error = function(error) NULL)
  name <- if (is.list(family)) family[["family"]] else family
  if (!is.character(name) || !isFALSE(startsWith(name, "Negative Binomial("))) {
    refuse(
      "family must be binomial, poisson or \"negative_binomial\", which learns its own dispersion."
    )
  }
  if (name %in% c("gaussian", "student")) {
    refuse(
      "For a continuous response, leave out family: the default learns how heavy the tails are. ",
      "For normal errors, use loss = \"l2\"."
    )
  }
  if (name %in% names(family_synonyms)) name <- family_synonyms[[name]]
  if (is.list(family)) refuse_other_link(name, family[["link"]])
  name
}

refuse_other_link <- function(name, link) {
  if (name %in% names(family_links) && !is.null(link) && link != family_links[[name]]) {
    refuse("The ", link, " link is not offered. That of ", name, " is ", family_links[[name]], ".")
  }
}

# glm() takes its family second, and sph_lm() its data.
refuse_unnamed_family <- function(call) {
  given <- as.list(call)[intersect(c("data", "subset"), names(call))]
  heads <- vapply(given, function(each) deparse1(if (is.call(each)) each[[1]] else each), "")
  if (any(heads %in% c("binomial", "poisson", '"binomial"', '"poisson"'))) {
    refuse("Give the family by name, as in family = binomial.")
  }
}

has_family <- function(object) !is.null(checked_fit(object)[["response_family"]])

has_trials <- function(response) is.numeric(response) && NCOL(response) == 2

has_labels <- function(response) is.factor(response) || is.character(response)

check_response <- function(frame, family) {
  response <- frame[[1]]
  is_binomial <- has_trials(response) || (has_labels(response) && length(unique(response)) == 2)
  if (identical(family, "binomial") && (is_binomial || has_labels(response))) {
    return(invisible())
  }
  advice <- " For a yes or a no, or for successes and failures, use family = binomial."
  tryCatch(
    numeric_column(response, paste("The response", quoted(names(frame)[1]))),
    sph_input_error = function(error) refuse(conditionMessage(error), if (is_binomial) advice)
  )
}

response_for_python <- function(response) {
  if (has_trials(response)) {
    return(list(y = I(as.double(response[, 1])), failures = I(as.double(response[, 2]))))
  }
  if (has_labels(response)) {
    response <- as.factor(response)
    return(list(y = I(as.double(response)), outcomes = I(levels(response))))
  }
  list(y = numeric_column(response, "The response"))
}

# By row of the model frame, or NULL if each row is one trial.
own_trials <- function(object) {
  response <- object[["model"]][[1]]
  if (has_trials(response)) {
    return(pmax(rowSums(response), 1))
  }
  is_share <- is.numeric(response) && any(response > 0 & response < 1)
  if (identical(object[["response_family"]], "binomial") && is_share) pmax(object$weights, 1)
}

# Those of new rows, if they have the columns from which the fit took its own.
new_trials <- function(object, newdata) {
  if (is.null(own_trials(object))) {
    return(NULL)
  }
  by_counts <- has_trials(object$model[[1]])
  source <- if (by_counts) object$terms[[2]] else row_argument(object, "weights")
  if (is.language(source) && all(all.vars(source) %in% names(newdata))) {
    rowSums(cbind(eval(source, newdata, environment(object$terms))))
  }
}

glm_family <- function(object) {
  switch(object$response_family,
    binomial = stats::binomial(),
    poisson = stats::poisson(),
    negative_binomial = MASS::negative.binomial(1 / object$dispersion)
  )
}

link_of <- function(object) {
  stats::make.link(if (has_family(object)) family_links[[object$response_family]] else "identity")
}

family_residuals <- function(object, type) {
  if (type == "quantile") {
    return(by_residual(object, ask_about(object, "quantile_residuals"), NA))
  }
  family <- glm_family(object)
  mean <- object$fitted.values
  weights <- replace(numeric(length(mean)), object$used, ask_about(object, "facts")$row_weights)
  miss <- object$residuals
  # A code for missing has no deviance, and rounding may take a response just out of its range.
  y <- round(mean + miss, 12)
  y[y < 0 | (family$family == "binomial" & y > 1)] <- NA
  values <- switch(type,
    working = miss / family$mu.eta(family$linkfun(mean)),
    pearson = miss * sqrt(weights / family$variance(mean)),
    deviance = sign(miss) * sqrt(pmax(family$dev.resids(y, mean, weights), 0))
  )
  stats::naresid(object$na.action, values)
}

# On the scale of the link, as Nakagawa, Johnson and Schielzeth (2017) define it.
latent_variance <- function(object, rows) {
  if (object$response_family == "binomial") {
    return(pi^2 / 3)
  }
  log1p(1 / mean(object$fitted.values[rows]) + object$dispersion)
}
