test_that("every generic with a method for lm gives a value or a reason", {
  registered <- ls(asNamespace("stats")[[".__S3MethodsTable__."]], pattern = "[.]lm$")
  by_default <- c(
    "AIC", "BIC", "coef", "df.residual", "fitted", "getCall", "sigma", "terms", "weights",
    "weighted.residuals", "kappa", "labels", "qr", "summary", "as.matrix"
  )
  from_stats <- intersect(sub(".lm$", "", registered), getNamespaceExports("stats"))
  expect_gt(length(from_stats), 25)
  old <- readRDS(test_path("fixtures", "format-1.rds"))
  for (name in union(from_stats, by_default)) {
    for (fit in list(by_l2, old)) {
      value <- tryCatch(get(name)(fit), sph_input_error = conditionMessage)
      expect_identical(is.null(value), name == "weights" && is.null(fit$weights), label = name)
    }
  }
  expect_refused(AIC(by_lm, by_l2), "sph_compare()")
  expect_refused(step(stack_fit, trace = 0), "spike_slab")
  expect_refused(cooks.distance(stack_fit), "sph_outliers()")
  expect_refused(qqnorm(stack_fit), "plot(fit, \"qq\")")
  expect_refused(family(stack_fit), "no family that glm() knows")
})

test_that("under least squares the generics give what they give for lm", {
  for (generic in list(weights, df.residual, variable.names, labels, family)) {
    expect_equal(generic(by_l2), generic(by_lm), ignore_function_env = TRUE)
  }
  used <- rownames(awkward)[-c(4, 9)]
  expect_identical(case.names(by_l2), used)
  plain <- update(by_lm, data = awkward[used, ])
  expect_equal(hatvalues(by_l2)[used], hatvalues(plain))
  expect_identical(hatvalues(by_l2)[c(4, 9)], c(`4` = NA, `9` = 0))
  same_line <- by_lm
  same_line[c("coefficients", "residuals")] <- by_l2[c("coefficients", "residuals")]
  expect_equal(residuals(by_l2, "pearson"), residuals(same_line, "pearson"))
  expect_equal(dummy.coef(by_l2), dummy.coef(same_line))
  expected <- residuals(same_line, "pearson")[used] / sigma(by_l2) / sqrt(1 - hatvalues(plain))
  expect_equal(rstandard(by_l2)[used], expected)
  expect_identical(df.residual(series_fit), 119L - 2L)
})

test_that("drop1 tests the terms that it tests for lm", {
  model <- y ~ a * group + flag + poly(b, 2) + `the day`
  rows <- cbind(mixed, `the day` = as.double(mixed$day))
  fit <- sph_lm(model, rows, seed = 1)
  table <- drop1(fit, test = "F", method = "sandwich")
  expect_identical(rownames(table), rownames(drop1(lm(model, rows)))[-1])
  expect_equal(table, anova(fit, method = "sandwich")[-(1:2), ])
  expect_identical(rownames(drop1(fit, ~flag)), "flag")
  expect_refused(drop1(fit, "a"), "no other contains")
})

test_that("bad rows have no robustness weight and no hat value", {
  robustness <- weights(spoilt_fit, type = "robustness")
  expect_equal(robustness, setNames(sph_outliers(spoilt_fit)$weight, rownames(spoilt)))
  expect_lt(max(robustness[c(1:3, 7)]), 0.05)
  expect_equal(unname(hatvalues(spoilt_fit)[c(1:3, 7)]), rep(0, 4))
  expect_equal(sum(hatvalues(spoilt_fit)), 5)
  expect_null(weights(spoilt_fit))
  expect_equal(unname(weights(by_l2, "robust")), replace(rep(1, 90), c(4, 9), NA))
  expect_refused(weights(by_l2, "case"), "type must be one of")
})

test_that("simulate follows its seed, and leaves R's generator alone", {
  set.seed(5)
  before <- .Random.seed
  simulated <- simulate(stack_fit, 3, seed = 1)
  expect_identical(.Random.seed, before)
  expect_identical(simulate(stack_fit, 3, seed = 1), simulated)
  expect_identical(dimnames(simulated), dimnames(simulate(lm(stack.loss ~ ., stackloss), 3)))
  expect_false(identical(simulate(stack_fit)$sim_1, simulate(stack_fit)$sim_1))
  many <- nrow(as.matrix(stack_fit)) + 5L
  expect_length(unique(unlist(simulate(stack_fit, many)[1, ])), many)
  expect_refused(simulate(stack_fit, 0), "nsim must be a whole number")
})

test_that("digits sets the table's significant digits, and nothing else", {
  cells <- function(lines, name) strsplit(lines[startsWith(lines, name)], " +")[[1]][2:5]
  usual <- capture.output(stack_fit)
  for (digits in c(2, 7)) {
    lines <- capture.output(print(stack_fit, digits = digits))
    expected <- signif(coef(summary(stack_fit))["Air.Flow", 1:4], digits)
    expect_equal(as.double(cells(lines, "Air.Flow")), unname(expected))
    expect_identical(sub(" .*", "", lines), sub(" .*", "", usual))
    expect_identical(capture.output(print(summary(stack_fit), digits = digits)), lines)
    expect_identical(capture.output(summary(stack_fit, digits = digits)), lines)
  }
  expect_output(print(summary(stack_fit, level = 0.9), digits = 3), " 5% +95% ")
  expect_identical(vapply(c(0.5, 12345, 1e-9), significant, "", 2), c("0.50", "12000", "1.0e-09"))
  expect_refused(print(stack_fit, digits = 0), "digits must be a whole number")
})

test_that("an argument from another package is told what to use here", {
  fit_with <- function(...) sph_lm(dist ~ speed, cars, ...)
  expect_refused(fit_with(family = gaussian()), "use loss = \"l2\"")
  expect_refused(fit_with(family = poisson("sqrt")), "The sqrt link is not offered")
  expect_refused(fit_with(method = "MM"), "lmrob's")
  expect_refused(fit_with(control = list(adapt_delta = 0.9)), "target_accept")
  expect_refused(fit_with(iter = 2000, refresh = 0), "no argument 'refresh'. Use progress")
  expect_refused(fit_with(prior = data.frame(prior = "normal(0, 1)")), "use sph_ridge(")
  expect_refused(fit_with(chain = 2), "Did you mean")
  expect_refused(summary(stack_fit, prob = 0.9), "Use level")
  expect_refused(fitted(stack_fit, newdata = stackloss), "Use predict(")
})
