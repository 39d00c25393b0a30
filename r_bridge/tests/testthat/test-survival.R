# survreg() knows its special terms only by their bare names.
Surv <- survival::Surv # nolint: object_name_linter.
cluster <- survival::cluster
strata <- survival::strata

sites <- read.csv(case_file("surv_cluster"))
lives <- local({
  set.seed(3)
  table <- data.frame(x = rnorm(600), ward = 1:3, sex = gl(2, 300), site = rep(1:40, each = 15))
  table$life <- exp(3 + 0.5 * table$x + rnorm(600, 0, c(0.3, 0.6, 1.2)))
  table$shared <- exp(3 + 0.5 * table$x + rnorm(40, 0, 0.6)[table$site] + rnorm(600, 0, 0.5))
  table$end <- exp(rnorm(600, 3.5))
  transform(table, time = pmin(life, end), event = life < end)
})

expect_survreg <- function(fit, reference) {
  terms <- names(coef(fit))
  error <- sqrt(diag(vcov(reference)))[terms]
  testthat::expect_lt(max(abs(coef(fit) - coef(reference)[terms]) / error), 0.3)
  testthat::expect_equal(sqrt(diag(vcov(fit))), error, tolerance = 0.12)
}

test_that("cluster() clusters the errors, and is no predictor", {
  fit <- quiet_l2(Surv(log(time), event) ~ x + cluster(site), sites)
  reference <- survival::survreg(Surv(time, event) ~ x + cluster(site), sites, dist = "lognormal")
  expect_named(coef(fit), names(coef(reference)))
  # survreg() makes no correction for there being only 20 clusters.
  ratios <- sqrt(diag(vcov(fit)) / diag(vcov(reference))[1:2])
  expect_true(all(ratios > 1 & ratios < 1.2))
  expect_equal(vcov(fit), vcov(quiet_l2(Surv(log(time), event) ~ x, sites, cluster = ~site)))
  computed <- quiet_l2(Surv(log(time), event) ~ survival::cluster(site + 1) + x, sites)
  expect_equal(vcov(computed), vcov(fit))
  expect_length(predict(fit, data.frame(x = 0)), 1)
  changed <- function(change) suppressWarnings(update(fit, change), "sph_data_warning")
  expect_equal(df.residual(changed(. ~ . + I(x^2))), 19)
  expect_equal(df.residual(changed(. ~ . - cluster(site))), 198)
})

test_that("strata() gives each stratum its own scale", {
  fit <- quiet_l2(Surv(log(time), event) ~ x + strata(ward), lives)
  reference <- survival::survreg(Surv(time, event) ~ x + strata(ward), lives, dist = "lognormal")
  expect_survreg(fit, reference)
  new <- data.frame(x = 0, ward = 1:3)
  bounds <- predict(unserialize(serialize(fit, NULL)), new, interval = "prediction")
  scales <- (bounds[, "upr"] - bounds[, "lwr"]) / 2 / qnorm(0.975)
  expect_equal(unname(scales), unname(reference$scale), tolerance = 0.08)
  means <- summary(emmeans::emmeans(fit, ~x, at = list(x = 0)), frequentist = TRUE)
  expect_equal(means$emmean, bounds[[1]])
  expect_equal(coef(suppressWarnings(update(fit, . ~ .), "sph_data_warning")), coef(fit))

  model <- Surv(log(time), event) ~ x + strata(ward, sex)
  both <- quiet_l2(model, lives)
  expect_survreg(both, survival::survreg(model, lives, dist = "gaussian"))
  apart <- quiet_l2(Surv(log(time), event) ~ x + strata(ward) + strata(sex), lives)
  expect_equal(coef(apart), coef(both))
  expect_false(anyNA(predict(both, lives[5, ], interval = "prediction")))
})

test_that("a gaussian frailty is a group term", {
  rows <- transform(lives, time = pmin(shared, end), event = shared < end)
  fit <- quiet_l2(Surv(log(time), event) ~ x + frailty.gaussian(site), rows)
  expect_equal(coef(fit), coef(quiet_l2(Surv(log(time), event) ~ x + (1 | site), rows)))
  named <- quiet_l2(Surv(log(time), event) ~ x + survival::frailty(site, dist = "gauss"), rows)
  expect_equal(coef(named), coef(fit))
  # survreg() has dropped frailties, so the twin is a mixed model of the times before censoring.
  uncensored <- lme4::lmer(log(shared) ~ x + (1 | site), rows)
  expect_true(all(abs(coef(fit) - fixef(uncensored)) < sqrt(diag(vcov(fit)))))
  spreads <- lapply(list(fit, uncensored), function(each) as.data.frame(VarCorr(each))$sdcor)
  expect_equal(spreads[[1]], spreads[[2]], tolerance = 0.1)
  expect_equal(predict(fit, rows[1:2, ], re.form = ~ (1 | site)), fitted(fit)[1:2])
  dropped <- update(fit, . ~ . - frailty.gaussian(site), evaluate = FALSE)
  expect_identical(deparse1(dropped$formula), "Surv(log(time), event) ~ x")
})

test_that("the other special terms are refused, with what to write", {
  refused <- function(side, message, ...) {
    expect_refused(sph_lm(reformulate(side, "Surv(log(time), event)"), lives, ...), message)
  }
  refused("x + frailty(site)", "(1 | g)")
  refused("x + survival::frailty.t(site)", "(1 | g)")
  refused("x + frailty.gaussian(site, theta = 1)", "(1 | g)")
  refused("pspline(x)", "write s(x)")
  refused("survival::ridge(x, theta = 1)", "sph_ridge")
  refused("tt(x)", "Cox")
  refused("x * strata(ward)", "a term of its own")
  refused("x:cluster(site)", "a term of its own")
  refused("x + cluster(site)", "leave out the argument", cluster = ~ward)
  refused("x + strata(ward)", "does not go with", scale = ~x)
  ridge <- function(x) abs(x)
  expect_named(coef(quiet_l2(y ~ ridge(a), mixed)), c("(Intercept)", "ridge(a)"))
})

test_that("the log inside Surv() is undone", {
  rows <- subset(lives, ward == 2)
  fit <- quiet_l2(Surv(event = event, time = log(time)) ~ x, rows)
  reference <- survival::survreg(Surv(time, event) ~ x, rows, dist = "lognormal")
  new <- data.frame(x = 1)
  median <- predict(reference, new)[[1]]
  means <- summary(emmeans::emmeans(fit, ~x, at = new, type = "response"))
  expect_equal(means$response, median, tolerance = 0.02)
  found <- suppressMessages(ggeffects::ggpredict(fit, "x [1]"))
  expect_equal(found$predicted, median, tolerance = 0.02)
  mean <- median * exp(reference$scale^2 / 2)
  expect_equal(predict(fit, new, original_scale = TRUE)[[1]], mean, tolerance = 0.04)
})

test_that("pp_check() does not take censoring times for events", {
  rows <- subset(lives, ward == 2)
  means_of <- function(fit) {
    picture <- bayesplot::pp_check(fit, ndraws = 100, seed = 1)
    expect_match(picture$labels$caption, "limits")
    as.vector(tapply(picture$data$value, picture$data$is_y, mean))
  }
  # Taken as events, the times are on average 0.25 too short.
  varying <- means_of(quiet_l2(Surv(log(time), event) ~ x, rows))
  expect_lt(max(abs(varying - mean(log(rows$life)))), 0.08)
  shared <- means_of(quiet_l2(Surv(log(pmin(life, 20)), life < 20) ~ x, rows))
  expect_lt(max(abs(shared - mean(log(pmin(rows$life, 20))))), 0.04)
})

test_that("a blank in censored is an observed row, unless the column says none elsewhere", {
  set.seed(3)
  table <- data.frame(x = runif(80, 0, 10))
  table$y <- pmin(3 * table$x + rnorm(80), 20)
  table$side <- ifelse(table$y == 20, "right", "none")
  fit <- quiet_l2(y ~ x, table, censored = side)
  for (blank in c("", NA)) {
    blanks <- transform(table, side = factor(ifelse(y == 20, "right", blank)))
    expect_equal(coef(quiet_l2(y ~ x, blanks, censored = side)), coef(fit))
  }
  # Rows that are censored far from the line have the same likelihood under every draw.
  expect_true(is.finite(suppressWarnings(loo::loo(fit))$estimates[[1]]))
  table$side[1:2] <- c("", NA)
  expect_equal(nobs(quiet_l2(y ~ x, table, censored = side)), 78)
})

test_that("original_scale takes off a shift that is not in the data", {
  shift <- 5
  named <- quiet_l2(log(dist + shift) ~ speed, cars)
  expect_equal(
    predict(named, cars[1:3, ], original_scale = TRUE),
    predict(quiet_l2(log(dist + 5) ~ speed, cars), cars[1:3, ], original_scale = TRUE)
  )
})

test_that("intervals agree with survreg", {
  edges <- c(0, 5, 10, 20, 40, 80, Inf)
  set.seed(4)
  life <- exp(3 + 0.5 * lives$x + rnorm(600, 0, 0.8))
  place <- findInterval(life, edges)
  visits <- data.frame(x = lives$x, lower = edges[place], upper = edges[place + 1])
  visits[1:30, c("lower", "upper")] <- life[1:30]
  visits[31, c("lower", "upper")] <- NA
  model <- Surv(log(lower), log(upper), type = "interval2") ~ x
  reference <- survival::survreg(model, visits, dist = "gaussian")
  fit <- quiet_l2(model, visits)
  expect_survreg(fit, reference)
  expect_equal(sigma(fit), reference$scale, tolerance = 0.02)
  expect_equal(nobs(fit), 599)
  expect_refused(sph_lm(lower ~ x, visits, censored = c("lower", "upper")), "interval2")
  expect_output(print(fit), "interval-censored")
  expect_survreg(sph_lm(model, visits, seed = 1), reference)
})
