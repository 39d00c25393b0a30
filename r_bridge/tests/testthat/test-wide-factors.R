set.seed(1)
units <- data.frame(
  unit = factor(rep(1:60, 5)), x = rnorm(300), half = rep(c("p", "q"), each = 150),
  "odd name" = sprintf("n%02d", sample(rep(1:50, 6))), w = runif(300, 1, 2),
  check.names = FALSE
)
units$y <- units$x + as.integer(units$unit) %% 4 + rnorm(300)

test_that("a compact matrix stands for the model matrix", {
  folded <- c(
    y ~ x + unit, y ~ 0 + unit + half, y ~ 0 + half + unit, y ~ 0 + x + `odd name` + unit,
    y ~ factor(unit) + half * x
  )
  for (formula in c(folded, y ~ x * unit, y ~ ordered(unit), y ~ C(unit, sum), y ~ 1)) {
    frame <- model.frame(formula, units)
    x <- compact_matrix(terms(frame), frame, NULL)
    dense <- model.matrix(formula, frame)
    dummies <- attr(x, "dummies")
    parts <- lapply(seq_along(dummies), function(j) {
      if (dummies[[j]]) outer(x[, j], seq_len(dummies[[j]]) - 1, "==") else x[, j]
    })
    expect_equal(c(do.call(cbind, parts)) + 0, c(dense))
    expect_identical(coefficient_names(x), colnames(dense))
    expect_identical(attr(x, "contrasts"), attr(dense, "contrasts"))
    expect_identical(any(dummies > 0), deparse1(formula) %in% vapply(folded, deparse1, ""))
  }
})

test_that("a wide factor agrees with lm", {
  ours <- sph_lm(y ~ x + unit + offset(w), units, weights = w, loss = "l2", seed = 1)
  theirs <- lm(y ~ x + unit + offset(w), units, weights = w)
  expect_equal(coef(ours), coef(theirs), tolerance = 0.02)
  expect_equal(fitted(ours), fitted(theirs), tolerance = 0.02)
  expect_equal(hatvalues(ours), hatvalues(theirs))
  expect_identical(model.matrix(ours), model.matrix(theirs))
  new <- units[1:4, ]
  new$unit[2] <- NA
  expect_equal(predict(ours, new), predict(theirs, new), tolerance = 0.02)
  expect_output(print(ours), "unit: 59 coefficients")
})

test_that("a wide factor serves a refit, and a prior that needs its dummies", {
  units$y[7] <- 100
  refit <- sph_refit_without_outliers(without_cut_off(sph_lm(y ~ x + unit, units, seed = 1)))
  expect_false("7" %in% names(fitted(refit)))
  expect_equal(predict(refit, units[1:3, ]), fitted(refit)[1:3])
  shrunk <- without_cut_off(sph_lm(y ~ x + unit, units, prior = sph_ridge(sd = 1), seed = 1))
  expect_equal(predict(shrunk, units[1:3, ]), fitted(shrunk)[1:3])
})
