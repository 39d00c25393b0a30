test_that("the known outliers of the stack loss data are flagged and left out", {
  plain <- update(stack_fit, contamination = 0)
  expect_identical(which(sph_outliers(plain)$flagged), c(1L, 3L, 4L, 21L))
  refit <- sph_refit_without_outliers(plain)
  direct <- sph_lm(stack.loss ~ ., stackloss[-c(1, 3, 4, 21), ], contamination = 0, seed = 1)
  expect_equal(coef(refit), coef(direct))
  expect_equal(residuals(refit), residuals(direct))
  expect_equal(coef(update(refit)), coef(refit))
})

test_that("scores stay on their rows among missing values, zero weights and a subset", {
  rows <- mixed
  rows$y[c(8, 40)] <- c(500, -500)
  rows$a[c(5, 60)] <- NA
  rows$w[6] <- 0
  fit <- without_cut_off(
    sph_lm(y ~ a + b, rows, subset = -(1:2), weights = w, na.action = na.exclude, seed = 1)
  )
  table <- sph_outliers(fit)
  expect_identical(rownames(table), as.character(3:90))
  expect_identical(rownames(table)[is.na(table$score)], c("5", "6", "60"))
  expect_setequal(rownames(table)[order(-table$score)[1:2]], c("8", "40"))

  refit <- sph_refit_without_outliers(fit)
  kept <- rownames(table)[!table$flagged %in% TRUE]
  expect_named(residuals(refit), kept)
  expect_identical(names(which(is.na(residuals(refit)))), c("5", "60"))
  expect_equal(fitted(refit), predict(refit, rows[kept, ]))
  expect_identical(nobs(refit), length(kept) - 3L)
  expect_equal(coef(update(refit)), coef(refit))
})

test_that("a refit that loses a whole level says so, and still predicts", {
  rows <- mixed
  rows[1:2, c("town", "y")] <- list("Rome", c(500, -500))
  fit <- suppressWarnings(sph_lm(y ~ a + town, rows, contamination = 0, seed = 1), "sph_warning")
  expect_warning(refit <- sph_refit_without_outliers(fit), "Constant columns: 'townRome'")
  expect_equal(predict(refit), fitted(refit))
})

test_that("reports that do not apply are refused", {
  expect_refused(sph_outliers(update(stack_fit, loss = "l2"), "paper"), "no outlier scores")
  expect_refused(sph_inclusion(stack_fit), "selects no terms")
  expect_refused(sph_outliers(lm(dist ~ speed, cars)), "made by sph_lm()")
})
