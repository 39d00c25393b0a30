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
  expect_equal(performance::r2(stack_fit)$R2[[1]], median(sph_r2(stack_fit)))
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
  # The spread of the logs falls with speed, so one smearing factor would not give the mean.
  of_the_mean <- fitted(glm(dist ~ log(speed), Gamma("log"), cars))
  expect_equal(predict(fit, original_scale = TRUE), of_the_mean, tolerance = 0.01)
  expect_refused(sph_lm(dist ~ stats::lag(speed), cars), "does not shift")
})

test_that("ggeffects gives the line of the levels that are named, as for lmer", {
  model <- diameter ~ x + (1 | plate) + (1 | sample)
  rows <- transform(lme4::Penicillin, x = sin(seq_along(plate)))
  fit <- quiet_l2(model, rows)
  reference <- lme4::lmer(model, rows)
  lines <- function(model, ...) {
    suppressMessages(ggeffects::ggpredict(model, ..., verbose = FALSE))$predicted
  }
  for (terms in list("x [0]", c("x [0]", "sample [F]"), c("x [0]", "sample [C,F]", "plate [g]"))) {
    for (type in c("fixed", "random")) {
      expected <- lines(reference, terms, type = type)
      expect_equal(lines(fit, terms, type = type), expected, tolerance = 0.003)
    }
  }
  expect_equal(
    lines(fit, "x [0]", type = "random", condition = c(sample = "F")),
    lines(fit, c("x [0]", "sample [F]"), type = "random")
  )
  found <- ggeffects::ggpredict(stack_fit, "Air.Flow [60]", interval = "prediction")
  new <- transform(as.data.frame(t(colMeans(stackloss))), Air.Flow = 60)
  expect_equal(found$conf.high, predict(stack_fit, new, interval = "prediction")[[3]])
  expect_refused(ggeffects::ggpredict(fit, "x", type = "simulate"), "interval = ")
})

test_that("ggeffects undoes a transformation of the response, as for lm", {
  for (response in c("log(dist)", "log(dist + 5)", "log1p(dist)", "log10(dist)", "sqrt(dist)")) {
    model <- reformulate("speed", response)
    for (ask in list(ggeffects::ggpredict, ggeffects::ggemmeans)) {
      found <- lapply(list(quiet_l2(model, cars), lm(model, cars)), function(fit) {
        table <- suppressMessages(ask(fit, "speed [10,20]"))
        c(table$predicted, table$conf.low, table$conf.high)
      })
      expect_equal(found[[1]], found[[2]], tolerance = 0.02)
    }
  }
})

test_that("mice counts the clusters or the levels, and not the rows", {
  set.seed(9)
  rows <- data.frame(g = gl(8, 40), x = rnorm(320), arm = rep(0:1, each = 160))
  rows <- transform(rows, y = x + rnorm(8)[g] + rnorm(320), x = replace(x, 1:5 * 60, NA))
  imputed <- mice::mice(rows[-3], m = 3, printFlag = FALSE, seed = 1)
  arm <- rows$arm
  pooled <- function(fits) mice::pool(fits)$pooled
  clustered <- pooled(with(imputed, quiet_l2(y ~ x + arm, cluster = g)))
  expect_equal(clustered$dfcom, rep(7, 3))
  grouped <- pooled(with(imputed, quiet_l2(y ~ x + arm + (1 | g))))
  by_lme <- nlme::lme(y ~ x + arm, na.omit(rows), ~ 1 | g)
  expect_equal(grouped$dfcom, rep(anova(by_lme)["arm", "denDF"], 3))
  plain <- pooled(with(imputed, quiet_l2(y ~ x)))
  expect_equal(plain$dfcom, pooled(with(imputed, lm(y ~ x)))$dfcom)
})
