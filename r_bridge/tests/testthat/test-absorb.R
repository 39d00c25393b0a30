laws <- function() {
  set.seed(1)
  data <- expand.grid(year = 1:8, unit = sprintf("u%02d", 1:60))
  data$x <- stats::rnorm(480) + as.integer(data$unit) / 20
  data$event <- stats::relevel(factor(ifelse(as.integer(data$unit) %% 2, data$year - 5, -1)), "-1")
  data$y <- data$x + as.integer(data$unit) / 5 + data$year / 3 + stats::rnorm(480)
  data
}

test_that("absorbed effects give lm's fit with dummies, and survive saving", {
  data <- laws()
  data$y[3] <- NA
  fit <- sph_lm(y ~ x, data, absorb = ~ unit + year, cluster = ~unit, estimand = "mean", seed = 1)
  dummies <- lm(y ~ x + unit + factor(year), data)
  expect_equal(coef(fit), coef(dummies)["x"], tolerance = 0.005)
  expect_equal(fitted(fit), fitted(dummies), tolerance = 0.005)
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(predict(saved, data[1:9, ]), predict(dummies, data[1:9, ]), tolerance = 0.005)
  expect_equal(nrow(sph_group_effects(fit, "year")), 8)
  expect_output(print(fit), "missing values of y (1)", fixed = TRUE)
  expect_error(predict(fit, data["x"]), "no column 'unit'")
  expect_error(hatvalues(fit), "absorbed")
  expect_error(sph_lm(y ~ x | unit + year, data), "absorb = ~ unit + year", fixed = TRUE)
})

test_that("the leads of an event study are tested jointly", {
  fit <- sph_lm(y ~ x + event, laws(), absorb = ~ unit + year, cluster = ~unit, seed = 1)
  leads <- sprintf("event%d", -4:-2)
  wald <- coef(fit)[leads] %*% solve(vcov(fit)[leads, leads], coef(fit)[leads])
  joint <- sph_hypothesis(fit, sprintf("`%s`", leads), joint = TRUE)
  expect_equal(joint$statistic, c(wald) / 3, tolerance = 0.06)
})

test_that("a survey design and its subsets give svyglm's estimates", {
  skip_if_not_installed("survey")
  data <- transform(laws(), p = 1 + 3 * (y > 8), stratum = as.integer(unit) %/% 4)
  data <- data[data$stratum < 15, ]
  whole <- survey::svydesign(~unit, strata = ~stratum, weights = ~p, data = data)
  for (design in list(whole, subset(whole, as.integer(unit) %% 2 == 1))) {
    ours <- sph_lm(y ~ x, design, estimand = "mean", seed = 1)
    theirs <- survey::svyglm(y ~ x, design)
    expect_lt(max(abs(coef(ours) - coef(theirs)) / survey::SE(theirs)), 4.5 / sqrt(8000))
    expect_equal(vcov(ours), vcov(theirs), tolerance = 0.01, ignore_attr = TRUE)
  }
  plain <- sph_lm(
    y ~ x, data, as.integer(unit) %% 2 == 1,
    sampling_weights = p, strata = stratum, cluster = ~unit, estimand = "mean", seed = 1
  )
  expect_equal(vcov(plain), vcov(ours))
  expect_error(sph_lm(y ~ x, survey::as.svrepdesign(whole)), "replicate weights")
})
