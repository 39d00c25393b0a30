test_that("each plot shows what it should", {
  expect_shows(plot(stack_fit), c("Coefficients", "Air.Flow", "Acid.Conc."))
  expect_shows(plot(stack_fit, terms = "(Intercept)"), "(Intercept)")
  plain <- update(stack_fit, contamination = 0)
  expect_shows(plot(plain, "outliers"), c("Outliers: 4 of 21 rows flagged", "21"))
  expect_shows(plot(stack_fit, "outliers"), c("robust distance", "standardised residual"))
  expect_shows(plot(stack_fit, "qq"), "Q-Q plot")
  expect_shows(plot(stack_fit, "predictive"), "simulated from the fit")
  expect_shows(plot(stack_fit, "line", terms = "Water.Temp"), "Water.Temp")
  expect_shows(plot(sph_lm(y ~ group, mixed, seed = 1), "outliers"), "row, in order")
  expect_shows(plot(stack_fit, "residuals"), "fitted value")
  expect_shows(plot(stack_fit, "trace"), c("Water.Temp", "<alpha>"))
  expect_shows(plot(stack_fit, "loss"), "least squares")
  expect_shows(plot(update(stack_fit, loss = "l2"), "loss"), "this fit")
  expect_shows(plot(update(stack_fit, prior = "spike_slab"), "inclusion"), "Inclusion")
  expect_shows(plot(sph_lm(y ~ a, series, ar = 2, seed = 1), "outliers"), "robust distance")
  unlike <- sph_lm(y ~ I(a / 1000) + b, mixed, seed = 1)
  expect_shows(plot(unlike), "effect of the stated step")
})

test_that("the line is the prediction for a typical row", {
  formula <- y ~ splines::ns(a, 3) * group + b + I(b^2) + town + flag + offset(o)
  fit <- sph_lm(formula, mixed, seed = 1)
  commonest <- function(values) values[which.max(table(values)[as.character(values)])]
  typical <- with(mixed, data.frame(
    a = sort(a)[45], b = sort(b)[45], group = commonest(group), town = commonest(town),
    flag = commonest(flag), o = median(o)
  ))
  for (name in c("a", "b", "group", "flag")) {
    numbers <- ask_about(fit, "line", profile = line_profile(fit, name))
    new <- typical[rep(1, length(numbers$grid)), ]
    new[[name]] <- if (is.null(numbers$levels)) numbers$grid else sort(unique(mixed[[name]]))
    expected <- predict(fit, new, interval = "confidence")
    expect_equal(numbers$band, expected, ignore_attr = TRUE)
  }
  expect_refused(plot(fit, "line", terms = "c"), "no predictor 'c'")
})

test_that("the line has a curve for each level, and follows a variable into any term", {
  fit <- sph_lm(y ~ exp(a) + I(a * b) + a:group, mixed, seed = 1)
  numbers <- ask_about(fit, "line", profile = line_profile(fit, "a", "group"))
  new <- expand.grid(a = numbers$grid, group = levels(mixed$group), b = sort(mixed$b)[45])
  expect_equal(numbers$band, predict(fit, new, interval = "confidence"), ignore_attr = TRUE)
  expect_shows(plot(fit, "line", by = "group"), "group = v")
  older <- replace(stack_fit, "variables", NULL)
  expect_equal(line_profile(older, "Air.Flow"), line_profile(stack_fit, "Air.Flow"))
  expect_refused(plot(replace(fit, "variables", NULL), "line"), "lacks the values")
})

test_that("labels of crowded rows do not overlap", {
  drawn_text({
    plot(0:1, 0:1)
    boxes <- label_points(1 - 1:8 / 1000, rep(1, 8), 1:8, paste("a long name", 1:8))
  })
  overlap <- function(i, j) all(boxes[i, 1:2] < boxes[j, 3:4], boxes[j, 1:2] < boxes[i, 3:4])
  expect_identical(nrow(boxes), 8L)
  expect_false(any(combn(8, 2, function(pair) overlap(pair[[1]], pair[[2]]))))
})

test_that("plots put the graphical parameters back", {
  drawn_text({
    par(cex = 0.8)
    before <- par(c("mar", "oma", "mfrow", "cex"))
    for (kind in c("coef", "outliers", "trace")) plot(stack_fit, kind)
    expect_equal(par(names(before)), before)
  })
})

test_that("a plot that cannot be made is refused", {
  expect_refused(plot(stack_fit, "outlier"), "Did you mean 'outliers'?")
  expect_refused(plot(stack_fit, "inclusion"), "spike_slab")
  expect_refused(plot(stack_fit, terms = "Air"), "no term 'Air'")
  expect_refused(plot(stack_fit, "loss", terms = "Air.Flow"), "no terms to choose")
})
