# With many levels, the posterior means of the sds are close to REML's.
many <- local({
  set.seed(8)
  table <- data.frame(g = gl(150, 6), x = rnorm(900), o = rnorm(900, 0, 3))
  shared <- rnorm(150)
  transform(table, y = o + x * (2 + (shared + rnorm(150))[g]) + shared[g] + rnorm(900))
})
sloped <- quiet_l2(y ~ x + offset(o) + (x | g), many)
sloped_by_lmer <- lme4::lmer(y ~ x + offset(o) + (x | g), many)

test_that("get_variance() gives the component that is asked for, as for lmer", {
  for (component in c("all", "fixed", "random", "residual", "intercept", "slope", "rho01")) {
    expect_equal(
      unlist(insight::get_variance(sloped, component)),
      unlist(insight::get_variance(sloped_by_lmer, component)),
      tolerance = 0.06
    )
  }
  expect_refused(insight::get_variance(sloped, "other"), "component must be")
})

test_that("r2() is conditional and marginal, and a wrong predictor does not inflate it", {
  ours <- performance::r2(sloped)
  expect_equal(ours[1:2], performance::r2(sloped_by_lmer)[1:2], tolerance = 0.03)
  expect_output(print(ours), "Conditional R2.*Marginal R2")
  expect_identical(ours$R2, ours$R2_conditional)
  rows <- transform(many, y = 2 * x + o[g] / 3 + o / 3)
  theirs <- performance::r2(lme4::lmer(y ~ x + (1 | g), rows))
  rows$x[[1]] <- 1000
  fit <- suppressWarnings(sph_lm(y ~ x + (1 | g), rows, seed = 1), "sph_data_warning")
  expect_equal(performance::r2(fit)[1:2], theirs[1:2], tolerance = 0.03)
})

test_that("an interval for a share comes from the draws, or is refused", {
  expect_refused(performance::icc(sloped, ci = 0.95), "resample rows")
  expect_refused(performance::r2(sloped, ci = 0.95), "resample rows")
  expect_refused(performance::r2_nakagawa(sloped, ci = 0.95), "resample rows")
  expected <- quantile(sph_r2(stack_fit), c(0.5, 0.1, 0.9), names = FALSE)
  expect_equal(unname(performance::r2(stack_fit, ci = 0.8)$R2), expected)
})

test_that("the residual variance is the rows' average under a scale formula", {
  rows <- transform(many, y = x + o[g] / 3 + o / 3 * ifelse(x > 0, 3, 1))
  fit <- quiet_l2(y ~ x + (1 | g), rows, scale = ~ I(x > 0))
  expected <- sigma(lme4::lmer(y ~ x + (1 | g), rows))^2
  expect_equal(insight::get_variance(fit)$var.residual, expected, tolerance = 0.06)
})
