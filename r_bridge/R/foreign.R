# What to do here in place of an argument of lm, glm, lmrob, rlm, rq, lmer, gam, rstanarm or brms.
# Each entry is some names, and then the advice for them.

option_advice <- list(
  list("link", "Each family has one link. For a continuous response, transform it, as in log(y)."),
  list(c("init.theta", "theta"), "The negative binomial learns its own dispersion. Drop it."),
  list(
    c("psi", "tuning.psi", "tuning.chi", "setting", "k", "k2", "scale.est", "wt.method", "nu"),
    "The loss is learned from the data. To fix it, give alpha, contamination or scale."
  ),
  list("control", paste(
    "Give each setting as an argument of its own: warmup, draws, chains, or target_accept for",
    "adapt_delta. The loss needs no tuning."
  )),
  list("select", "To let a smooth leave the model, use prior = \"spike_slab\"."),
  list("knots", "A smooth places its own. Give a cycle's length as in s(hour, period = 24)."),
  list("adapt_delta", "Use target_accept."),
  list(
    c("iter", "iter_sampling", "iter_warmup", "maxit", "max.it", "k.max", "nResample"),
    "Use warmup and draws, which count for each chain. draws does not include the warmup."
  ),
  list("thin", "Every draw is kept. Ask for fewer with draws."),
  list(
    c("start", "init", "inits", "etastart", "mustart"),
    "The chains start from a robust fit of their own. Drop it."
  ),
  list(c("algorithm", "backend"), "Use engine = \"gibbs\", \"stanli\" or \"cmdstan\"."),
  list(c("refresh", "silent", "verbose", "trace", "trace.lev"), "Use progress = TRUE or FALSE."),
  list(c("threads", "parallel_chains"), "Use cores."),
  list(c("file", "save_pars", "save_model"), "The fit is plain data: keep it with saveRDS()."),
  list(
    c("prior_intercept", "prior_aux", "priors"),
    "Use prior = sph_ridge(mean, sd), which can name \"(Intercept)\". scale fixes the error scale."
  ),
  list(c("sample_prior", "prior_PD"), "Use sph_prior_predictive() on the fit."),
  list(
    c("model", "x", "y", "qr", "QR"),
    "Drop it. model.frame() and model.matrix() give the data of any fit."
  ),
  list("singular.ok", "Drop it. Collinear columns give a warning, and the prior decides them."),
  list(c("REML", "nAGQ"), "Drop it. The posterior averages over every parameter."),
  list("design", "Give the survey design as data."),
  list(c("fixef", "fixed_effects"), "Use absorb, as in absorb = ~ unit + year."),
  list("random", "Write group effects in the formula, as in y ~ x + (1 | g)."),
  list(c("correlation", "autocor"), "For autoregressive errors, give their order."),
  list(c("vi", "sei"), "Give the standard errors as se, and add a term such as (1 | study)."),
  list("sigma", "Use scale: a number, or a formula such as ~ x for a spread that varies."),
  list("tau", "Use quantile, as in quantile = 0.9, or sph_quantiles() for several."),
  list(c("left", "right", "dist"), "For a censored response, use limits = c(0, NA), or Surv()."),
  list(
    c("clusters", "se_type", "vcov", "cov"),
    "Use method = \"sandwich\", or cluster = ~ g."
  )
)

level_advice <- list(c("prob", "probs", "conf.level"), "Use level, as in level = 0.9.")
covariance_advice <- list(
  c("type", "vcov", "vcov.", "se", "robust"),
  "Choose the covariance with method, as in method = \"sandwich\", or with cluster."
)
draws_advice <- list(
  c("summary", "draws", "ndraws", "nsamples"),
  "For draws, use rstantools::posterior_epred() or posterior_predict()."
)
variable_advice <- list(c("variable", "regex_pars", "regex"), "Give the exact names as pars.")
count_advice <- list(c("nsamples", "nreps", "draw_ids"), "Use ndraws.")

method_advice <- list(
  "summary()" = list(
    level_advice, covariance_advice, list("correlation", "Use cov2cor(vcov(fit))."),
    list("exponentiate", "Use broom::tidy(fit, exponentiate = TRUE), or exp(confint(fit)).")
  ),
  "confint()" = list(level_advice, covariance_advice),
  "vcov()" = list(covariance_advice, list("correlation", "Use cov2cor(vcov(fit)).")),
  "predict()" = list(
    level_advice, draws_advice, list("new_data", "Use newdata."),
    list(c("scale", "df", "pred.var"), "Give the new rows' noise through weights.")
  ),
  "fitted()" = list(draws_advice, list("newdata", "Use predict(fit, newdata).")),
  "as.matrix()" = list(variable_advice),
  "as.array()" = list(variable_advice),
  "posterior_interval()" = list(variable_advice, list("level", "Use prob.")),
  "posterior_predict()" = list(count_advice),
  "posterior_epred()" = list(count_advice),
  "log_lik()" = list(list("newdata", "It covers the rows of the fit. To validate, use loo::loo()."))
)

# Sentences to append to a message, or "".
advice_on <- function(names, entries) {
  found <- Filter(function(entry) any(names %in% entry[[1]]), entries)
  paste(sprintf(" %s", vapply(found, `[[`, character(1), 2)), collapse = "")
}

# The arguments that do what nlme's corAR1(form = ~ time | series) does.
autoregression_advice <- function(correlation) {
  parts <- if (is.call(correlation)) as.list(correlation)[-1]
  side <- Find(function(part) operator_of(part) == "~", parts)[[2]]
  grouped <- operator_of(side) == "|"
  time <- if (grouped) side[[2]] else side
  settings <- c(
    ar = if (is.null(parts[["p"]])) "1" else deparse1(parts[["p"]]),
    series = if (grouped && is.name(side[[3]])) deparse1(side[[3]]),
    time = if (!is.null(time) && !is.numeric(time)) deparse1(time)
  )
  paste0(" Use ", paste(names(settings), "=", settings, collapse = ", "), ".")
}

refuse_foreign_options <- function(names, call = NULL) {
  foreign <- intersect(names, unlist(lapply(option_advice, `[[`, 1)))
  if (length(foreign)) {
    advice <- vapply(foreign, advice_on, character(1), option_advice)
    serial <- foreign %in% c("correlation", "autocor")
    advice[serial] <- paste0(advice[serial], autoregression_advice(call[["correlation"]]))
    refuse(paste0("sph_lm() has no argument '", foreign, "'.", advice, collapse = "\n"))
  }
}

refuse_foreign_method <- function(method) {
  if (isTRUE(method %in% c("ML", "REML", "fREML", "GCV.Cp"))) {
    refuse(
      "method chooses the intervals here, as in method = \"sandwich\". Drop it: the posterior ",
      "averages over every variance, and over the smoothness of any curve."
    )
  }
  if (isTRUE(method %in% c("qr", "M", "MM", "S", "SM", "SMDM", "br", "fn"))) {
    refuse(
      "method chooses the intervals here, as in method = \"sandwich\". Choose the errors with ",
      "loss = \"sph\", \"l1\" or \"l2\"; the default resists bad rows as lmrob's \"MM\" does."
    )
  }
}

# brms gives a data frame, and rstanarm a list.
refuse_foreign_prior <- function(prior) {
  if (is.list(prior) && !inherits(prior, "sph_prior")) {
    refuse(
      "prior must be a name, such as \"ridge\" or \"adaptive\", or one of ?sph_priors. In place ",
      "of normal(0, 2) from brms or rstanarm, use sph_ridge(mean = 0, sd = 2)."
    )
  }
}
