test_that("a wrong predictor is flagged, and a rule or an interval can be chosen", {
  rows <- mixed
  rows$a[7] <- 1000
  rows$y[8] <- 500
  expect_warning(
    fit <- sph_lm(y ~ splines::ns(b, 2) + a * group, rows, seed = 1),
    class = "sph_cut_off_warning"
  )
  expect_identical(unlist(sph_outliers(fit)[7, c("probability", "weight")], FALSE, FALSE), c(1, 0))
  expect_gt(sum(sph_outliers(fit, rule = "paper")$flagged), 1)
  expect_lt(sum(sph_outliers(fit)$high_leverage), 3)
  width <- function(interval) diff(predict(fit, rows[1, ], interval = interval, level = 0.99)[2:3])
  expect_lt(width("inlier"), width("prediction"))
})

test_that("a scale formula drops its missing rows, and reaches predictions", {
  rows <- transform(mixed, y = a + ifelse(flag, 10, 1) * o)
  rows$flag[3] <- NA
  fit <- sph_lm(y ~ a, rows, scale = ~flag, subset = -1, seed = 1)
  expect_identical(nobs(fit), 88L)
  expect_equal(summary(fit)$parameters["scale: flagTRUE", "mean"], log(10), tolerance = 0.2)
  bounds <- predict(fit, data.frame(a = 0, flag = c(FALSE, TRUE)), interval = "prediction")
  expect_gt(diff(bounds[2, 2:3]), 5 * diff(bounds[1, 2:3]))
  expect_identical(nrow(predict(sph_refit_without_outliers(fit), interval = "prediction")), 88L)
  expect_refused(predict(fit, data.frame(a = 0), interval = "prediction"), "lack a column")
})

test_that("clusters go by formula or by value", {
  rows <- mixed
  rows$a[5] <- NA
  fit <- sph_lm(y ~ a, rows, contamination = 0, resolution = 0, seed = 1)
  by_formula <- vcov(fit, cluster = ~count)
  expect_equal(vcov(fit, "cluster", rows$count), by_formula)
  expect_equal(coef(summary(fit, cluster = ~count))[, "sd"], sqrt(diag(by_formula)))
  expect_equal(confint(fit, cluster = ~ count + town), confint(fit, cluster = rows[c(3, 7)]))
  expect_refused(vcov(fit, cluster = ~ count:town), "one or two columns")
})
