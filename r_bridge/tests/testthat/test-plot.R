test_that("each plot shows what it should", {
  expect_shows <- function(drawing, text) {
    expect_identical(setdiff(text, drawn_text(drawing)), character())
  }
  expect_shows(plot(stack_fit), c("Coefficients", "Air.Flow", "Acid.Conc."))
  expect_shows(plot(stack_fit, terms = "(Intercept)"), "(Intercept)")
  plain <- update(stack_fit, contamination = 0)
  expect_shows(plot(plain, "outliers"), c("Outliers: 4 of 21 rows flagged", "21"))
  expect_shows(plot(stack_fit, "outliers"), "probability of being an outlier")
  expect_shows(plot(stack_fit, "residuals"), "fitted value")
  expect_shows(plot(stack_fit, "trace"), c("Water.Temp", "<alpha>"))
  expect_shows(plot(stack_fit, "loss"), "least squares")
  expect_shows(plot(update(stack_fit, loss = "l2"), "loss"), "this fit")
  expect_shows(plot(update(stack_fit, prior = "spike_slab"), "inclusion"), "Inclusion")
  expect_shows(plot(sph_lm(y ~ a, series, ar = 2, seed = 1), "outliers"), "row, in order")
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
