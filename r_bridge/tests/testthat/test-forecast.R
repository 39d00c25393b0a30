firms <- local({
  set.seed(3)
  table <- expand.grid(year = 2001:2012, firm = 1:12)
  table$x <- rnorm(144)
  drive <- matrix(table$x + rnorm(144, sd = 0.5), 12)
  table$y <- as.vector(stats::filter(drive, 0.5, "recursive"))
  table[-c(30, 144), ][sample(142), ]
})
lagged_by_hand <- function(column, steps = 1) {
  firms[[column]][match(paste(firms$firm, firms$year - steps), paste(firms$firm, firms$year))]
}
lake <- data.frame(level = as.vector(LakeHuron), year = 1875:1972)

test_that("lags heed series and time, whichever package's function is in reach", {
  by_hand <- sph_lm(y ~ lagged_by_hand("x") + I(x - lagged_by_hand("x", 2)), firms, seed = 1)
  in_panel <- function(formula) {
    suppressWarnings(
      sph_lm(formula, firms, series = "firm", time = "year", seed = 1),
      classes = "sph_autocorrelation_warning"
    )
  }
  formula <- y ~ lag(x) + diff(x, 2)
  for (found in list(stats::lag, utils::head)) {
    environment(formula) <- list2env(list(lag = found))
    fit <- in_panel(formula)
    expect_equal(unname(coef(fit)), unname(coef(by_hand)))
  }
  qualified <- in_panel(y ~ stats::lag(x) + diff(x, 2))
  expect_identical(coef(qualified), coef(fit))
  expect_warning(again <- predict(fit, firms), class = "sph_unknown_lag_warning")
  expect_equal(again[names(fitted(fit))], fitted(fit))
  expect_refused(predict(fit, firms[firms$year %% 3 == 0, ]), "not one step")
  expect_refused(predict(fit, firms["x"]), "series and time")
  expect_refused(plot(fit, "line"), "columns of the data")
  expect_refused(sph_lm(y ~ lead(x), firms, series = firm), "no heed of series and time")
  expect_refused(sph_lm(y ~ lag(x) + (1 | firm) + (1 | year), firms), "needs series")
})

test_that("other ways to shift one series work as they did", {
  ours <- sph_lm(diff(level) ~ year, lake, seed = 1)
  shortened <- sph_lm(diff(level) ~ year[-1], lake, seed = 1)
  expect_equal(unname(coef(shortened)), unname(coef(ours)))
  lag <- function(x) c(NA, NA, x[seq_len(length(x) - 2)])
  expect_identical(nobs(sph_lm(diff(level, 0 + 1)[1:98] ~ lag(year), lake, seed = 1)), 95L)
})

test_that("forecasts are near arima's, and wider by the doubt over its parameters", {
  fit <- suppressWarnings(sph_lm(level ~ year, lake, ar = 2, time = year, loss = "l2", seed = 1))
  theirs <- predict(arima(lake$level, c(2, 0, 0), xreg = lake$year), 3, newxreg = 1973:1975)
  ours <- generics::forecast(fit, h = 3, level = 90)
  expect_equal(ours$year, 1973:1975)
  expect_true(all(abs(ours$mean - theirs$pred) < theirs$se / 3))
  ratio <- (ours$upper - ours$lower) / (3.29 * theirs$se)
  expect_true(all(ratio > 1 & ratio < 1.25))
  same <- predict(fit, data.frame(year = 1973:1975), interval = "prediction", level = 0.9)
  expect_equal(unname(as.matrix(ours[-1])), unname(same))
})

test_that("a lag of the response is carried forward, in interactions and group terms too", {
  formula <- y ~ lag(y) * x + I(lag(x)^2) + (0 + lag(y) | firm)
  fit <- suppressWarnings(sph_lm(formula, firms, time = year, loss = "l2", seed = 1))
  new <- data.frame(firm = c(12, 2, 12, 2), year = c(2013, 2014, 2012, 2013), x = c(1, 0.5, -1, 2))
  ours <- generics::forecast(fit, newdata = new)
  expect_equal(ours[1:2], data.frame(firm = c(2, 2, 12, 12), year = c(2013, 2014, 2012, 2013)))
  last <- firms[firms$firm == 12 & firms$year == 2011, ]
  step <- function(y, before, x) {
    rows <- data.frame(firm = 12, year = 2011:2012, y = y, x = c(before, x))
    suppressWarnings(rstantools::posterior_epred(fit, rows))[, 2]
  }
  first <- step(last$y, last$x, -1)
  second <- step(0, -1, 1) + first * (step(1, -1, 1) - step(0, -1, 1))
  expect_equal(ours$mean[3:4], c(mean(first), mean(second)))
  expect_refused(generics::forecast(fit, h = 2), "needs 'x' in the periods to come")
})

test_that("differences are summed on the original scale, after saving too", {
  fit <- sph_lm(diff(log(level)) ~ 1, lake, ar = 1, loss = "l2", seed = 1)
  path <- tempfile()
  saveRDS(fit, path)
  changes <- generics::forecast(fit, h = 3)
  levels <- generics::forecast(readRDS(path), h = 3, original_scale = TRUE)
  expect_identical(rownames(levels), c("99", "100", "101"))
  expect_equal(levels$mean, 579.96 * exp(cumsum(changes$mean)), tolerance = 1e-5)
})

test_that("dates go on as dates, and the picture is drawn", {
  lake$month <- seq(as.Date("2000-01-01"), by = "month", length.out = 98)
  fit <- suppressWarnings(sph_lm(level ~ month, lake, ar = 2, time = month, seed = 1))
  expect_identical(generics::forecast(fit, 2)$month, as.Date(c("2008-03-01", "2008-04-01")))
  expect_output(print(fit), "A step of time is 1 month")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(fit, "forecast", h = 12)
  expect_gt(graphics::par("usr")[[2]], as.numeric(as.Date("2009-02-01")))
})

test_that("two spellings of a unit are warned of", {
  firms$name <- replace(paste("firm", firms$firm), which(firms$firm == 1)[[1]], "Firm 1")
  warned <- function(call) expect_warning(call, "'Firm 1'", class = "sph_similar_levels_warning")
  quietly <- function(call) suppressWarnings(call, "sph_autocorrelation_warning")
  warned(quietly(sph_lm(y ~ x, firms, cluster = ~name, seed = 1)))
  warned(quietly(sph_lm(y ~ x, firms, cluster = firms$name, seed = 1)))
  warned(quietly(sph_lm(y ~ x, firms, ar = 1, series = name, time = year, seed = 1)))
})
