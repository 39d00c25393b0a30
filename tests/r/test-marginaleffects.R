# Debian lacks marginaleffects, so .ci/current-r runs this beside the package's own tests.

answers <- function(table) as.data.frame(table)[c("estimate", "std.error")]

test_that("a centred predictor has lm's predictions and slope", {
  rows <- read.csv(case_file("centred_in_formula"))
  fit <- quiet_l2(y ~ I(x - mean(x)), rows)
  reference <- lm(y ~ x, rows)
  for (ask in list(
    function(model) marginaleffects::predictions(model, data.frame(x = 65)),
    function(model) marginaleffects::avg_slopes(model)
  )) {
    expect_equal(answers(ask(fit)), answers(ask(reference)), tolerance = 0.05)
  }
})

test_that("taking the levels' effects as known gives a warning", {
  rows <- as.data.frame(nlme::Orthodont)
  fit <- quiet_l2(distance ~ age + (1 | Subject), rows)
  expect_warning(
    marginaleffects::avg_predictions(fit, by = "Subject"),
    class = "sph_fixed_levels_warning"
  )
  population <- function(model) {
    # marginaleffects lists the arguments of each class that it knows, and warns of any other.
    withCallingHandlers(
      answers(marginaleffects::avg_predictions(model, re.form = NA)),
      warning = function(found) {
        if (grepl("not known to be", conditionMessage(found))) invokeRestart("muffleWarning")
      }
    )
  }
  ours <- expect_no_warning(population(fit))
  expect_equal(ours, population(lme4::lmer(distance ~ age + (1 | Subject), rows)), tolerance = 0.06)
})

test_that("integer64 columns and survival terms pass through", {
  slope <- function(rows) answers(marginaleffects::avg_slopes(quiet_l2(y ~ revenue, rows)))
  path <- case_file("integer64")
  expect_equal(slope(data.table::fread(path)), slope(read.csv(path)))
  sites <- read.csv(case_file("surv_cluster"))
  fit <- quiet_l2(survival::Surv(log(time), event) ~ x + cluster(site), sites)
  expect_equal(
    unlist(answers(marginaleffects::avg_slopes(fit)), use.names = FALSE),
    c(coef(fit)[["x"]], sqrt(vcov(fit)["x", "x"])),
    tolerance = 1e-3
  )
})

test_that("a family's slopes and contrasts are glm's, on either scale", {
  for (family in c("binomial", "poisson")) {
    fit <- sph_lm(case ~ spontaneous + age, infert, family = family, method = "posterior", seed = 1)
    reference <- glm(case ~ spontaneous + age, family, infert)
    for (type in c("response", "link")) {
      ask <- function(model) answers(marginaleffects::avg_slopes(model, type = type))
      expect_equal(ask(fit), ask(reference), tolerance = 0.05)
    }
  }
})
