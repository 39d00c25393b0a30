test_that("anova() of two fits compares them, and allows for a transformed response", {
  straight <- quiet_l2(dist ~ speed, cars)
  logged <- quiet_l2(log(dist) ~ log(speed), cars)
  table <- suppressWarnings(anova(straight, logged), "sph_unreliable_loo_warning")
  own <- function(fit) suppressWarnings(loo::loo(fit))$estimates[["elpd_loo", 1]]
  expected <- c(own(straight), own(logged) - sum(log(cars$dist)))
  expect_equal(table[c("straight", "logged"), "elpd"], expected, tolerance = 0.001)
  expect_refused(sph_compare(straight, quiet_l2(dist ~ speed, cars[-1, ])), "not the same rows")
  expect_refused(anova(straight, lm(dist ~ speed, cars)), "made by sph_lm")
})

test_that("the stacking weights are loo's, in the order of the fits", {
  fits <- list(quiet_l2(mpg ~ disp, mtcars), quiet_l2(mpg ~ wt, mtcars))
  ours <- suppressWarnings(loo::loo_model_weights(fits[[1]], fits[[2]]))
  theirs <- suppressWarnings(loo::loo_model_weights(lapply(fits, loo::loo)))
  expect_equal(as.vector(ours), as.vector(theirs), tolerance = 0.02)
  expect_output(print(ours), "model2")
})

test_that("the priors are listed, drawn from, and held to the data", {
  prior <- sph_ridge(mean = c(speed = -1), sd = c(speed = 0.5))
  expect_warning(
    fit <- sph_lm(dist ~ speed, cars, prior = prior, seed = 1),
    class = "sph_prior_conflict_warning"
  )
  expect_equal(rstantools::prior_summary(fit)["speed", "prior"], "normal(-1, 0.5)")
  expect_equal(rownames(sph_prior_summary(fit))[[1]], "(Intercept)")
  drawn <- sph_prior_predictive(fit, 4000)
  expect_equal(mean(drawn[, 50] - drawn[, 1]), -21, tolerance = 0.1)
})

test_that("tidy() stacks several quantiles", {
  fits <- sph_quantiles(dist ~ speed, cars, c(0.25, 0.5), seed = 1)
  table <- broom::tidy(fits, conf.int = TRUE)
  expect_equal(table$quantile, c(0.25, 0.25, 0.5, 0.5))
  expect_equal(table$estimate, as.vector(coef(fits)))
})

test_that("cells below a limit are censored there, through a rising or falling transform", {
  rows <- transform(cars, cell = ifelse(dist < 20, "<20", dist), y = pmax(dist, 20))
  sides <- ifelse(rows$dist < 20, "left", "none")
  expected <- coef(sph_lm(log(y) ~ speed, rows, censored = sides, seed = 1))
  expect_equal(coef(sph_lm(log(cell) ~ speed, rows, seed = 1)), expected)
  expect_equal(coef(sph_lm(-log(factor_cell) ~ speed, transform(rows, factor_cell = factor(cell)),
    seed = 1
  )), -expected, tolerance = 0.02)
})

test_that("a cell below a limit does not turn a predictor into a factor in silence", {
  rows <- transform(mixed, cell = ifelse(a < -1, "<-1", round(a, 1)), size = c("1", "2", "3+"))
  expect_no_warning(question_text_predictors(rows[c("y", "size")]))
  said <- character()
  withCallingHandlers(sph_lm(y ~ cell, rows, loss = "l2", seed = 1), sph_warning = function(found) {
    said <<- c(said, if (found$kind == "numbers_as_text") conditionMessage(found))
    invokeRestart("muffleWarning")
  })
  expect_match(said, "'cell' is text that looks like numbers, with values such as '<-1'")
})

test_that("loo_compare() warns of a response on another scale", {
  score <- function(model) suppressWarnings(loo::loo(quiet_l2(model, cars)))
  straight <- score(dist ~ speed)
  expect_warning(loo::loo_compare(straight, score(log(dist) ~ speed)), "same y variable")
  expect_no_warning(loo::loo_compare(straight, score(dist ~ log(speed))))
})
