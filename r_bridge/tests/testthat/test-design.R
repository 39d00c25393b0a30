# Under least squares and a vague prior the posterior mean is lm's estimate, so lm is the oracle
# for the whole path from formula to prediction.
expect_like_lm <- function(call) {
  call <- substitute(call)
  reference <- eval(call, parent.frame())
  call[[1]] <- quote(sph_lm)
  call[c("loss", "seed")] <- list("l2", 1)
  fit <- eval(call, parent.frame())

  table <- coef(summary(fit))
  testthat::expect_identical(names(coef(fit)), names(coef(reference)))
  z <- (coef(fit) - coef(reference)) / (table[, "sd"] / sqrt(table[, "ess_bulk"]))
  testthat::expect_lt(max(abs(z)), 4.5)
  testthat::expect_identical(nobs(fit), nobs(reference))
  testthat::expect_equal(formula(fit), formula(reference))
  testthat::expect_equal(model.matrix(fit), model.matrix(reference))

  # With the same coefficients, everything that follows from them must match to rounding.
  shift <- drop(model.matrix(reference) %*% (coef(fit) - coef(reference)))
  shift <- naresid(reference$na.action, shift)
  testthat::expect_equal(fitted(fit), c(fitted(reference)) + shift)
  testthat::expect_equal(residuals(fit), c(residuals(reference)) - shift)
  testthat::expect_equal(predict(fit), fitted(fit))
  reference$coefficients <- coef(fit)
  new <- eval(call$data, parent.frame())[c(20, 3, 11, 4, 5), ]
  testthat::expect_equal(predict(fit, new), predict(reference, new))
  invisible(fit)
}

test_that("formulas mean what they mean to lm", {
  expect_like_lm(lm(y ~ . - w, data = mixed))
  expect_like_lm(lm(y ~ a * group + flag:b, data = mixed))
  expect_like_lm(lm(y ~ 0 + group + a, data = mixed))
  expect_like_lm(lm(y ~ 1, data = mixed))
  expect_like_lm(lm(scale(y) ~ poly(a, 3) + splines::ns(b, 3) + scale(w), data = mixed))
  expect_like_lm(lm(y ~ group + grade, data = mixed, contrasts = list(group = "contr.sum")))
  odd <- data.frame(y = mixed$y, `a b` = mixed$a, check.names = FALSE)
  odd$m <- cbind(mixed$b, mixed$w)
  expect_like_lm(lm(y ~ `a b` + m, data = odd))
  expect_like_lm(lm(y ~ m[, 1], data = odd))
})

test_that("weights, offsets and subsets mean what they mean to lm", {
  expect_like_lm(lm(y ~ a + offset(-b), data = mixed, weights = w, offset = o / 2))
  expect_like_lm(lm(y ~ poly(a, 2), data = mixed, subset = count > 3))
  expect_like_lm(lm(y ~ a, data = mixed, subset = c(60:1, 1:10)))
  fit <- expect_like_lm(lm(y ~ a + b, data = mixed, weights = w * (count > 2)))
  expect_identical(nobs(fit), sum(mixed$count > 2))
})

test_that("NA stays missing in a column of any kind", {
  holed <- mixed
  columns <- c("count", "flag", "group", "day", "town", "y", "w")
  for (place in seq_along(columns)) holed[place + 1, columns[[place]]] <- NA
  formula <- y ~ count + flag + group + day + town
  fit <- expect_like_lm(lm(formula, data = holed, weights = w))
  expect_identical(nobs(fit), nrow(mixed) - 7L)
  expect_output(print(fit), "dropped 7 with missing values")
  expect_identical(unname(which(is.na(predict(fit, holed)))), 2:6)
  expect_named(predict(fit, holed[1:7, ], na.action = na.omit), c("1", "7"))

  padded <- expect_like_lm(lm(formula, data = holed, weights = w, na.action = na.exclude))
  expect_identical(unname(which(is.na(predict(padded, interval = "confidence")[, "upr"]))), 2:8)

  expect_error(sph_lm(formula, holed, na.action = na.fail), "missing values")
  expect_refused(sph_lm(y ~ count, holed, missing = "raise"), "'count' is missing in row 2")
  expect_refused(sph_lm(y ~ count, holed, na.action = na.pass), "'count' is missing in row 2")
})

test_that("variables come from the formula's environment when there is no data", {
  make <- function(u, v) sph_lm("v ~ u", seed = 1)
  expected <- coef(sph_lm(y ~ a, mixed, seed = 1))
  expect_identical(unname(coef(make(mixed$a, mixed$y))), unname(expected))
})

test_that("a design that cannot be fitted is refused by its cause", {
  expect_refused(sph_lm(~a, mixed), "needs a response")
  expect_refused(sph_lm(group ~ a, mixed), "'group' must be numeric")
  expect_refused(sph_lm(cbind(y, b) ~ a, mixed), "must be one column")
  expect_refused(sph_lm(y ~ a, mixed, subset = a > 100), "No rows are left")
  expect_refused(sph_lm(y ~ a, mixed, weights = -w), "negative")
  expect_refused(sph_lm(y ~ group + groupv, transform(mixed, groupv = a)), "named 'groupv'")
  expect_refused(sph_lm(y ~ Intercept, transform(mixed, Intercept = a)), "is kept for the")
  cars <- mtcars
  cars["Valiant", "wt"] <- Inf
  expect_refused(sph_lm(mpg ~ wt, cars), "'Valiant'")
})

test_that("a misplaced bar is refused, and a logical 'or' is not", {
  expect_refused(sph_lm(y ~ a + a | count, mixed), "own brackets")
  expect_length(coef(sph_lm(y ~ a + I(flag | b > 0), mixed, alpha = 1, seed = 1)), 3)
})
