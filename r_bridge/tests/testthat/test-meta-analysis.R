studies <- local({
  set.seed(7)
  table <- data.frame(study = 1:80, dose = runif(80), error = runif(80, 0.05, 0.5))
  transform(table, y = dose + rnorm(80, 0, sqrt(0.09 + error^2)))
})
pooled <- quiet_l2(y ~ dose + (1 | study), studies, se = error)
by_rma <- metafor::rma(y ~ dose, sei = error, data = studies)

test_that("a table from escalc() gives what a plain one does", {
  table <- metafor::escalc("GEN", yi = y, sei = error, data = studies)
  fit <- quiet_l2(yi ~ dose + (1 | study), table, se = sqrt(vi))
  expect_equal(coef(fit), coef(pooled))
  expect_equal(
    predict(fit, table[1:3, ], interval = "prediction"),
    predict(pooled, studies[1:3, ], interval = "prediction")
  )
  expect_equal(broom::augment(fit, table)$.resid, unname(residuals(pooled)))
  expect_length(coef(quiet_l2(yi ~ 1 + (1 | study), table, se = sqrt(vi))), 1)
})

test_that("a new study's interval has its own standard error", {
  new <- data.frame(study = 101:102, dose = 0.5, error = c(0.2, 1))
  theirs <- predict(by_rma, 0.5)
  sd <- sqrt(theirs$se^2 + by_rma$tau2 + new$error^2)
  bounds <- expect_no_warning(predict(pooled, new, interval = "prediction"))
  expect_equal(unname(bounds[, 3] - bounds[, 2]), 2 * qnorm(0.975) * sd, tolerance = 0.06)
  augmented <- broom::augment(pooled, newdata = new, interval = "prediction")
  expect_equal(augmented$.upper, unname(bounds[, 3]))
  drawn <- rstantools::posterior_predict(pooled, new, seed = 1)
  expect_equal(unname(apply(drawn, 2, stats::sd)), sd, tolerance = 0.06)
  simulated <- simulate(pooled, 4000, seed = 1, newdata = new)
  expect_equal(unname(apply(simulated, 1, stats::sd)), sd, tolerance = 0.06)

  bare <- new[c("study", "dose")]
  expect_equal(predict(pooled, bare, interval = "prediction", weights = new$error^-2), bounds)
  expect_refused(predict(pooled, bare, interval = "prediction"), "'error'")
  expect_refused(predict(pooled, transform(new, error = 0), interval = "prediction"), "positive")
  true_effect <- predict(pooled, bare[1, ], interval = "confidence")
  width <- as.vector(theirs$pi.ub - theirs$pi.lb)
  expect_equal(true_effect[[3]] - true_effect[[2]], width, tolerance = 0.06)
})

test_that("se is found however it was given, in older fits too, and in the fit's own rows", {
  few <- read.csv(case_file("meta_new_study"))
  new <- data.frame(study = 99, se = 0.2)
  column <- "se"
  fit <- quiet_l2(y ~ 1 + (1 | study), few, se = column)
  bounds <- predict(fit, new, interval = "prediction")
  reference <- metafor::rma(y, sei = se, data = few)
  half <- qt(0.975, 19) * sqrt(reference$se^2 + reference$tau2 + 0.2^2)
  expect_lt(max(abs(bounds[2:3] - coef(reference) - c(-half, half))), 0.1)
  for (given in list("se", quote(~se), quote(se))) {
    older <- fit
    older[c("known_se", "row_arguments")] <- NULL
    older$call$se <- given
    expect_equal(predict(older, new, interval = "prediction"), bounds)
  }
  expect_equal(predict(fit, interval = "prediction"), predict(fit, few, interval = "prediction"))
})

test_that("known errors have no residual variance, and the icc is I-squared", {
  table <- as.data.frame(VarCorr(pooled))
  expect_identical(table$grp, "study")
  expect_equal(table$sdcor, sqrt(by_rma$tau2), tolerance = 0.05)
  expect_identical(broom::tidy(pooled, effects = "ran_pars")$group, "study")
  expect_identical(c(sigma(pooled), broom::glance(pooled)$sigma), c(NA_real_, NA_real_))
  expect_equal(insight::get_variance(pooled)$var.residual, by_rma$vt)
  expect_equal(performance::icc(pooled)$ICC_adjusted, by_rma$I2 / 100, tolerance = 0.03)
})

test_that("heterogeneity is that of rma", {
  found <- sph_heterogeneity(pooled)
  expect_equal(found["tau", "mean"], sqrt(by_rma$tau2), tolerance = 0.05)
  expect_equal(found["I2", "mean"], by_rma$I2 / 100, tolerance = 0.03)
  theirs <- predict(by_rma, mean(studies$dose))
  ends <- unlist(found["new_effect", c("lower", "upper")], use.names = FALSE)
  expect_lt(max(abs(ends - c(theirs$pi.lb, theirs$pi.ub))), 0.06)
  expect_error(sph_heterogeneity(quiet_l2(y ~ dose, studies)), "sph_heterogeneity")
})

test_that("a forest plot has room for every study's interval", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(pooled, "forest")
  reach <- range(studies$y + outer(studies$error, qnorm(c(0.025, 0.975))))
  expect_equal(graphics::par("usr")[1:2], grDevices::extendrange(reach, f = 0.04))
  expect_error(plot(quiet_l2(y ~ dose, studies), "forest"), "meta-analysis")
})
