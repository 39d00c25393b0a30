test_that("a code is named behind a function, with its reason and its decision", {
  data <- within(mtcars, gear[c(2, 9)] <- 99)
  found <- expect_warning(
    fit <- sph_lm(mpg ~ log(wt) + log(gear), data, seed = 1),
    class = "sph_missing_code_warning"
  )
  coded <- rownames(mtcars)[c(2, 9)]
  expect_identical(list(found$terms, found$rows), list("gear", coded))
  expect_identical(sph_outliers(fit)[coded, "reason"], c("code", "code"))
  decisions <- sph_decisions(fit)
  expect_named(decisions, c("decision", "outcome", "statistic", "limit", "rows"))
  expect_identical(decisions$rows[[match("code: gear", decisions$decision)]], coded)
  expect_identical(nrow(sph_decisions(readRDS(test_path("fixtures", "format-1.rds")))), 0L)
})

test_that("a missing curve is named as the formula spells it", {
  data <- transform(mixed, y = y + 40 * (sqrt(w) - 1.1)^2)
  found <- expect_warning(
    sph_lm(y ~ a + b + sqrt(w), data, seed = 1),
    class = "sph_missing_curve_warning"
  )
  expect_match(found$advice, "s(sqrt(w))", fixed = TRUE)
})

test_that("a refit drops a discounted level", {
  set.seed(1)
  data <- data.frame(g = gl(24, 4), arm = rep(0:1, c(16, 80)))
  data$y <- rnorm(24)[data$g] + rnorm(96) + 80 * (data$g == 2)
  found <- expect_warning(
    fit <- sph_lm(y ~ arm + (1 | g), data, seed = 1),
    class = "sph_outlying_level_warning"
  )
  expect_match(found$advice, "sph_refit_without_outliers(fit)", fixed = TRUE)
  expect_identical(names(fitted(sph_refit_without_outliers(fit))), as.character(c(1:4, 9:96)))
})

test_that("a fit's own clusters serve every method, however they are given", {
  chicks <- transform(as.data.frame(ChickWeight), w = as.numeric(seq_along(Time) != 3))
  fit_by <- function(cluster) {
    suppressWarnings(
      sph_lm(weight ~ Time + Diet, chicks, weights = w, loss = "l2", cluster = cluster, seed = 1)
    )
  }
  plain <- fit_by(NULL)
  for (fit in list(fit_by(~Chick), fit_by("Chick"), fit_by(chicks$Chick))) {
    expect_equal(vcov(fit), vcov(plain, cluster = ~Chick))
    expect_equal(confint(fit, method = "posterior"), confint(plain))
  }
  expect_equal(anova(fit), anova(plain, cluster = ~Chick))
  expect_output(print(fit), "by the method 'cluster'")
  expect_equal(apply(as.matrix(fit)[, 1:5], 2, sd), sqrt(diag(vcov(fit))), tolerance = 0.1)
  slope <- emmeans::emtrends(fit, ~1, "Time", data = chicks)
  expect_equal(summary(slope, frequentist = TRUE)$SE, sd(as.matrix(fit)[, "Time"]))
  expect_gt(sd(as.matrix(fit)[, "Time"]), 2 * sd(as.matrix(plain)[, "Time"]))
})

test_that("the protected mean is least squares without the code", {
  data <- within(cars, dist[7] <- 9999)
  fit <- suppressWarnings(
    sph_lm(dist ~ speed, data, loss = "l2", contamination = "learn", seed = 1)
  )
  reference <- lm(dist ~ speed, cars[-7, ])
  expect_equal(coef(fit), coef(reference), tolerance = 0.02)
  expect_equal(vcov(fit), sandwich::vcovHC(reference), tolerance = 0.1)
})

test_that("the mean keeps the few who buy, and sets aside a code", {
  set.seed(2)
  sales <- data.frame(offer = rep(0:1, 400))
  sales$revenue <- rbinom(800, 1, 0.03 + 0.06 * sales$offer) * rlnorm(800, 3)
  by_lm <- lm(revenue ~ offer, sales[-1, ])
  sales$revenue[[1]] <- -9999
  expect_warning(
    fit <- sph_lm(revenue ~ offer, sales, estimand = "mean", seed = 1),
    class = "sph_missing_code_warning"
  )
  expect_equal(coef(fit), coef(by_lm), tolerance = 0.02)
  expect_equal(vcov(fit), sandwich::vcovHC(by_lm), tolerance = 0.1)
  expect_equal(which(sph_outliers(fit)$flagged), 1)
  expect_type(sph_outliers(fit)$influential, "logical")
})
