patients <- function() {
  set.seed(1)
  rows <- data.frame(x = stats::rnorm(600), arm = gl(3, 200), site = gl(30, 1, 600))
  eta <- 0.6 * rows$x + 0.4 * (rows$arm == 2) - 0.5 + stats::rnorm(30, sd = 0.1)[rows$site]
  rows$cured <- factor(ifelse(stats::runif(600) < stats::plogis(eta), "yes", "no"))
  rows$trials <- sample(2:9, 600, TRUE)
  rows$hits <- stats::rbinom(600, rows$trials, stats::plogis(eta))
  rows$years <- stats::runif(600, 1, 3)
  rows$visits <- stats::rpois(600, rows$years * exp(eta))
  rows$days <- stats::rnbinom(600, size = 2, mu = exp(eta + 2))
  rows
}

# These visits happen to vary 1.22 times as much as Poisson counts, by glm's measure too.
by_chance <- function(code) {
  suppressWarnings(code, c("sph_overdispersion_warning", "sph_excess_zeros_warning"))
}

beside_glm <- function(rows = patients()) {
  pair <- function(formula, family, peer = stats::glm(formula, family, rows)) {
    ours <- by_chance(sph_lm(formula, rows, family = family, seed = 1, method = "posterior"))
    list(ours = ours, peer = peer)
  }
  list(
    pair(cured ~ x + arm, stats::binomial),
    pair(cbind(hits, trials - hits) ~ x + arm, stats::binomial()),
    pair(visits ~ x + arm + offset(log(years)), "poisson"),
    pair(days ~ x + arm, "negative_binomial", MASS::glm.nb(days ~ x + arm, rows))
  )
}

test_that("each family has glm's coefficients, predictions and residuals, after saving too", {
  rows <- patients()
  for (pair in beside_glm(rows)) {
    ours <- unserialize(serialize(pair$ours, NULL))
    peer <- pair$peer
    expect_lt(max(abs(coef(ours) - coef(peer)) / sqrt(diag(vcov(peer)))), 0.15)
    expect_equal(sqrt(diag(vcov(ours))), sqrt(diag(vcov(peer))), tolerance = 0.04)
    expect_equal(fitted(ours), fitted(peer), tolerance = 0.01)
    expect_equal(family(ours)$link, family(peer)$link)
    for (type in c("link", "response")) {
      expect_equal(predict(ours, type = type), predict(peer, type = type), tolerance = 0.03)
      expect_equal(
        predict(ours, rows[1:9, ], type = type, se.fit = TRUE),
        predict(peer, rows[1:9, ], type = type, se.fit = TRUE)[1:2],
        tolerance = 0.04
      )
    }
    for (type in c("response", "working", "pearson", "deviance")) {
      expect_equal(residuals(ours, type), residuals(peer, type), tolerance = 0.03)
    }
    expect_equal(sd(residuals(ours, "quantile")), 1, tolerance = 0.1)
  }
})

test_that("every way to give a yes or a no gives one fit", {
  rows <- patients()
  fit <- function(formula) sph_lm(formula, rows, family = binomial, seed = 1)
  first <- fit(cured ~ x)
  expect_output(print(first), "The event is cured = yes")
  for (other in c(cured == "yes" ~ x, as.character(cured) ~ x, as.integer(cured) ~ x)) {
    expect_equal(residuals(fit(other)), residuals(first))
  }
  expect_equal(coef(fit(relevel(cured, "yes") ~ x)), -coef(first), tolerance = 0.03)
  shares <- sph_lm(hits / trials ~ x, rows, weights = trials, family = binomial, seed = 1)
  expect_equal(coef(shares), coef(fit(cbind(hits, trials - hits) ~ x)))
})

test_that("new binomial responses are counts out of their own trials", {
  rows <- patients()
  rows[5, c("hits", "trials")] <- 0
  fit <- sph_lm(cbind(hits, trials - hits) ~ x, rows, family = binomial, seed = 1)
  expect_equal(c(nobs(fit), length(fitted(fit))), c(599, 600))
  new <- data.frame(x = 0, hits = 0, trials = c(1, 1000))
  chance <- predict(fit, new)
  draws <- rstantools::posterior_predict(fit, new, seed = 1)
  expect_equal(colMeans(draws) / new$trials, chance, tolerance = 0.05)
  expect_equal(colMeans(rstantools::posterior_epred(fit, new)), chance, tolerance = 0.005)
  expect_equal(plogis(rstantools::posterior_linpred(fit)), rstantools::posterior_epred(fit))
  expect_true(all(simulate(fit, 3) <= rows$trials[-5]))
  expect_equal(dim(predict(fit, interval = "prediction")), c(600, 3))
  expect_refused(predict(fit, new["x"], interval = "prediction"), "number of trials")
})

test_that("emmeans, broom, insight, lmtest and loo know the link", {
  for (pair in beside_glm()) {
    means <- lapply(pair, function(fit) {
      summary(emmeans::emmeans(fit, ~arm, type = "response", offset = 0))[[2]]
    })
    expect_equal(means$ours, means$peer, tolerance = 0.01)
    ratios <- broom::tidy(pair$ours, exponentiate = TRUE)$estimate
    expect_equal(ratios, unname(exp(coef(pair$peer))), tolerance = 0.01)
    expect_equal(broom::glance(pair$ours)$link, family(pair$peer)$link)
    on_link <- broom::augment(pair$ours, type.predict = "link")$.fitted
    expect_equal(on_link, unname(predict(pair$peer)), tolerance = 0.03)
    kinds <- c("is_binomial", "is_count", "is_negbin", "is_linear", "link_function")
    expect_equal(insight::model_info(pair$ours)[kinds], insight::model_info(pair$peer)[kinds])
    expect_equal(colnames(lmtest::coeftest(pair$ours))[[3]], "z value")
    expect_equal(sandwich::sandwich(pair$ours), sandwich::sandwich(pair$peer), tolerance = 0.03)
    looic <- loo::loo(pair$ours)$estimates["looic", 1]
    expect_lt(abs(looic - AIC(pair$peer)), 1.5)
  }
})

test_that("group terms give glmer's effects, and no residual variance", {
  cbpp <- lme4::cbpp
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  ours <- sph_lm(formula, cbpp, family = binomial, seed = 1)
  peer <- lme4::glmer(formula, cbpp, binomial, nAGQ = 15)
  expect_lt(max(abs(fixef(ours) - fixef(peer)) / sqrt(diag(as.matrix(vcov(peer))))), 0.3)
  expect_gt(cor(ranef(ours)$herd[[1]], ranef(peer)$herd[[1]]), 0.99)
  expect_equal(as.data.frame(VarCorr(ours))$grp, "herd")
  expect_equal(broom::tidy(ours, effects = "ran_pars")$group, "herd")
  expect_equal(insight::get_variance(ours)$var.residual, pi^2 / 3)
})

test_that("absorbed effects give the Poisson fit with dummies", {
  rows <- within(patients(), visits[site == 1] <- 0)
  ours <- by_chance(sph_lm(visits ~ x, rows, family = poisson, absorb = ~site, seed = 1))
  peer <- glm(visits ~ x + site, poisson, rows)
  expect_equal(coef(ours), coef(peer)["x"], tolerance = 0.005)
  expect_equal(fitted(ours)[rows$site != 1], fitted(peer)[rows$site != 1], tolerance = 0.005)
  expect_equal(nobs(ours), 580)
})

test_that("a code in a predictor is set aside, and the pictures are drawn without it", {
  rows <- within(patients(), x[1:6] <- -999)
  expect_warning(fit <- sph_lm(days ~ x, rows, family = "negative_binomial", seed = 1), "-999")
  expect_equal(which(sph_outliers(fit)$flagged), 1:6)
  expect_equal(coef(fit), coef(MASS::glm.nb(days ~ x, rows[-(1:6), ])), tolerance = 0.01)
  expect_equal(nobs(sph_refit_without_outliers(fit)), 594)
  expect_match(bayesplot::pp_check(fit)$labels$caption, "6 discounted")
  expect_shows(plot(fit, "rootogram"), "square root of the number of rows")
  expect_shows(plot(fit, "calibration"), "fitted mean")
  expect_shows(plot(fit, "qq"), "Q-Q plot of randomised quantile residuals")
  expect_shows(plot(fit, "line"), "days")
})

test_that("other families and links are refused by name", {
  rows <- patients()
  fit <- function(family) sph_lm(visits ~ x, rows, family = family)
  expect_refused(fit(binomial("probit")), "The probit link is not offered")
  expect_refused(fit(Gamma), "'Gamma' is not offered")
  expect_refused(fit(quasipoisson), "already widen for overdispersion")
  expect_refused(fit(MASS::negative.binomial(2)), "learns its own dispersion")
  expect_refused(fit(gaussian), "loss = \"l2\"")
  expect_refused(sph_lm(visits ~ x, poisson, data = rows), "Give the family by name")
  expect_refused(sph_lm(cured ~ x, rows), "use family = binomial")
  expect_refused(sph_lm(arm ~ x, rows, family = binomial), "has two values")
})
