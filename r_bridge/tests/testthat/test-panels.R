panel <- local({
  set.seed(5)
  table <- expand.grid(year = 2001:2008, unit = factor(1:40))
  runs <- function() as.vector(replicate(40, arima.sim(list(ar = 0.6), 8)))
  table <- transform(table, x = runs(), treated = as.integer(unit) %% 2)
  transform(table, y = x + rnorm(40)[unit] + runs())[-c(3, 20, 21), ]
})

expect_near <- function(fit, estimate, error, tolerance) {
  testthat::expect_true(all(abs(coef(fit) - estimate) < 0.25 * error))
  ratio <- unname(sqrt(diag(vcov(fit))) / error)
  testthat::expect_equal(ratio, 1 + 0 * unname(error), tolerance = tolerance)
}

test_that("autoregression within groups matches lme with corAR1", {
  by_lme <- nlme::lme(y ~ x + treated, panel, ~ 1 | unit, nlme::corAR1(form = ~ year | unit))
  fit <- sph_lm(y ~ x + treated + (1 | unit), panel, loss = "l2", ar = 1, time = year, seed = 1)
  expect_near(fit, nlme::fixef(by_lme), sqrt(diag(vcov(by_lme))), 0.08)
  phi <- as.matrix(fit, "ar[1]")
  expect_lt(abs(mean(phi) - coef(by_lme$modelStruct$corStruct, FALSE)), 0.5 * sd(phi))
  expect_equal(attr(VarCorr(fit), "sc"), by_lme$sigma, tolerance = 0.08)

  new <- data.frame(unit = "4", year = c(2009, 2040), x = 0, treated = 0)
  carried <- predict(fit, new) - predict(fit, new, forecast = FALSE)
  last <- residuals(fit)[[which(panel$unit == 4 & panel$year == 2008)]]
  expect_lt(max(abs(carried - c(mean(phi) * last, 0))), 0.08)
  expect_refused(
    sph_lm(y ~ x, panel, correlation = corAR1(form = ~ year | unit)),
    "ar = 1, series = unit, time = year"
  )
})

test_that("a row that is dropped leaves a gap in its own series", {
  holed <- transform(panel[panel$unit %in% 4:15, ], y = replace(y, c(4, 30), NA))
  by_order <- sph_lm(y ~ x, holed, ar = 1, series = "unit", loss = "l2", seed = 1)
  expect_identical(coef(update(by_order, time = ~year)), coef(by_order))
  expect_output(print(by_order), "12 series with 2 gap")
})

test_that("clusters with group terms match clubSandwich", {
  by_lmer <- lme4::lmer(y ~ x + treated + (1 | unit), panel)
  theirs <- clubSandwich::coef_test(by_lmer, "CR2")
  fit <- sph_lm(y ~ x + treated + (1 | unit), panel, loss = "l2", cluster = ~unit, seed = 1)
  expect_near(fit, theirs$beta, theirs$SE, 0.03)
  expect_equal(anova(fit)$df_error, theirs$df_Satt[-1], tolerance = 0.03)
})

test_that("a meta-regression matches metafor", {
  set.seed(6)
  studies <- data.frame(study = 1:30, dose = runif(30), se = runif(30, 0.1, 0.5))
  studies$effect <- studies$dose + rnorm(30, 0, sqrt(0.16 + studies$se^2))
  by_rma <- metafor::rma(effect ~ dose, sei = se, data = studies)
  fit <- sph_lm(effect ~ dose + (1 | study), studies, se = se, loss = "l2", seed = 1)
  expect_near(fit, coef(by_rma), by_rma$se, 0.08)
  expect_equal(sph_groups(fit)$sd, sqrt(by_rma$tau2), tolerance = 0.1)
})

test_that("degrees of freedom are aov's when balanced, and lmerTest's when not", {
  oats <- transform(as.data.frame(nlme::Oats), nitro = factor(nitro))
  formula <- yield ~ Variety * nitro + (1 | Block / Variety)
  fit <- sph_lm(formula, oats, loss = "l2", seed = 1)
  expect_equal(anova(fit)$df_error, c(10, 45, 45), tolerance = 1e-4)
  contrasts <- function(by) {
    means <- suppressMessages(emmeans::emmeans(fit, by))
    summary(pairs(means), frequentist = TRUE)$df
  }
  expect_equal(c(contrasts("Variety")[[1]], contrasts("nitro")[[1]]), c(10, 45), tolerance = 1e-4)

  uneven <- oats[-c(1, 2, 7, 18, 30, 31, 32, 55), ]
  theirs <- anova(lmerTest::lmer(formula, uneven), type = 2)$DenDF
  expect_lt(max(abs(anova(update(fit, data = uneven))$df_error / theirs - 1)), 0.2)
  slopes <- Reaction ~ Days + (Days | Subject)
  sleep <- lme4::sleepstudy[-c(1:4, 15:20, 77), ]
  ours <- anova(sph_lm(slopes, sleep, loss = "l2", seed = 1))$df_error
  expect_equal(ours, anova(lmerTest::lmer(slopes, sleep))$DenDF, tolerance = 0.2)
})

test_that("VarCorr gives the errors' sd, and not their scale", {
  set.seed(7)
  table <- data.frame(g = gl(60, 20))
  table$y <- 2 * rnorm(60)[table$g] + rexp(1200) - rexp(1200)
  fit <- sph_lm(y ~ 1 + (1 | g), table, seed = 1)
  theirs <- lme4::lmer(y ~ 1 + (1 | g), table)
  expect_equal(attr(VarCorr(fit), "sc"), sigma(theirs), tolerance = 0.03)
})
