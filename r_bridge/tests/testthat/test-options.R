test_that("set.seed governs a fit with no seed, and a given seed leaves R's stream alone", {
  fit_after <- function(seed) {
    set.seed(seed)
    sph_lm(dist ~ speed, cars)
  }
  first <- fit_after(1)
  expect_identical(coef(fit_after(1)), coef(first))
  expect_false(identical(coef(fit_after(2)), coef(first)))

  before <- .Random.seed
  expect_identical(coef(sph_lm(dist ~ speed, cars, seed = first$seed)), coef(first))
  expect_identical(.Random.seed, before)
})

test_that("options arrive, whole numbers as integers", {
  fit <- sph_lm(
    y ~ a, series,
    chains = 2, draws = 3000, ar = 1, alpha = 2, scale = "sample", seed = 1
  )
  draws <- posterior::as_draws(fit)
  expect_identical(dim(draws), c(3000L, 2L, 4L))
  expect_identical(posterior::variables(draws), c("(Intercept)", "a", "sigma", "ar[1]"))

  with_prior <- function(pair) coef(sph_lm(y ~ a, mixed, alpha_prior = pair, seed = 1))
  expect_identical(with_prior(c(rate = 3, shape = 2)), with_prior(c(2, 3)))
  expect_false(identical(with_prior(c(3, 2)), with_prior(c(2, 3))))
})

test_that("priors go by lm's names", {
  tight <- sph_ridge(
    mean = c(group = 3, `(Intercept)` = -7), sd = c(group = 1e-4, `(Intercept)` = 1e-4)
  )
  # These priors force a wrong line, which leaves a pattern in the residuals.
  expected <- c("sph_unequal_spread_warning", "sph_prior_conflict_warning")
  forced_fit <- function(...) suppressWarnings(sph_lm(...), expected)
  fit <- forced_fit(y ~ a + group, mixed, prior = tight, seed = 1)
  expect_equal(coef(fit)[-2], c(`(Intercept)` = -7, groupv = 3, groupw = 3), tolerance = 1e-4)

  precise <- sph_ridge(mean = c(5, 6), precision = diag(1e8, 2))
  fit <- forced_fit(y ~ a + b, mixed, prior = precise, seed = 1)
  expect_equal(coef(fit)[-1], c(a = 5, b = 6), tolerance = 1e-4)

  forced <- sph_spike_slab(always = c("(Intercept)", "group"))
  inclusion <- sph_inclusion(sph_lm(y ~ a + o + group, mixed, prior = forced, seed = 1))
  expect_equal(inclusion[-2], c(a = 1, groupv = 1, groupw = 1))
  expect_lt(inclusion[["o"]], 0.5)

  expect_refused(sph_lm(y ~ a, mixed, prior = sph_horseshoe(4)), "expected_nonzero=4 must be below")
})

test_that("a prior that could be misread is refused", {
  swapped <- matrix(c(1, 0, 0, 9), 2, dimnames = rep(list(c("b", "a")), 2))
  expect_refused(sph_lm(y ~ a + b, mixed, prior = sph_ridge(precision = swapped)), "order must be")
  expect_refused(sph_spike_slab(inclusion = c(x1 = 0.9, x2 = 0.1)), "takes no names")
  expect_refused(sph_ridge(sd = c(a = 1, 2)), "name each of its values once")
  expect_refused(sph_ridge(sd = c(a = 1, a = 2)), "name each of its values once")
  expect_refused(sph_lm(y ~ a, mixed, prior = sph_ridge(sd = c(z = 1))), "names 'z'")
  no_intercept <- sph_ridge(sd = c(`(Intercept)` = 1))
  expect_refused(sph_lm(y ~ 0 + a, mixed, prior = no_intercept), "names '(Intercept)'")
})

test_that("Python's errors arrive as plain R conditions", {
  error <- tryCatch(sph_lm(y ~ a, mixed, chains = 2.5), error = identity)
  expect_s3_class(error, c("sph_input_error", "sph_error", "error", "condition"), exact = TRUE)
  expect_identical(conditionMessage(error), "chains must be a whole number, 1 or more; got 2.5.")

  expect_refused(sph_lm(y ~ a, mixed, chain = 2), "Did you mean 'chains'?")
  expect_refused(sph_lm(y ~ a, mixed, seed = NA), "seed must not be NA")
  expect_refused(sph_lm(y ~ a, mixed, prior = sph_ridge), "got a function")
  expect_refused(sph_lm(y ~ a, mixed, progress = 1), "TRUE or FALSE")
  expect_refused(sph_lm(y ~ a, mixed, missing = "omit"), "'drop' or 'raise'")
})

test_that("an interrupt in Python is an interrupt in R, which try() does not swallow", {
  old <- options(sphstan.transport = function(request) {
    header <- charToRaw('{"names": ["interrupted"], "items": [true]}')
    c(writeBin(length(header), raw(), endian = "little"), header)
  })
  on.exit(options(old))
  expect_identical(tryCatch(try(sph_lm(y ~ a, mixed)), interrupt = function(i) "left"), "left")
})

test_that("Python's warnings arrive every time, in R's names", {
  for (attempt in 1:2) {
    expect_warning(
      fit <- sph_lm(y ~ 1, mixed, alpha = 1, draws = 20, seed = 1),
      "for '(Intercept)'",
      fixed = TRUE, class = "sph_convergence_warning"
    )
  }
  expect_false(fit$converged)
  expect_warning(
    sph_lm(y ~ a + I(2 * a), mixed, seed = 1), "Collinear columns: 'a', 'I(2 * a)'",
    fixed = TRUE, class = "sph_data_warning"
  )
  expect_warning(fit <- sph_lm(y ~ a, series, seed = 1), class = "sph_autocorrelation_warning")
  expect_output(print(fit), "use\\s+method='hac'")
})

test_that("a finding is a condition with its own class, rows, terms and advice", {
  rows <- mixed
  rows$a[7] <- 1000
  found <- tryCatch(sph_lm(y ~ a, rows, loss = "l1", seed = 1), sph_steered_warning = identity)
  expect_s3_class(found, "sph_data_warning")
  expect_identical(c(found$kind, found$rows[[1]], found$terms), c("steered", "7", "a"))
  expect_true(endsWith(conditionMessage(found), found$advice))
})
