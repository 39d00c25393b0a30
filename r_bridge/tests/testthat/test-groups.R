sleep <- lme4::sleepstudy
sleep_fit <- sph_lm(Reaction ~ Days + (Days | Subject), sleep, loss = "l2", seed = 1)

test_that("default fits of published data converge, within a standard error of lmer's", {
  models <- list(
    list(Reaction ~ Days + (Days | Subject), sleep),
    list(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin),
    list(Yield ~ (1 | Batch), lme4::Dyestuff),
    list(Yield ~ (1 | Batch), lme4::Dyestuff2),
    list(strength ~ (1 | batch / cask), lme4::Pastes),
    list(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats)
  )
  for (model in models) {
    ours <- sph_lm(model[[1]], model[[2]], seed = 1)
    theirs <- suppressMessages(lme4::lmer(model[[1]], model[[2]]))
    expect_true(ours$converged)
    expect_true(all(abs(fixef(ours) - fixef(theirs)) < sqrt(diag(as.matrix(vcov(theirs))))))
    expect_equal(ngrps(ours)[names(ngrps(theirs))], ngrps(theirs))
    spreads <- sph_groups(ours)
    sds <- unlist(lapply(VarCorr(theirs)[unique(spreads$group)], attr, "stddev"))
    expect_true(all(sds < spreads$upper & (sds > spreads$lower | sds == 0)))
  }
})

test_that("a spoiled plate leaves the plates' sd alone", {
  for (plate in c("a", "f", "s")) {
    spoiled <- lme4::Penicillin
    spoiled$diameter <- spoiled$diameter * ifelse(spoiled$plate == plate, 0.6, 1)
    fit <- suppressWarnings(
      sph_lm(diameter ~ (1 | plate) + (1 | sample), spoiled, seed = 1), "sph_outlying_level_warning"
    )
    expect_lt(attr(VarCorr(fit)$plate, "stddev"), 1.15)
  }
  expect_identical(subset(sph_group_effects(fit, "plate"), flagged)$level, "s")
})

test_that("lme4's accessors have its shapes, and nearly its values", {
  theirs <- lme4::lmer(Reaction ~ Days + (Days | Subject), sleep)
  expect_equal(
    as.matrix(ranef(sleep_fit)$Subject), as.matrix(ranef(theirs)$Subject),
    tolerance = 0.06
  )
  tables <- lapply(list(sleep_fit, theirs), function(fit) as.data.frame(VarCorr(fit)))
  expect_equal(tables[[1]][1:3], tables[[2]][1:3])
  expect_equal(tables[[1]]$sdcor, tables[[2]]$sdcor, tolerance = 0.1)
  expect_identical(lme4::ngrps(sleep_fit), c(Subject = 18))
  expect_output(print(VarCorr(sleep_fit)), "Residual")
  expect_equal(fitted(sleep_fit), fitted(theirs), tolerance = 0.005)
  expect_equal(df.residual(sleep_fit), 17)
  expect_refused(ranef(stack_fit), "no group terms")
})

test_that("re.form chooses the groups, and a new level is less certain", {
  new <- data.frame(Days = 2, Subject = c("308", "new", NA))
  line <- sum(fixef(sleep_fit) * c(1, 2))
  own <- sum(ranef(sleep_fit)$Subject["308", ] * c(1, 2))
  all <- predict(sleep_fit, new, se.fit = TRUE)
  expect_equal(unname(all$fit), c(line + own, line, NA))
  expect_equal(unname(predict(sleep_fit, transform(new[1, ], Subject = 308))), line + own)
  for (none in list(NA, ~0)) {
    population <- predict(sleep_fit, new["Days"], re.form = none, se.fit = TRUE)
    expect_equal(unname(population$fit), rep(line, 3))
  }
  expect_gt(all$se.fit[[2]], 3 * population$se.fit[[2]])
  expect_equal(predict(sleep_fit), fitted(sleep_fit))
  expect_equal(predict(sleep_fit, re.form = ~ (Days | Subject)), fitted(sleep_fit))
  expect_equal(predict(sleep_fit, re.form = NA)[[3]], line)
  expect_equal(mean(rstantools::posterior_epred(sleep_fit, re.form = NA)[, 3]), line)
  expect_equal(colMeans(rstantools::posterior_epred(sleep_fit)), fitted(sleep_fit))
  expect_refused(predict(sleep_fit, re.form = ~ (1 | Subject)), "all the terms")
  expect_refused(predict(sleep_fit, new["Days"]), "re.form = NA")
  expect_refused(predict(sleep_fit, new, allow.new.levels = FALSE), "new level")
})

test_that("a grouped fit is updated, refitted, saved, drawn and handed to emmeans", {
  smaller <- update(sleep_fit, . ~ . - Days, evaluate = FALSE)
  expect_identical(deparse1(smaller$formula), "Reaction ~ (Days | Subject)")
  gaps <- transform(sleep, Subject = replace(Subject, 4, NA), w = replace(Days^0, 9, 0))
  gaps$Reaction[25] <- 3 * gaps$Reaction[25]
  fit <- sph_lm(
    log(Reaction) ~ Days + (Days || Subject), gaps,
    subset = Days > 0, weights = w, na.action = na.exclude, seed = 1
  )
  expect_identical(c(nobs(fit), length(fitted(fit))), c(160L, 162L))
  # The rows that are left lie at the limit of the check on spread, which the seed then decides.
  refit <- suppressWarnings(sph_refit_without_outliers(fit), "sph_unequal_spread_warning")
  expect_lt(nobs(refit), nobs(fit))
  expect_equal(predict(refit), fitted(refit))
  path <- tempfile()
  saveRDS(fit, path)
  expect_identical(ranef(readRDS(path)), ranef(fit))
  grDevices::pdf(NULL)
  expect_no_error(plot(fit, "groups"))
  grDevices::dev.off()
  means <- summary(emmeans::emmeans(sleep_fit, ~Days, at = list(Days = 0)))
  expect_equal(means$emmean, fixef(sleep_fit)[[1]], tolerance = 0.005)
})

test_that("other forms are refused by name", {
  expect_refused(sph_lm(y ~ a * (1 | count), mixed), "own brackets")
  expect_refused(sph_lm(y ~ a - (1 | count), mixed), "own brackets")
  expect_refused(sph_lm(y ~ (1 | count + town), mixed), "Grouping by count + town")
  expect_refused(sph_lm(y ~ ar1(a | count), mixed), "ar1(a | count) is not supported")
  expect_refused(sph_lm(y ~ (1 | day), mixed), "one row in every level")
  expect_refused(sph_lm(y ~ (1 | count) + (1 | town), mixed, ar = 1), "needs series=")
  expect_refused(sph_lm(y ~ a, mixed, scale = ~ (1 | count)), "mean's formula")
})
