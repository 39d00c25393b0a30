# Usage: Rscript trusted.R FOLDER KIND...
# Fits FOLDER/data.csv with the tool that a statistician would trust for those kinds of fit, and
# prints its estimates as JSON. FOLDER/x.csv is the design, and a continuous `value` has any offset
# taken off.
arguments <- commandArgs(trailingOnly = TRUE)
has <- function(...) any(c(...) %in% arguments[-1])
data <- read.csv(file.path(arguments[[1]], "data.csv"), stringsAsFactors = TRUE)
data$X <- as.matrix(read.csv(file.path(arguments[[1]], "x.csv")))
terms <- seq_len(ncol(data$X))
if (!has("weights", "trials")) data$w <- 1
if (!has("offset")) data$o <- 0
if (!has("survey")) data$p <- 1
if (!has("scale")) data$h <- factor("calm")

# `sigma` is an innovation's sd at weight 1 for each level of h, and `levels` the covariance of a
# unit's effects. `df` are the degrees of freedom of all but the `known` part of `vcov`.
estimates <- function(tool, coef, vcov, sigma, df = Inf, phi = 0, levels = 0, studies = 0,
                      known = 0, ...) {
  list(
    tool = tool, coef = I(unname(coef[terms])), vcov = unname(as.matrix(vcov))[terms, terms],
    sigma = I(unname(sigma)), df = min(df, 1e6), phi = unname(phi),
    levels = unname(as.matrix(levels)), studies = studies, known = unname(known), ...
  )
}

clustered <- function(model) {
  if (has("cluster")) {
    return(clubSandwich::vcovCR(model, data$unit, type = "CR2", inverse_var = TRUE))
  }
  stats::vcov(model)
}

freedom <- if (has("cluster")) nlevels(data$unit) - 1 else nrow(data) - length(terms)

by_lm <- function() {
  model <- lm(value ~ 0 + X, data, weights = if (has("weights")) data$w)
  vcov <- clustered(model)
  if (has("sandwich")) vcov <- sandwich::vcovHC(model)
  if (has("hac")) vcov <- sandwich::kernHAC(model)
  estimates("lm", coef(model), vcov, sigma(model), freedom)
}

by_svyglm <- function() {
  units <- if (has("cluster")) ~unit else ~1
  design <- survey::svydesign(units, strata = ~stratum, weights = ~ I(p * w), data = data)
  model <- survey::svyglm(value ~ 0 + X, design)
  sigma <- sigma(lm(value ~ 0 + X, data, weights = data$w))
  estimates("svyglm", coef(model), vcov(model), sigma, survey::degf(design))
}

by_arima <- function() {
  model <- arima(data$value, c(1, 0, 0), xreg = data$X, include.mean = FALSE, method = "ML")
  estimates("arima", coef(model)[-1], vcov(model)[-1, -1], sqrt(model$sigma2), phi = coef(model)[1])
}

by_lmer <- function() {
  formula <- if (has("slopes")) value ~ 0 + X + (1 + z | unit) else value ~ 0 + X + (1 | unit)
  model <- lme4::lmer(formula, data)
  if (has("weights")) model <- lme4::lmer(formula, data, weights = data$w)
  levels <- lme4::VarCorr(model)$unit[, ]
  within <- sigma(model)^2 * solve(crossprod(data$X * sqrt(data$w))) * !has("cluster")
  estimates(
    "lmer", lme4::fixef(model), clustered(model), sigma(model), nlevels(data$unit) - 1,
    levels = levels, known = within
  )
}

by_nlme <- function() {
  spread <- nlme::varFixed(~ I(1 / w))
  if (has("scale")) spread <- nlme::varComb(spread, nlme::varIdent(form = ~ 1 | h))
  in_time <- if (has("panel", "groups")) ~ t | unit else ~t
  correlation <- if (has("ar", "panel")) nlme::corAR1(0.5, form = in_time)
  model <- if (has("groups")) {
    nlme::lme(value ~ 0 + X, data, ~ 1 | unit, correlation, spread)
  } else {
    nlme::gls(value ~ 0 + X, data, correlation, spread)
  }
  parts <- model$modelStruct
  phi <- if (is.null(correlation)) 0 else coef(parts$corStruct, unconstrained = FALSE)
  sds <- model$sigma / nlme::varWeights(parts$varStruct) * sqrt(data$w * (1 - phi^2))
  coef <- if (has("groups")) nlme::fixef(model) else coef(model)
  filters <- has("cluster", "absorb") && has("ar") && !has("groups")
  vcov <- if (filters) innovations(phi) else clustered(model)
  estimates(
    class(model)[[1]], coef, vcov, tapply(sds, data$h, mean), freedom, phi,
    levels = if (has("groups")) nlme::getVarCov(model)[, ] else 0
  )
}

# Clusters that cut one series are clusters of its innovations.
innovations <- function(phi) {
  filter <- diag(c(sqrt(1 - phi^2), rep(1, nrow(data) - 1)))
  filter[row(filter) == col(filter) + 1] <- -phi
  model <- lm(filter %*% data$value ~ 0 + I(filter %*% data$X))
  if (has("absorb")) sandwich::vcovHC(model, "HC2") else clustered(model)
}

by_survreg <- function() {
  library(survival)
  root <- sqrt(data$w)
  rows <- data.frame(y = data$value * root, seen = data$side == "none", data[c("h", "unit")])
  rows$X <- data$X * root
  formula <- Surv(y, seen) ~ 0 + X
  if (has("intervals")) {
    rows[c("lo", "hi")] <- data[c("lo", "hi")] * root
    formula <- Surv(lo, hi, type = "interval2") ~ 0 + X
  }
  if (has("scale")) formula <- update(formula, . ~ . + strata(h))
  if (has("cluster")) formula <- update(formula, . ~ . + cluster(unit))
  model <- survreg(formula, rows, dist = "gaussian")
  if (has("groups")) {
    return(by_quadrature(c(coef(model), rep(log(model$scale) - 0.3, 2))))
  }
  elpd <- model$loglik[[2]] + sum(log(root[rows$seen])) - length(terms) - length(model$scale)
  estimates("survreg", coef(model), vcov(model), model$scale, freedom, elpd = elpd)
}

# survreg has no group terms, so their likelihood is integrated here, from its estimates.
by_quadrature <- function(start) {
  nodes <- seq(-5, 5, 0.25)
  loss <- function(point) {
    sds <- exp(point[-terms])
    errors <- outer(c(data$value - data$X %*% point[terms]), sds[2] * nodes, "-") / sds[1]
    logs <- dnorm(errors, log = TRUE) - log(sds[1])
    logs[data$side != "none", ] <- pnorm(-errors[data$side != "none", ], log.p = TRUE)
    -sum(log(exp(rowsum(logs, data$unit)) %*% dnorm(nodes)))
  }
  best <- optim(start, loss, method = "BFGS", hessian = TRUE)
  sds <- exp(best$par[-terms])
  estimates("quadrature", best$par, solve(best$hessian), sds[1], freedom, levels = sds[2]^2)
}

by_rma <- function() {
  arguments <- list(data$value, data$se^2, mods = data$X, intercept = FALSE)
  if (has("groups")) {
    levels <- list(~ 1 | unit, ~ 1 | study)
    model <- do.call(metafor::rma.mv, c(arguments, list(random = levels, data = data)))
    variances <- model$sigma2
  } else {
    model <- do.call(metafor::rma, c(arguments, method = if (has("studies")) "REML" else "EE"))
    variances <- c(0, model$tau2)
  }
  estimates("rma", coef(model), clustered(model), 1, levels = variances[1], studies = variances[2])
}

by_glmer <- function(family) {
  formula <- if (has("slopes")) value ~ 0 + X + (1 + z | unit) else value ~ 0 + X + (1 | unit)
  model <- if (has("negative_binomial")) {
    lme4::glmer.nb(formula, data)
  } else {
    lme4::glmer(formula, data, family, weights = data$w, nAGQ = if (has("slopes")) 1 else 11)
  }
  estimates(
    "glmer", lme4::fixef(model), vcov(model), 1, nlevels(data$unit) - 1,
    levels = lme4::VarCorr(model)$unit[, ], effects = as.matrix(lme4::ranef(model)$unit),
    size = if (has("negative_binomial")) lme4::getME(model, "glmer.nb.theta") else 1e9
  )
}

by_glm <- function() {
  family <- if (has("binomial", "trials")) binomial() else poisson()
  if (has("groups", "slopes")) {
    return(by_glmer(family))
  }
  formula <- value ~ 0 + X + offset(o)
  size <- 1e9
  if (has("negative_binomial")) {
    size <- MASS::glm.nb(formula, data, weights = data$w * data$p)$theta
    family <- MASS::negative.binomial(size)
  }
  model <- glm(formula, family, data, weights = data$w)
  vcov <- if (has("cluster")) clustered(model) else vcov(model, dispersion = 1)
  if (has("sandwich")) vcov <- sandwich::vcovHC(model, "HC2")
  # Rows may be overdispersed, so a point estimate would pay Takeuchi's penalty. Averaging over the
  # posterior wins back half of its excess over the number of coefficients.
  penalty <- sum(diag(sandwich::sandwich(model) %*% solve(vcov(model, dispersion = 1))))
  elpd <- c(logLik(model)) - (penalty + model$rank) / 2
  if (has("survey")) {
    design <- survey::svydesign(~1, strata = ~stratum, weights = ~ I(p * w), data = data)
    model <- survey::svyglm(formula, design, family = family)
    vcov <- vcov(model)
  }
  estimates("glm", coef(model), vcov, 1, freedom, elpd = elpd, size = size)
}

of_mean <- function() {
  if (has("binomial", "trials", "poisson", "negative_binomial")) {
    by_glm()
  } else if (has("studies", "common_effect")) {
    by_rma()
  } else if (has("survey")) {
    by_svyglm()
  } else if (has("censored", "limits", "intervals")) {
    by_survreg()
  } else if (has("ar") && !has("weights", "scale", "groups", "cluster", "absorb")) {
    by_arima()
  } else if (has("ar", "panel", "scale")) {
    by_nlme()
  } else if (has("groups", "slopes")) {
    by_lmer()
  } else {
    by_lm()
  }
}

# rq has no group terms. So it gets the response less lmer's effects, and then their variance.
by_rq <- function(level, mean) {
  of_levels <- 0
  if (has("groups")) {
    effects <- lme4::ranef(lme4::lmer(value ~ 0 + X + (1 | unit), data))$unit
    data$value <- data$value - effects[data$unit, 1]
    of_levels <- mean$vcov - mean$sigma^2 * solve(crossprod(data$X))
  }
  model <- quantreg::rq(value ~ 0 + X, level, data, weights = sqrt(data$w) * data$p)
  set.seed(1)
  vcov <- if (has("cluster")) {
    summary(model, se = "boot", cluster = data$unit, covariance = TRUE, R = 1000)$cov
  } else {
    summary(model, se = "boot", covariance = TRUE, R = 500)$cov
  }
  estimates("rq", coef(model), vcov + of_levels, mean$sigma, freedom, levels = mean$levels)
}

found <- list(mean = suppressWarnings(of_mean()))
if (has("quantile", "l1")) {
  found$quantile <- suppressWarnings(by_rq(data$level[[1]], found$mean))
}
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = NA))
