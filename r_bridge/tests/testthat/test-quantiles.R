test_that("quantiles are near rq's, never cross, and survive saving", {
  fits <- sph_quantiles(y ~ a + b, mixed, quantiles = c(0.75, 0.25), seed = 1)
  table <- summary(fits)
  by_rq <- coef(quantreg::rq(y ~ a + b, c(0.25, 0.75), mixed))
  expect_true(all(abs(table$mean - as.vector(by_rq)) < table$sd))
  expect_identical(colnames(coef(fits)), c("0.25", "0.75"))
  expect_identical(confint(fits)[["0.75"]], confint(fits$fits[[2]]))
  expect_identical(confint(fits, "a", 0.8)[[1]], confint(fits$fits[[1]], "a", 0.8))
  expect_equal(unname(fitted(fits) + residuals(fits)), cbind(mixed$y, mixed$y))
  far <- data.frame(a = c(-100, 0, 100), b = 0)
  predicted <- suppressWarnings(predict(fits, far), "sph_extrapolation_warning")
  expect_true(all(predicted[, 1] <= predicted[, 2]))
  expect_identical(rownames(anova(fits)), c("a", "b", "<all slopes>"))
  expect_identical(coef(update(fits$fits[[1]])), coef(fits$fits[[1]]))
  expect_output(print(unserialize(serialize(fits, NULL))), "quantiles 0.25, 0.75")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(fits), fits)
  expect_refused(sph_lm(y ~ a, mixed, tau = 0.9), "quantile = 0.9")
})

test_that("censoring matches survreg, however it is said", {
  for (side in c("left", "right")) {
    table <- transform(mixed, seen = if (side == "left") pmax(y, 0) else pmin(y, 2))
    table <- transform(table, event = seen == y, a = replace(a, 3, NA))
    formula <- bquote(survival::Surv(seen, event, type = .(side)) ~ a + b)
    by_ml <- survival::survreg(eval(formula), table, dist = "gaussian")
    fit <- sph_lm(eval(formula), table, loss = "l2", seed = 1)
    error <- sqrt(diag(vcov(by_ml)))[1:3]
    expect_true(all(abs(coef(fit) - coef(by_ml)) < 0.3 * error))
    expect_equal(sqrt(diag(vcov(fit))), error, tolerance = 0.12)
    limits <- if (side == "left") c(0, NA) else c(NA, 2)
    by_limits <- sph_lm(seen ~ a + b, table, loss = "l2", limits = limits, seed = 1)
    expect_equal(coef(by_limits), coef(fit))
    by_row <- sph_lm(
      seen ~ a + b, table,
      loss = "l2", censored = ifelse(event, "none", side), seed = 1
    )
    expect_equal(coef(by_row), coef(fit))
  }
  observed <- predict(fit, data.frame(a = 4, b = -4), type = "observed", interval = "prediction")
  expect_equal(as.vector(observed), c(2, 2, 2))
  expect_equal(broom::augment(fit, newdata = table[1:2, ])$.resid, unname(residuals(fit)[1:2]))
  expect_refused(sph_lm(survival::Surv(y, y + 1, flag) ~ a, mixed), "'counting'")
})
