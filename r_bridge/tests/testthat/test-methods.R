test_that("summaries, intervals and covariances are those of the draws", {
  draws <- draws_of(stack_fit)[, 1:4]
  names(dimnames(draws)) <- NULL
  expect_equal(coef(stack_fit), colMeans(draws))
  expect_equal(vcov(stack_fit), cov(draws))
  bounds <- t(apply(draws, 2, quantile, c(0.1, 0.9)))
  expect_equal(confint(stack_fit, level = 0.8), `colnames<-`(bounds, c("10 %", "90 %")))
  table <- coef(summary(stack_fit, level = 0.8))
  expect_equal(unname(table[, c("lower", "upper")]), unname(bounds))
  # R-hat, which is that of the draws as sampled, tells whether they kept their chains.
  rhat <- posterior::summarise_draws(update(stack_fit, method = "posterior"), "rhat")$rhat
  expect_equal(unname(table[, "r_hat"]), as.double(rhat[1:4]))
  expect_equal(summary(stack_fit)$parameters["alpha", "mean"], mean(draws_of(stack_fit)[, "alpha"]))
})

test_that("confint has lm's shape, and follows vcov for a corrected method", {
  expect_identical(dimnames(confint(stack_fit)), dimnames(confint(lm(stack.loss ~ ., stackloss))))
  expect_identical(confint(stack_fit, 2), confint(stack_fit)["Air.Flow", , drop = FALSE])
  reach <- qnorm(0.975) * sqrt(diag(vcov(stack_fit, method = "hc1")))
  expect_equal(confint(stack_fit, method = "hc1")[, 2], coef(stack_fit) + reach)
  expect_false(isTRUE(all.equal(vcov(stack_fit, "sandwich"), vcov(stack_fit))))

  expect_refused(confint(stack_fit, "Air"), "parm must choose")
  expect_refused(confint(stack_fit, level = 95), "use 0.95")
  expect_refused(confint(stack_fit, methods = "hac"), "no use for the argument 'methods'")
  expect_refused(vcov(stack_fit, type = "HC0"), "no use for the argument 'type'")
})

test_that("print shows the leading terms, and summary all", {
  expect_output(print(stack_fit), "stack.loss ~ Air.Flow + Water.Temp", fixed = TRUE)
  set.seed(3)
  wide <- sph_lm(V1 ~ ., as.data.frame(matrix(rnorm(200 * 31), 200)), seed = 1)
  expect_output(print(wide), "weaker terms are not shown")
  expect_length(grep("^V[0-9]+ ", capture.output(summary(wide))), 30)
})

test_that("update finds its variables where it is called", {
  refit <- function(rows) {
    least <- 55
    fit <- sph_lm(stack.loss ~ ., rows, seed = 1)
    update(fit, . ~ . - Acid.Conc., weights = Water.Temp, loss = "l1", data = rows[-least / 11, ])
  }
  direct <- sph_lm(
    stack.loss ~ Air.Flow + Water.Temp, stackloss[-5, ],
    weights = Water.Temp, loss = "l1", seed = 1
  )
  expect_identical(coef(refit(stackloss)), coef(direct))
})

test_that("loo gets each row's log likelihood", {
  fit <- sph_lm(dist ~ speed, cars, loss = "l2", seed = 1)
  draws <- draws_of(fit)
  expect_equal(sigma(fit)^2, mean(draws[, "sigma"]^2))
  pointwise <- dnorm(
    rep(cars$dist, each = nrow(draws)), draws[, 1:2] %*% rbind(1, cars$speed), draws[, "sigma"],
    log = TRUE
  )
  pointwise <- array(pointwise, c(nrow(draws) / 4, 4, nrow(cars)))
  expected <- loo::loo(pointwise, r_eff = loo::relative_eff(exp(pointwise)))
  expect_equal(loo::loo(fit)$pointwise, expected$pointwise)
  robust <- loo::loo(update(fit, loss = "sph"))
  expect_identical(nrow(loo::loo_compare(loo::loo(fit), robust)), 2L)
})

test_that("a predictor may share its name with a parameter", {
  fit <- sph_lm(y ~ alpha, transform(mixed, alpha = a), seed = 1)
  expect_identical(colnames(draws_of(fit)), c("(Intercept)", "alpha", "<alpha>"))
})

test_that("broom's tables agree with the methods", {
  tidied <- broom::tidy(stack_fit, conf.int = TRUE, conf.level = 0.9, method = "hc1")
  expect_identical(setNames(tidied$estimate, tidied$term), coef(stack_fit))
  expect_equal(tidied$std.error^2, unname(diag(vcov(stack_fit, "hc1"))))
  expect_equal(tidied$conf.high, tidied$estimate + qnorm(0.95) * tidied$std.error)
  expect_identical(broom::glance(stack_fit)$nobs, 21L)

  augmented <- broom::augment(stack_fit, interval = "prediction", se_fit = TRUE)
  expect_equal(augmented$.fitted + augmented$.resid, stackloss$stack.loss)
  expect_equal(augmented$.upper, unname(predict(stack_fit, interval = "prediction")[, "upr"]))
  expect_identical(augmented$.flagged, sph_outliers(stack_fit)$flagged)
  new <- broom::augment(stack_fit, newdata = stackloss[5:6, ])
  expect_equal(new$.resid, unname(residuals(stack_fit)[5:6]))
  expect_identical(new$.rownames, c("5", "6"))
})

test_that("augment lines up with data that has missing values", {
  holed <- mixed
  holed$a[c(2, 7)] <- NA
  fit <- sph_lm(y ~ a, holed, na.action = na.exclude, seed = 1)
  padded <- broom::augment(fit, data = holed)
  expect_equal(padded$.fitted + padded$.resid, replace(holed$y, c(2, 7), NA))
  expect_identical(broom::augment(fit)$.outlier.score, padded$.outlier.score[-c(2, 7)])
  dropped <- broom::augment(update(fit, na.action = na.omit), data = holed)
  expect_equal(dropped$.fitted + dropped$.resid, holed$y[-c(2, 7)])
  expect_refused(broom::augment(fit, data = holed[1:5, ]), "data has 5 rows")
})

test_that("the cross-check compares two fits that are whole R objects", {
  check <- sph_cross_check(y ~ a, mixed, engine = "stanli", seed = 1)
  expect_true(check$agree)
  means <- check$table[check$table$statistic == "mean", ][1:2, ]
  expect_equal(setNames(means$stan, means$parameter), coef(check$stan))
  expect_identical(coef(check$gibbs), coef(sph_lm(y ~ a, mixed, seed = 1)))
  expect_identical(coef(update(check$stan)), coef(check$stan))
  expect_output(print(check), "Gibbs and Stan agree")
  expect_output(print(check, digits = 9), "[.][0-9]{8}")
  expect_true(all(c("(Intercept)", "Stan minus Gibbs") %in% drawn_text(plot(check))))
})
