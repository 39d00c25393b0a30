teeth <- as.data.frame(nlme::Orthodont)
grown <- sph_lm(distance ~ age + Sex + (age | Subject), teeth, loss = "l2", seed = 1) |>
  suppressWarnings("sph_data_warning")
grown_by_lmer <- lme4::lmer(distance ~ age + Sex + (age | Subject), teeth)

test_that("tidy honours exponentiate and effects, and refuses what it cannot", {
  plain <- broom::tidy(stack_fit, conf.int = TRUE)
  raised <- broom::tidy(stack_fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(raised[c(2, 4, 5)], exp(plain[c(2, 4, 5)]), ignore_attr = TRUE)
  spreads <- broom::tidy(grown, effects = "ran_pars")
  expect_identical(
    spreads$term, c("sd__(Intercept)", "sd__age", "cor__(Intercept).age", "sd__Observation")
  )
  expect_equal(spreads$estimate, as.data.frame(VarCorr(grown))$sdcor)
  expect_equal(nrow(broom::tidy(grown, effects = c("fixed", "ran_vals"))), 3 + 2 * 27)
  expect_refused(broom::tidy(grown, vcov = "HC3"), "'vcov'")
  expect_refused(broom::tidy(stack_fit, effects = "ran_pars"), "no group terms")
  expect_identical(broom::augment(grown)$Subject, teeth$Subject)
})

test_that("ranef has lme4's class", {
  ours <- as.data.frame(ranef(grown))
  expect_named(ours, names(as.data.frame(lme4::ranef(grown_by_lmer))))
  theirs <- sph_group_effects(grown)
  expect_equal(ours$condsd, theirs$sd[order(theirs$term)], tolerance = 0.03)
  expect_s3_class(lattice::dotplot(ranef(grown))$Subject, "trellis")
})

test_that("emmeans pools the imputations of mice", {
  imputed <- mice::mice(mice::nhanes2, m = 3, printFlag = FALSE, seed = 1)
  fits <- suppressWarnings(with(imputed, sph_lm(chl ~ age, loss = "l2", seed = 1)), "sph_warning")
  ours <- summary(emmeans::emmeans(fits, "age"))
  theirs <- summary(emmeans::emmeans(with(imputed, lm(chl ~ age)), "age"))
  expect_equal(ours$emmean, theirs$emmean, tolerance = 0.005)
  expect_equal(ours$SE, theirs$SE, tolerance = 0.08)
})

test_that("easystats summarises the draws and the variances", {
  table <- parameters::model_parameters(grown, ci = 0.9)
  expect_equal(table$Mean, unname(coef(grown)))
  expect_equal(cbind(table$CI_low, table$CI_high), unname(confint(grown, level = 0.9)))
  medians <- unname(apply(as.matrix(grown, names(coef(grown))), 2, median))
  expect_equal(bayestestR::describe_posterior(grown)$Median, medians)
  # With many levels, the posterior means of the sds are close to REML's.
  set.seed(8)
  many <- data.frame(g = gl(150, 6), x = rnorm(900))
  many$y <- with(many, x * (1 + rnorm(150)[g]) + rnorm(150)[g] + rnorm(900))
  ours <- performance::icc(sph_lm(y ~ x + (x | g), many, loss = "l2", seed = 1))
  theirs <- performance::icc(lme4::lmer(y ~ x + (x | g), many))
  expect_equal(ours[1:2], theirs[1:2], tolerance = 0.02)
  expect_equal(performance::r2(grown)$R2[[1]], median(sph_r2(grown)))
})

test_that("ggeffects gives the population's line, at the level that was asked for", {
  found <- ggeffects::ggpredict(grown, "age", 0.8)
  new <- data.frame(age = found$x, Sex = "Male")
  line <- predict(grown, new, re.form = NA, interval = "confidence", level = 0.8)
  expect_equal(cbind(found$predicted, found$conf.low, found$conf.high), unname(line))
  cars <- sph_lm(mpg ~ wt + factor(cyl), mtcars, seed = 1)
  expected <- predict(cars, data.frame(wt = 3, cyl = 4))[[1]]
  expect_equal(ggeffects::ggpredict(cars, "wt [3]")$predicted, expected)
})

test_that("the original scale gives the mean, and a lag that does nothing is refused", {
  fit <- sph_lm(log(dist) ~ log(speed), cars, loss = "l2", seed = 1)
  smeared <- exp(fitted(fit)) * mean(exp(residuals(fit)))
  expect_equal(predict(fit, original_scale = TRUE), smeared, tolerance = 0.01)
  expect_refused(sph_lm(dist ~ stats::lag(speed), cars), "does not shift")
})
