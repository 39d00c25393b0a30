plots <- data.frame(id = rep(1:6 * 1e5, each = 5), block = rep(c("a", "b"), 15))
plots$y <- plots$id / 5e4 + sin(1:30)
quick_fit <- function(formula, data) {
  suppressWarnings(sph_lm(formula, data, loss = "l2", draws = 200, seed = 1))
}

test_that("a number finds its level, whether or not a factor has spelled it", {
  forms <- list(1e5, 100000L, factor(1e5), factor(100000L), "100000")
  for (data in list(plots, transform(plots, id = factor(id)))) {
    for (formula in c(y ~ (1 | id), y ~ (1 | id:block))) {
      fit <- quick_fit(formula, data)
      for (id in forms) {
        expect_equal(unname(predict(fit, data.frame(id, block = "a"))), unname(fitted(fit)[1]))
      }
    }
  }
})

test_that("a number finds a padded label, and other text says why it does not", {
  fit <- quick_fit(y ~ (1 | id), transform(plots, id = sprintf("%03d", id / 1e5)))
  for (id in list("001", 1)) {
    expect_equal(unname(predict(fit, data.frame(id))), unname(fitted(fit)[1]))
  }
  expect_warning(predict(fit, data.frame(id = "1")), "how a number is written")
  twins <- quick_fit(y ~ (1 | id), transform(plots, id = paste0("1.", id / 2e4 - 4)))
  expect_equal(unname(predict(twins, data.frame(id = 1.1))), unname(fitted(twins)[1]))
  both <- quick_fit(y ~ (1 | id), transform(plots, id = rep(c("1.1", "1.10", "2"), each = 10)))
  expect_refused(predict(both, data.frame(id = 1.1)), "could be '1.1' or '1.10'")
})

test_that("a lone intercept by group needs no brackets", {
  expect_equal(fitted(quick_fit(y ~ 1 | id, plots)), fitted(quick_fit(y ~ (1 | id), plots)))
})
