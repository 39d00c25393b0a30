# a and its near copy share one effect, and b has another.
genes <- local({
  set.seed(1)
  table <- data.frame(matrix(rnorm(60 * 80), 60), a = rnorm(60), b = rnorm(60))
  table$copy <- table$a + rnorm(60, sd = 0.01)
  table$y <- 2 * table$a - 2 * table$b + rnorm(60, sd = 0.5)
  table
})

test_that("more columns than rows get the adaptive prior and credible sets", {
  fit <- sph_lm(y ~ ., data = genes, seed = 1)
  expect_output(print(fit), "adaptive prior")
  sets <- sph_credible_sets(fit)
  expect_named(sets, c("set", "term", "inclusion", "probability"))
  expect_setequal(tapply(sets$term, sets$set, function(x) toString(sort(x))), c("a, copy", "b"))
  expect_equal(sets$inclusion, unname(sph_inclusion(fit)[sets$term]))
  named <- sph_lm(y ~ ., data = genes, prior = sph_spike_slab(spike_sd = "learn"), seed = 1)
  expect_equal(coef(named), coef(fit))
  saveRDS(fit, path <- tempfile())
  expect_equal(sph_credible_sets(readRDS(path)), sets)
  expect_refused(sph_credible_sets(stack_fit), "adaptive")
})

test_that("a far cell is held, in the data and in new rows", {
  dirty <- genes
  dirty$X3[7] <- -999
  expect_warning(fit <- sph_lm(y ~ ., data = dirty, seed = 1), class = "sph_held_cells_warning")
  expect_equal(unname(fitted(fit) + residuals(fit)), genes$y)
  expect_lt(max(abs(residuals(fit))), 2)
  new <- genes[1:2, ]
  new$b[1] <- -999
  expect_warning(predicted <- predict(fit, new), class = "sph_held_cells_warning")
  new$b[1] <- median(genes$b)
  expect_equal(predicted, predict(fit, new))
})

test_that("a cell of a matrix term is held too", {
  spectra <- data.frame(y = genes$y, x = I(as.matrix(genes[names(genes) != "y"])))
  spectra$x[cbind(1:20, 1:20)] <- -999
  expect_warning(fit <- sph_lm(y ~ x, data = spectra, seed = 1), "20 far cells")
  expect_false(any(sph_outliers(fit)$flagged))
})
