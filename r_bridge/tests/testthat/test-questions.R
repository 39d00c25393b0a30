test_that("anova is drop1 under least squares, and tests a main effect without its interaction", {
  formula <- y ~ a * group + poly(count, 2) + grade + factor(count > 4) + log(w):b
  # The formula lacks b's own term, which the residuals show.
  fit <- suppressWarnings(
    sph_lm(formula, mixed, loss = "l2", seed = 1), "sph_missing_curve_warning"
  )
  found <- anova(fit)
  full <- lm(formula, mixed)
  expected <- drop1(full, test = "F")[-1, ]
  expect_identical(rownames(found), labels(terms(formula)))
  expect_equal(found[rownames(expected), "df"], expected$Df)
  expect_lt(max(abs(sqrt(found[rownames(expected), "statistic"]) - sqrt(expected$`F value`))), 0.08)
  additive <- drop1(update(full, . ~ . - a:group))
  by_hand <- additive["group", "Sum of Sq"] / 2 / sigma(full)^2
  expect_lt(abs(sqrt(found["group", "statistic"]) - sqrt(by_hand)), 0.08)
  expect_output(print(found), "by the method 'posterior'")
})

test_that("anova takes a covariance method for one fit", {
  fit <- sph_lm(y ~ a + group, mixed, seed = 1)
  found <- anova(fit, cluster = ~count)
  expect_equal(found["a", "statistic"], coef(fit)[["a"]]^2 / vcov(fit, cluster = ~count)["a", "a"])
  expect_refused(anova(fit, fit, test = "F"), "are for one fit")
  expect_refused(anova(update(stack_fit, prior = "spike_slab")), "sph_spike_slab(by='term')")
})

test_that("a hypothesis takes R's names, and is never run", {
  fit <- sph_lm(mpg ~ wt * factor(am) + factor(cyl), mtcars, seed = 1)
  draws <- draws_of(fit)
  asked <- c("factor(cyl)8 < factor(cyl)6", line = "(Intercept) + 3 * (wt + wt:factor(am)1)")
  found <- sph_hypothesis(fit, asked, level = 0.9)
  expect_identical(rownames(found), c(asked[[1]], "line"))
  expect_equal(found$probability, c(mean(draws[, "factor(cyl)8"] < draws[, "factor(cyl)6"]), NA))
  line <- draws[, "(Intercept)"] + 3 * (draws[, "wt"] + draws[, "wt:factor(am)1"])
  expect_equal(found["line", "upper"], quantile(line, 0.95, names = FALSE))
  expect_refused(sph_hypothesis(fit, "stop('run')"), "not a coefficient")
  expect_refused(sph_hypothesis(fit, ~wt), "must be one or more strings")
})

test_that("R-squared is that of the draws", {
  fit <- update(stack_fit, loss = "l2")
  line <- draws_of(fit)[, 1:4] %*% t(model.matrix(fit))
  explained <- rowMeans((line - rowMeans(line))^2)
  unexplained <- colMeans((stackloss$stack.loss - t(line))^2)
  expect_equal(sph_r2(fit), unname(explained / (explained + unexplained)))
})

test_that("a whole term's inclusion does not depend on its contrasts", {
  table <- transform(mixed, y = y + 1.1 * (group == "v"))
  fit <- function(contrast) {
    prior <- sph_spike_slab(by = "term")
    sph_lm(y ~ a + b + group, table, contrasts = list(group = contrast), prior = prior, seed = 1)
  }
  treatment <- sph_inclusion(fit("contr.treatment"))
  expect_identical(treatment[["groupv"]], treatment[["groupw"]])
  expect_true(treatment[["groupv"]] > 0.05 && treatment[["groupv"]] < 0.95)
  expect_lt(max(abs(sph_inclusion(fit("contr.helmert")) - treatment)), 0.03)
})

test_that("a fit saved in format 1 answers them all", {
  fit <- readRDS(test_path("fixtures", "format-1.rds"))
  last <- tail(names(coef(fit)), 1)
  expect_equal(sph_hypothesis(fit, last)$mean, coef(fit)[[last]])
  expect_identical(rownames(anova(fit)), labels(fit$terms))
  expect_length(sph_r2(fit), nrow(draws_of(fit)))
})
