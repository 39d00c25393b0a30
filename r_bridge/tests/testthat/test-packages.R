# The Monte Carlo standard error of a posterior mean, in posterior standard deviations.
monte_carlo_error <- function(fit) 1 / sqrt(min(coef(summary(fit))[, "ess_bulk"]))

# Means within Monte Carlo error of lm's, and standard errors within that of a t posterior's.
expect_means_of_lm <- function(fit, reference, ask) {
  found <- as.data.frame(summary(ask(fit), frequentist = TRUE))
  expected <- as.data.frame(summary(ask(reference)))
  estimate <- match("SE", names(expected)) - 1
  error <- monte_carlo_error(fit)
  testthat::expect_identical(names(found), names(expected))
  testthat::expect_identical(is.na(found$SE), is.na(expected$SE))
  gaps <- (found[[estimate]] - expected[[estimate]]) / expected$SE
  testthat::expect_lt(max(abs(gaps), na.rm = TRUE), 4 * error)
  ratios <- found$SE / expected$SE
  testthat::expect_lt(max(abs(ratios - 1), na.rm = TRUE), 4 * error + 1 / df.residual(fit))
}

test_that("under least squares emmeans gives lm's means, contrasts and trends", {
  # emmeans cannot match lm's weights to its rows once na.exclude has padded them.
  by_lm <- update(by_lm, na.action = na.omit)
  expect_means_of_lm(by_l2, by_lm, function(fit) emmeans::emmeans(fit, ~group))
  expect_means_of_lm(by_l2, by_lm, function(fit) pairs(emmeans::emmeans(fit, ~group)))
  expect_means_of_lm(by_l2, by_lm, function(fit) emmeans::emtrends(fit, ~1, "a"))

  model <- log(y + 20) ~ poly(a, 2) + grade + town + flag + offset(o / 50)
  fit <- sph_lm(model, mixed, subset = -1, loss = "l2", seed = 1)
  reference <- lm(log(y + 20) ~ poly(a, 2) + grade + town + flag + offset(o / 50), mixed, -1)
  expect_means_of_lm(fit, reference, function(fit) {
    emmeans::emmeans(fit, ~ grade | a, at = list(a = 0:1, town = "Oslo"), type = "response")
  })
})

test_that("proportional and cell means count the fit's weights", {
  rows <- transform(awkward, w = w * ifelse(flag & group != "u", 5, 1))
  rows$y <- with(rows, 2 * a + 3 * flag + o / sqrt(pmax(w, 0.1)))
  # Older versions of emmeans find lm's weights only if its formula calls a function.
  reference <- lm(y ~ I(a) + group + flag, rows, weights = w)
  for (model in c(y ~ a + group + flag, y ~ I(a) + group + flag)) {
    fit <- sph_lm(model, rows, weights = w, na.action = na.exclude, loss = "l2", seed = 1)
    for (weights in c("proportional", "cells")) {
      expect_means_of_lm(fit, reference, function(fit) {
        emmeans::emmeans(fit, ~group, weights = weights)
      })
    }
  }
})

test_that("emmeans takes an offset as for lm, and needs no data but the fit's", {
  rows <- mixed
  fit <- sph_lm(y ~ a + I(b) + group, rows, offset = count / 5, loss = "l2", seed = 1)
  reference <- lm(y ~ a + b + group, mixed, offset = count / 5)
  rows$a <- rows$a + 100
  expect_means_of_lm(fit, reference, function(fit) emmeans::emmeans(fit, ~group))
})

test_that("emmeans gets the draws, or else the covariance that is given", {
  means <- emmeans::emmeans(spoilt_fit, ~group, at = list(a = 0, b = 0))
  grid <- data.frame(a = 0, b = 0, group = c("u", "v", "w"))
  draws <- rstantools::posterior_epred(spoilt_fit, grid)
  expect_equal(summary(means)$emmean, unname(apply(draws, 2, median)))
  expect_length(emmeans::as.mcmc.emmGrid(means), 4)
  covariance <- vcov(spoilt_fit, "sandwich")
  slope <- emmeans::emtrends(spoilt_fit, ~1, "b", vcov. = covariance)
  expect_equal(summary(slope)$SE^2, covariance["b", "b"])
  means <- emmeans::emmeans(spoilt_fit, ~group, vcov. = sandwich::vcovHC)
  expect_equal(means@V, sandwich::vcovHC(spoilt_fit))
  expect_refused(emmeans::emmeans(spoilt_fit, ~group, method = "sandwich"), "as vcov.")
  old <- readRDS(test_path("fixtures", "format-1.rds"))
  means <- summary(emmeans::emmeans(old, ~cyl, at = list(wt = 3)), frequentist = TRUE)
  expect_equal(means$emmean, unname(predict(old, data.frame(wt = 3, cyl = c(4, 6, 8)))))
})

test_that("the mean of an empty cell is not estimable", {
  rows <- subset(mixed, !(flag & group == "w"))
  fit <- suppressWarnings(sph_lm(y ~ flag * group, rows, seed = 1))
  expect_identical(which(is.na(summary(emmeans::emmeans(fit, ~ flag * group))$emmean)), 6L)
})

test_that("under least squares the scores and the bread are lm's", {
  same_line <- by_lm
  same_line$residuals <- by_l2$residuals
  expect_equal(sandwich::estfun(by_l2), sandwich::estfun(same_line), ignore_attr = "assign")
  # lm counts the row of weight zero in estfun() but not in bread().
  ratios <- diag(sandwich::bread(by_l2)) / diag(sandwich::bread(by_lm)) * 88 / 89
  expect_lt(max(abs(ratios - 1)), 4 * sqrt(2) * monte_carlo_error(by_l2))
})

test_that("sandwich's estimators give the fit's own", {
  for (case in list(list(by_l2, 88), list(spoilt_fit, 86))) {
    fit <- case[[1]]
    rows <- case[[2]]
    expect_equal(sandwich::sandwich(fit) * rows / (rows - length(coef(fit))), vcov(fit, "hc1"))
  }
  expect_equal(sandwich::vcovHC(spoilt_fit), vcov(spoilt_fit, "sandwich"), tolerance = 1e-6)
  expect_equal(sandwich::vcovHC(by_l2, type = "HC3"), vcov(by_l2, "sandwich"))
  sums <- rowsum(sandwich::estfun(spoilt_fit), spoilt$count) %*% sandwich::bread(spoilt_fit) / 90
  expect_equal(sandwich::vcovCL(spoilt_fit, ~count, cadjust = FALSE), crossprod(sums))
  # Under ar the fit's own also keeps the model's variance for the first row, one of 119.
  ratios <- diag(sandwich::sandwich(series_fit) * 119 / 117) / diag(vcov(series_fit, "hc1"))
  expect_lt(max(abs(ratios - 1)), 0.05)
  expect_refused(sandwich::vcovHC(series_fit), "autoregressive")
  expect_refused(sandwich::vcovHC(by_l2, "const"), "Use vcov(fit)")
})

test_that("lmtest and car test with the covariance that is asked for", {
  for (method in c("posterior", "sandwich")) {
    covariance <- vcov(spoilt_fit, method)
    ratios <- coef(spoilt_fit) / sqrt(diag(covariance))
    table <- lmtest::coeftest(spoilt_fit, vcov, method = method)
    expect_equal(table[, 4], 2 * pt(-abs(ratios), 85))
    expect_equal(lmtest::coeftest(spoilt_fit, covariance), table)
    expect_equal(car::linearHypothesis(spoilt_fit, "b", vcov. = covariance)$Chisq[2], ratios[[3]]^2)
  }
  expect_equal(lmtest::coeftest(spoilt_fit)[, 2], coef(summary(spoilt_fit))[, "sd"])
  expect_refused(lmtest::coeftest(spoilt_fit, method = "sandwich"), "as vcov.")
  expect_refused(car::outlierTest(spoilt_fit), "sph_outliers()")
  whole_factor <- car::linearHypothesis(spoilt_fit, c("groupv", "groupw"))
  expect_equal(car::Anova(spoilt_fit)["group", "Chisq"], whole_factor$Chisq[2])
  expect_refused(car::linearHypothesis(spoilt_fit, "b", cluster = ~count), "as vcov.")
})

test_that("a sparse prior gets a warning from the Wald tests, and no sandwich", {
  fit <- sph_lm(y ~ a + b + o, mixed, prior = "spike_slab", seed = 1)
  expect_warning(lmtest::coeftest(fit), "sparse prior", class = "sph_data_warning")
  expect_warning(car::linearHypothesis(fit, "o"), "sparse prior")
  expect_refused(sandwich::estfun(fit), "estfun() assumes what the sandwich does")
  expect_equal(colMeans(rstantools::posterior_epred(fit)), fitted(fit))
  expect_output(print(fit, digits = 2), "inclusion")
})
