test_that("a centred predictor keeps the fit's centre", {
  rows <- read.csv(case_file("centred_in_formula"))
  new <- data.frame(x = 65)
  expected <- predict(lm(y ~ x, rows), new)
  fit <- quiet_l2(y ~ I(x - mean(x)), rows)
  expect_equal(predict(unserialize(serialize(fit, NULL)), new), expected, tolerance = 0.002)
  means <- summary(emmeans::emmeans(fit, ~x, at = new))
  expect_equal(means$emmean, expected[[1]], tolerance = 0.002)
  expect_equal(ggeffects::ggpredict(fit, "x [65]")$predicted, expected[[1]], tolerance = 0.002)
  expect_equal(predict(with(rows, quiet_l2(y ~ I(x - mean(x)))), new), predict(fit, new))
})

test_that("a row's prediction is the same alone as in the fit, whatever summarises a column", {
  spread <- function(values) diff(range(values))
  rows <- transform(mixed, b = replace(b, 20, NA))
  models <- c(
    y ~ I((a - median(a)) / sd(a)) + I(b > quantile(b, 0.3, na.rm = TRUE)),
    y ~ log(a - min(a) + 1) + I(count / max(count)) + I(w / spread(w)),
    y ~ cut(a, quantile(a), include.lowest = TRUE) + I(sum(w) / length(w) * w),
    y ~ poly(a - mean(a), 2) + I(scale(w)^2) + poly(count, 2)[, 1] + ecdf(o)(o),
    y ~ I(a - tapply(a, group, mean)[as.character(group)]) + offset(o - mean(o)),
    y ~ a + (I(w - mean(w)) | count)
  )
  for (model in models) {
    fit <- quiet_l2(model, rows, subset = -(1:5), offset = w / mean(w))
    expect_equal(predict(fit, rows[6:7, ]), fitted(fit)[1:2])
  }
})

test_that("so it is in the scale, the response, the time and emmeans' offset", {
  fit <- quiet_l2(I(y - mean(y)) ~ a + offset(w - mean(w)), mixed, scale = ~ I(b - mean(b)))
  all <- predict(fit, mixed, interval = "prediction")
  expect_equal(predict(fit, mixed[1:2, ], interval = "prediction"), all[1:2, ])
  expect_equal(broom::augment(fit, newdata = mixed[1:2, ])$.resid, unname(residuals(fit)[1:2]))

  means <- function(model) {
    summary(emmeans::emmeans(quiet_l2(model, mixed), ~w, at = list(w = 1.9)))$emmean
  }
  constant <- eval(bquote(y ~ a + w + offset(w - .(mean(mixed$w)))))
  expect_equal(means(y ~ a + w + offset(w - mean(w))), means(constant))

  dated <- transform(series, year = 1901:2020)
  ahead <- function(fit) predict(fit, data.frame(a = 0, year = 2021))
  expect_equal(
    ahead(quiet_l2(y ~ a, dated, ar = 1, time = year - min(year))),
    ahead(quiet_l2(y ~ a, dated, ar = 1, time = year))
  )
})

test_that("the original scale undoes a shift by a summary", {
  mean_of <- function(model) predict(quiet_l2(model, cars), cars[9, ], original_scale = TRUE)
  shifted <- mean_of(log(dist - min(dist) + 1) ~ speed)
  expect_equal(shifted, mean_of(log(dist - 1) ~ speed))
})

test_that("a term that needs the other rows gives a warning", {
  centred <- function(values) values - mean(values)
  for (model in c(y ~ rank(a), y ~ I(a - ave(a, group)), y ~ centred(a))) {
    fit <- quiet_l2(model, mixed)
    expect_warning(predict(fit, mixed[1:9, ]), "other rows", class = "sph_whole_column_warning")
    expect_no_warning(predict(fit))
  }
  expect_warning(emmeans::emmeans(fit, ~a), "'centred(a)'", fixed = TRUE)
  sound <- y ~ splines::ns(a, 2) + factor(count > 4) + relevel(group, "v") + scale(b) + log(w)
  expect_no_warning(predict(quiet_l2(sound, mixed), mixed[1:9, ]))
})

test_that("a shift by hand is not taken for a summary", {
  fit <- quiet_l2(y ~ c(NA, a[-length(a)]), series)
  found <- suppressWarnings(predict(fit, series[11:13, ]), "sph_whole_column_warning")
  expect_equal(found[-1], fitted(fit)[c("12", "13")])
})

test_that("cut() gives new rows the fit's breaks, and hides no code", {
  for (model in c(dist ~ cut(speed, 3), dist ~ cut(speed, breaks = 3, labels = c("a", "b", "c")))) {
    fit <- quiet_l2(model, cars)
    expect_equal(expect_no_warning(predict(fit, cars[1:12, ])), fitted(fit)[1:12])
  }
  coded <- with_seed(1, data.frame(x = c(999, 999, runif(60)), y = rnorm(62)))
  expect_warning(sph_lm(y ~ cut(x, c(0, 0.5, Inf)), coded, seed = 1), "'x' is 999")
})
