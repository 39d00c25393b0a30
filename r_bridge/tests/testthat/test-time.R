test_that("dropped rows are gaps in time, however they were dropped", {
  gone <- c(10, 11, 50, 77)
  holed <- series
  holed$y[gone] <- NA
  named <- `rownames<-`(series, paste0("t", 1:120))
  joined <- `rownames<-`(series[-gone, ], NULL)
  fits <- list(
    sph_lm(y ~ a, holed, ar = 1, seed = 1),
    sph_lm(y ~ a, series, subset = -gone, ar = 1, seed = 1),
    sph_lm(y ~ a, named, subset = -gone, ar = 1, seed = 1),
    sph_lm(y ~ a, series, subset = holed$y > -Inf, ar = 1, seed = 1),
    sph_lm(y ~ a, na.omit(holed), ar = 1, seed = 1)
  )
  for (fit in fits) {
    expect_output(print(fit), "3 gap(s)", fixed = TRUE)
    expect_identical(coef(fit), coef(fits[[1]]))
  }
  expect_false(identical(coef(sph_lm(y ~ a, joined, ar = 1, seed = 1)), coef(fits[[1]])))

  hac <- function(fit) vcov(suppressWarnings(fit, "sph_autocorrelation_warning"), method = "hac")
  with_gaps <- hac(sph_lm(y ~ a, holed, seed = 1))
  expect_identical(hac(sph_lm(y ~ a, named, subset = -gone, seed = 1)), with_gaps)
  expect_false(identical(hac(sph_lm(y ~ a, joined, seed = 1)), with_gaps))
})

test_that("a subset that keeps few neighbours still has its gaps", {
  kept <- 1:120 %% 5 %in% c(0, 1, 3)
  fit <- sph_lm(y ~ a, series, subset = kept, ar = 1, draws = 8000, seed = 1)
  expect_output(print(fit), paste(sum(diff(which(kept)) > 1), "gap"))
})

test_that("a subset that reorders the rows has no time order", {
  expect_refused(sph_lm(y ~ a, series, subset = 120:1, ar = 1), "subset reorders")
  expect_refused(confint(sph_lm(y ~ a, series, subset = 120:1), method = "hac"), "subset reorders")
})

test_that("forecasts carry the last residual forward", {
  fit <- sph_lm(y ~ a, series, subset = 1:100, ar = 1, seed = 1)
  draws <- draws_of(fit)
  line <- function(row) draws[, 1] + draws[, 2] * series$a[[row]]
  forecast_of <- function(row) {
    mean(line(row) + draws[, "ar[1]"]^(row - 100) * (series$y[[100]] - line(100)))
  }
  expected <- vapply(101:103, forecast_of, numeric(1))
  expect_equal(unname(predict(fit, series[101:103, ])), expected)
  expect_equal(unname(predict(fit, series[103, ])), expected[[3]])

  unlabelled <- data.frame(a = series$a[101:103])
  expect_equal(unname(predict(fit, unlabelled, forecast = TRUE)), expected)
  expect_warning(flat <- predict(fit, unlabelled), "forecast=TRUE", class = "sph_data_warning")
  expect_equal(unname(flat), vapply(101:103, function(row) mean(line(row)), numeric(1)))
  expect_identical(predict(fit, unlabelled, forecast = FALSE), flat)
  expect_equal(expect_silent(predict(fit)), fitted(fit))

  unlabelled$a[[2]] <- NA
  expect_equal(unname(predict(fit, unlabelled, forecast = TRUE, na.action = na.omit)), expected[-2])
})
