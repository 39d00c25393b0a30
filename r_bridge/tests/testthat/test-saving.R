test_that("a fit holds nothing but plain data", {
  types <- rapply(unclass(stack_fit), typeof, how = "unlist")
  expect_identical(
    setdiff(types, c("integer", "double", "logical", "character", "raw", "language", "NULL")),
    character()
  )
})

# The fixture stands for the files that users hold, so it must never be written again.
test_that("a fit saved in format 1 opens and predicts", {
  fit <- readRDS(test_path("fixtures", "format-1.rds"))
  expect_identical(fit$format, 1L)
  new <- data.frame(wt = c(2.5, 3.5), cyl = c(4, 8))
  reference <- lm(mpg ~ poly(wt, 2) + factor(cyl), mtcars)
  reference$coefficients <- coef(fit)
  expect_equal(predict(fit, new, interval = "prediction")[, "fit"], predict(reference, new))
  expect_equal(colMeans(draws_of(fit))[1:5], coef(fit))
  expect_equal(unname(confint(fit)), unname(coef(summary(fit))[, c("lower", "upper")]))
  expect_identical(rownames(sph_outliers(fit)), rownames(mtcars))
  expect_output(print(fit), "32 rows")
})

test_that("a newer or damaged fit is refused", {
  newer <- stack_fit
  newer$format <- object_format + 1L
  for (method in list(print, summary, coef, predict, confint, plot, fitted, sph_outliers)) {
    expect_refused(method(newer), ", from a newer sphstan")
  }
  damaged <- stack_fit
  damaged$saved <- head(damaged$saved, 1000)
  expect_refused(confint(damaged, level = 0.8), "This fit is cut short or damaged")
})

test_that("a Python package that speaks another protocol is refused", {
  reply <- decode_message(transport()(encode_message(
    list(protocol = protocol + 1, operation = "fit", arguments = NULL)
  )))
  expect_match(reply$error$message, "Install both from the same clone")
})

# Nor may this one be written again.
test_that("a fit saved in format 2 opens, with its wild part, scale formula and clusters", {
  saved <- readRDS(test_path("fixtures", "format-2.rds"))
  fit <- saved$fit
  expect_identical(fit$format, 2L)
  expect_equal(predict(fit, saved$new, interval = "prediction"), saved$predicted)
  expect_equal(sph_outliers(fit)$probability, saved$probability)
  expect_equal(vcov(fit, cluster = ~carb), saved$clustered)
})

test_that("a fit with groups saved in format 2 opens", {
  saved <- readRDS(test_path("fixtures", "format-2-groups.rds"))
  expect_equal(predict(saved$fit, saved$new, interval = "prediction"), saved$predicted)
  expect_equal(unclass(ranef(saved$fit, condVar = FALSE)), saved$effects)
  expect_identical(deparse1(formula(saved$fit)), "mpg ~ wt + (wt | cyl)")
})

# Nor this one.
test_that("a fit saved in format 3 opens and predicts", {
  saved <- readRDS(test_path("fixtures", "format-3.rds"))
  expect_identical(saved$fit$format, 3L)
  predicted <- suppressWarnings(predict(saved$fit, saved$new, interval = "prediction"))
  expect_equal(predicted, saved$predicted)
})

# Nor this one.
test_that("a fit saved in format 4 opens, and carries its lags forward", {
  saved <- readRDS(test_path("fixtures", "format-4.rds"))
  expect_identical(saved$fit$format, 4L)
  expect_equal(generics::forecast(saved$fit, h = 3), saved$forecast)
  predicted <- suppressWarnings(predict(saved$fit, saved$new))
  expect_equal(predicted, saved$predicted)
})

# Nor these.
test_that("binomial, count, smooth and absorbed fits saved in format 4 open and predict", {
  examples <- readRDS(test_path("fixtures", "format-4-kinds.rds"))
  expect_named(examples, c("binomial", "negative_binomial", "smooth", "absorbed"))
  for (saved in examples) {
    expect_identical(saved$fit$format, 4L)
    expect_equal(confint(saved$fit, level = 0.8), saved$interval)
    expect_equal(predict(saved$fit, saved$new), saved$predicted)
  }
})
