test_that("intervals are those of the draws, in predict.lm's shapes", {
  new <- stackloss[c(4, 9), ]
  lines <- unname(draws_of(stack_fit)[, 1:4] %*% t(cbind(1, as.matrix(new[1:3]))))
  found <- predict(stack_fit, new, interval = "confidence", level = 0.9, se.fit = TRUE)
  expect_identical(dimnames(found$fit), list(c("4", "9"), c("fit", "lwr", "upr")))
  expect_equal(unname(found$fit[, "upr"]), apply(lines, 2, quantile, 0.95, names = FALSE))
  expect_equal(unname(found$se.fit), sqrt(colMeans(scale(lines, scale = FALSE)^2)))
  expect_identical(predict(stack_fit, new[1, ]), predict(stack_fit, new)[1])
  expect_identical(unname(predict(stack_fit, as.list(new))), unname(predict(stack_fit, new)))
  expect_length(predict(stack_fit, new[0, ]), 0)
})

test_that("under least squares, prediction intervals are lm's", {
  fit <- sph_lm(y ~ a + b, mixed, weights = w, loss = "l2", draws = 10000, seed = 1)
  new <- transform(mixed[1:2, ], w = c(0.25, 4))
  reference <- lm(y ~ a + b, mixed, weights = w)
  expected <- predict(reference, new, interval = "prediction", weights = ~w)
  found <- predict(fit, new, interval = "prediction", weights = ~w)
  # A 2.5% quantile of 40,000 draws has a standard error of 0.7% of the half-width.
  expect_lt(max(abs(found - expected) / (expected[, "upr"] - expected[, "fit"])), 0.03)
  expect_warning(predict(fit, new, interval = "prediction"), "weight 1", class = "sph_data_warning")
})

test_that("new data that would give a wrong answer is an error", {
  fit <- sph_lm(y ~ a + group + town, mixed, seed = 1)
  expect_error(predict(fit, transform(mixed, group = "z")), "new level")
  expect_error(predict(fit, transform(mixed, town = "Rome")), "new level")
  expect_error(predict(fit, transform(mixed, a = factor(a > 0))), "fitted with type")
  expect_refused(predict(fit, transform(mixed, a = Inf)), "'a'")
  expect_refused(predict(fit, new_data = mixed), "no use for the argument 'new_data'")
  expect_refused(predict(fit, type = "terms"), "type must be")
  expect_refused(predict(fit, mixed, weights = 1:2), "weights has 2 values")

  a <- mixed$b # in reach of the formula, and of the right length
  expect_refused(predict(fit, mixed[c("group", "town")]), "compute 'a'")
  expect_refused(predict(sph_lm(mixed$y ~ mixed$a, seed = 1), mixed), "compute 'mixed$a'")
  fit <- sph_lm(y ~ a, mixed, offset = mixed$o, seed = 1)
  expect_refused(predict(fit, mixed), "pass offset=")
  expect_equal(predict(fit, mixed, offset = mixed$o), fitted(fit))
})

test_that("an exposure is not taken for its log in silence", {
  rows <- transform(mixed, years = exp(o))
  in_formula <- sph_lm(y ~ a + offset(log(years)), rows, seed = 1)
  for (fit in list(in_formula, sph_lm(y ~ a, rows, offset = log(years), seed = 1))) {
    expect_warning(predict(fit, rows, offset = rows$years), "offset is log\\(years\\)")
    expect_equal(expect_no_warning(predict(fit, rows, offset = rows$o)), predict(fit, rows))
  }
})
