test_that("the draws of the mean and the log likelihood follow from as.matrix", {
  draws <- as.matrix(by_l2)
  expect_equal(draws, draws_of(by_l2), ignore_attr = TRUE)
  expect_identical(colnames(draws), c(names(coef(by_l2)), "sigma"))
  rows <- awkward[-c(4, 9), ]
  means <- draws[, 1:4] %*% t(model.matrix(~ a + group, rows))
  expect_equal(rstantools::posterior_epred(by_l2), means)
  expect_equal(rstantools::posterior_linpred(by_l2, newdata = rows[2:3, ]), means[, 2:3])
  expect_equal(rstantools::posterior_epred(by_l2, draws = 2), means[c(1, nrow(draws)), ])
  spread <- outer(draws[, "sigma"], sqrt(rows$w), "/")
  expect_equal(rstantools::log_lik(by_l2), dnorm(sweep(means, 2, rows$y), 0, spread, log = TRUE))
  expect_identical(colnames(rstantools::log_lik(series_fit)), as.character(c(1:49, 51:120)))
  bounds <- rstantools::posterior_interval(by_l2)
  expect_equal(bounds, rstantools::posterior_interval(draws, prob = 0.9))
  expect_equal(rstantools::bayes_R2(spoilt_fit), as.vector(sph_r2(spoilt_fit)))
  expect_refused(as.matrix(by_l2, pars = "z"), "pars must choose")
  expect_refused(rstantools::posterior_epred(by_l2, ndraws = 1e6), "number of draws must be")
  expect_refused(rstantools::posterior_epred(by_l2, new_data = rows), "no use for")
})

# What posterior_predict() adds to each draw's mean, in that draw's sigma.
new_errors <- function(fit, ...) {
  drawn <- rstantools::posterior_predict(fit, ..., seed = 1)
  (drawn - rstantools::posterior_epred(fit, ...)) / as.matrix(fit)[, "sigma"]
}

expect_standard_normal <- function(values) {
  values <- as.matrix(values)
  gaps <- crossprod(values) / nrow(values) - diag(ncol(values))
  testthat::expect_lt(max(abs(gaps)), 4.5 * sqrt(2 / nrow(values)))
}

test_that("each row gets an error of its own, at its own weight", {
  expect_standard_normal(sweep(new_errors(by_l2)[, 1:3], 2, sqrt(awkward$w[1:3]), "*"))
  new <- awkward[c(1, 1, 4), ]
  drawn <- rstantools::posterior_predict(by_l2, new, weights = c(1, 100, 1), seed = 1)
  errors <- (drawn - rstantools::posterior_epred(by_l2, new)) / as.matrix(by_l2)[, "sigma"]
  expect_standard_normal(errors[, 1:2] %*% diag(c(1, 10)))
  expect_true(all(is.na(drawn[, 3])))
  expect_warning(rstantools::posterior_predict(by_l2, new), class = "sph_unweighted_warning")
})

test_that("autoregressive errors are a series: stationary, with its gaps, or forecast", {
  phi <- as.matrix(series_fit)[, "ar[1]"]
  own <- new_errors(series_fit)
  expect_standard_normal(cbind(
    own[, "1"] * sqrt(1 - phi^2), own[, "2"] - phi * own[, "1"],
    (own[, "51"] - phi^2 * own[, "49"]) / sqrt(1 + phi^2)
  ))
  new <- data.frame(a = c(0, 0), row.names = 121:122)
  ahead <- new_errors(series_fit, new)
  expect_standard_normal(cbind(ahead[, 1], ahead[, 2] - phi * ahead[, 1]))
  expect_equal(colMeans(rstantools::posterior_epred(series_fit, new)), predict(series_fit, new))
})

test_that("predictive draws agree with predict's intervals, with a wild part or a scale formula", {
  saved <- readRDS(test_path("fixtures", "format-2.rds"))
  for (case in list(list(spoilt_fit, mixed[10:11, ]), saved[c("fit", "new")])) {
    for (kind in c("response", "inlier")) {
      drawn <- rstantools::posterior_predict(case[[1]], case[[2]], kind = kind, seed = 1)
      interval <- if (kind == "response") "prediction" else kind
      bounds <- predict(case[[1]], case[[2]], interval = interval)
      outside <- rowMeans(t(drawn) < bounds[, "lwr"] | t(drawn) > bounds[, "upr"])
      # Both the draws and the bounds have Monte Carlo error.
      expect_lt(max(abs(outside - 0.05)), 4 * sqrt(2 * 0.05 * 0.95 / nrow(drawn)))
    }
  }
  drawn <- rstantools::posterior_predict(stack_fit, seed = 2)
  bounds <- rstantools::predictive_interval(stack_fit, seed = 2)
  expect_equal(bounds, rstantools::predictive_interval(drawn, prob = 0.9))
})

test_that("bayesplot draws a fit, and says when it leaves rows out", {
  observed <- function(picture) unique(picture$data$y_obs)
  # Current ggplot2 warns of an argument that bayesplot's own code still uses.
  intervals <- function(...) {
    suppressWarnings(bayesplot::pp_check(spoilt_fit, ...), "lifecycle_warning_deprecated")
  }
  ordinary <- intervals("intervals", x = "b", ndraws = 20)
  expect_equal(observed(ordinary), spoilt$y[!sph_outliers(spoilt_fit)$flagged])
  expect_match(ordinary$labels$caption, "discounted row")
  whole <- intervals(plotfun = "ppc_intervals", kind = "response")
  expect_equal(observed(whole), spoilt$y)
  expect_null(whole$labels$caption)
  expect_s3_class(bayesplot::pp_check(by_l2), "ggplot")
  expect_s3_class(bayesplot::pp_check(by_l2, "stat_grouped", group = "group"), "ggplot")
  expect_equal(bayesplot::mcmc_intervals_data(by_l2)$m, unname(apply(as.matrix(by_l2), 2, median)))
  expect_refused(bayesplot::pp_check(by_l2, "density"), "available_ppc()")
})
