curved <- local({
  set.seed(1)
  n <- 240
  table <- data.frame(
    x = runif(n), w = rnorm(n), g = sample(c("a", "b"), n, TRUE), month = rep(1:12, 20),
    unit = rep(1:40, each = 6)
  )
  truth <- with(table, sin(6 * x) + 0.5 * w + (g == "b"))
  cbind(table, truth, y = truth + rnorm(n, sd = 0.3))
})

test_that("a smooth follows the curve, and new rows get the columns of the fit", {
  dirty <- within(curved, {
    y[5] <- 30
    x[9] <- -999
    w[2] <- NA
  })
  expect_warning(
    fit <- sph_lm(y ~ x + s(x) + w + g, dirty, seed = 1),
    class = "sph_missing_code_warning"
  )
  expect_lt(sd(predict(fit, curved[-9, ]) - curved$truth[-9]), 0.08)
  expect_equal(predict(fit, dirty[c(1, 3), ]), fitted(fit)[1:2])
  expect_equal(rownames(subset(sph_outliers(fit), flagged)), c("5", "9"))
  expect_equal(rownames(anova(fit)), c("s(x)", "w", "g"))
  expect_equal(sph_smooths(fit)$p, anova(fit)["s(x)", "p"])
  expect_output(print(fit), "s\\(x\\) +[5-8]\\.[0-9] +10")
  new <- data.frame(x = c(1.5, NA), w = 0, g = "a")
  expect_warning(beyond <- predict(fit, new), "goes on as a line")
  expect_equal(unname(is.na(beyond)), c(FALSE, TRUE))
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(predict(saved, curved[3, ]), predict(fit, curved[3, ]))
})

test_that("it agrees with gam, whether or not mgcv's own s() is in sight", {
  s <- mgcv::s
  formula <- y ~ g + w + s(x, by = g, k = 12)
  table <- transform(curved, g = factor(g))
  fit <- sph_lm(formula, table, loss = "l2", seed = 1)
  theirs <- mgcv::gam(formula, data = table, method = "REML")
  expected <- predict(theirs, se.fit = TRUE)
  expect_lt(max(abs(fitted(fit) - expected$fit) / expected$se.fit), 0.6)
  expect_equal(sph_smooths(fit)$edf, as.vector(summary(theirs)$edf), tolerance = 0.1)
  expect_equal(rownames(sph_smooths(fit)), c("s(x):g[a]", "s(x):g[b]"))
  expect_equal(rownames(drop1(fit)), c("g", "w", "s(x):g[a]", "s(x):g[b]"))
  expect_equal(broom::augment(fit)$x, table$x)
  expect_error(car::Anova(fit), "Use anova", class = "sph_input_error")
  differences <- update(fit, . ~ . + s(x))
  expect_equal(rownames(sph_smooths(differences)), c("s(x):g[b]", "s(x)"))
})

test_that("emmeans, update and the plots work through it", {
  fit <- sph_lm(y ~ s(I(x - mean(x))) + g + w + (1 | unit), curved, seed = 1)
  means <- summary(emmeans::emmeans(fit, ~x, at = list(x = c(0.25, 0.75), g = "a", w = 0)))
  expect_equal(means$emmean, sin(6 * c(0.25, 0.75)), tolerance = 0.15)
  wider <- update(fit, . ~ . + s(month, bs = "cc"), scale = ~ s(w, k = 5))
  expect_equal(rownames(sph_smooths(wider))[2:3], c("s(month)", "scale: s(w)"))
  expect_output(print(wider), "period of 12")
  expect_true(all(is.finite(predict(wider, curved[1:3, ], interval = "prediction"))))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(wider), wider)
  expect_identical(plot(fit, "line", terms = "x"), fit)
  fits <- sph_quantiles(truth + rev(y - truth) ~ s(x) + w + g, curved, c(0.25, 0.75), seed = 1)
  expect_identical(plot(fits), fits)
})

test_that("what is not supported is refused by name, and the user's own s() is left alone", {
  refused <- function(formula, words) {
    expect_error(sph_lm(formula, curved), words, fixed = TRUE, class = "sph_input_error")
  }
  refused(y ~ te(x, w), "te() is not supported")
  refused(y ~ s(x, w), "must have one variable")
  refused(y ~ s(x, bs = "ps"), "bs='ps' is not supported")
  refused(y ~ s(x, sp = 1), "'sp' is not supported")
  refused(y ~ s(x):g, "can only be added")
  refused(y ~ s(x, by = w), "by=factor(w)")
  refused(y ~ s(g), "one column of numbers")
  s <- function(x) sin(6 * x)
  fit <- sph_lm(y ~ s(x) + w + g, curved, seed = 1)
  expect_named(coef(fit), c("(Intercept)", "s(x)", "w", "gb"))
})

test_that("the warning of a missing curve advises a smooth", {
  expect_warning(
    sph_lm(y ~ x + w + g, curved, seed = 1), "s(x)",
    fixed = TRUE, class = "sph_missing_curve_warning"
  )
})
