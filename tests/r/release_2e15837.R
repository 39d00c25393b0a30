# A program that uses what release 2e15837 added to docs/r.md. Never edit it.
# It holds later releases to the calls and to the shapes of their results, and not to the numbers.
library(sphstan)
set.seed(1)
firms <- data.frame(
  x = rnorm(120), z = rnorm(120), site = gl(3, 1, 120, c("a", "b", "c")),
  firm = gl(12, 10), year = gl(10, 1, 120), unit = gl(40, 3)
)
firms$y <- 1 + 2 * firms$x + rnorm(120)
firms$by_firm <- firms$y + rnorm(12)[firms$firm]
spoilt <- transform(firms, y = replace(y, 5, 1e6))
new <- firms[1:2, ]
fit <- sph_lm(y ~ x + z + site, spoilt, chains = 2, warmup = 100, draws = 200, cores = 1, seed = 1)
squares <- update(fit, data = firms, loss = "l2")
has <- function(table, columns) all(strsplit(columns, " ")[[1]] %in% colnames(table))
shaped <- function(value, ...) identical(as.integer(dim(value)), as.integer(c(...)))

# Options
stopifnot(
  length(coef(update(fit, contamination = "learn", resolution = 0))) == 5,
  length(coef(update(fit, data = firms, contamination = 0, scale = ~ x + site))) == 5,
  length(coef(update(fit, round(y) ~ ., contamination = 0.05, resolution = 1))) == 5,
  length(sph_inclusion(update(fit, prior = sph_spike_slab(by = "term")))) == 4,
  length(coef(update(fit, y ~ x + unit, data = firms))) == 41
)

# Intervals, questions and outliers
print(fit, digits = 3)
print(summary(fit, method = "hc1", digits = 3))
for (kind in c("qq", "predictive", "line")) plot(fit, kind)
plot(fit, "line", terms = "z")
stopifnot(
  shaped(confint(fit, method = "hc1"), 5, 2), shaped(confint(fit, cluster = ~ firm + year), 5, 2),
  shaped(vcov(fit, method = "cluster", cluster = ~firm), 5, 5),
  has(coef(summary(fit, cluster = ~firm)), "mean sd lower upper"),
  nrow(broom::tidy(fit, conf.int = TRUE, method = "sandwich")) == 5,
  identical(colnames(predict(fit, new, interval = "inlier")), c("fit", "lwr", "upr")),
  has(anova(fit), "df statistic p df_error"), identical(rownames(anova(fit)), c("x", "z", "site")),
  nrow(anova(fit, method = "sandwich")) == 3, nrow(anova(fit, cluster = ~firm)) == 3,
  has(sph_hypothesis(fit, "x > z"), "mean sd lower upper probability"),
  nrow(sph_hypothesis(fit, c("x = z", "siteb + sitec"), level = 0.9, method = "sandwich")) == 2,
  length(sph_r2(fit)) == 400,
  has(sph_outliers(fit), "score flagged leverage high_leverage probability weight"),
  sph_outliers(fit, rule = "probability")$flagged[5],
  nrow(sph_outliers(fit, rule = "paper")) == 120,
  length(weights(fit, type = "robustness")) == 120, weights(fit, type = "robustness")[5] < 0.5,
  nrow(as.matrix(fit)) == 400, has(as.matrix(fit), "(Intercept) x z siteb sitec"),
  shaped(as.array(fit, pars = c("x", "z")), 200, 2, 2),
  shaped(as.data.frame(fit, pars = "x"), 400, 1)
)

# The other generics of lm
stopifnot(
  inherits(terms(fit), "terms"), identical(labels(fit), c("x", "z", "site")),
  identical(case.names(fit), rownames(firms)), identical(variable.names(fit), names(coef(fit))),
  length(dummy.coef(fit)$site) == 3, df.residual(squares) == 115, is.null(weights(fit)),
  length(residuals(fit, type = "pearson")) == 120, nrow(drop1(fit)) == 3,
  shaped(simulate(fit, nsim = 3, seed = 1), 120, 3),
  length(hatvalues(fit)) == 120, length(rstandard(fit)) == 120,
  family(squares)$family == "gaussian", is.call(getCall(fit))
)

# Groups
grouped <- update(fit, by_firm ~ x + (x | firm) + (1 | year), data = firms)
path <- tempfile(fileext = ".rds")
saveRDS(grouped, path)
print(VarCorr(grouped))
plot(grouped, "groups")
stopifnot(
  identical(fixef(grouped), coef(grouped)), identical(names(coef(grouped)), c("(Intercept)", "x")),
  shaped(ranef(grouped)$firm, 12, 2), identical(ranef(readRDS(path)), ranef(grouped)),
  length(attr(VarCorr(grouped)$firm, "stddev")) == 2,
  has(as.data.frame(VarCorr(grouped)), "grp var1 var2 vcov sdcor"),
  identical(as.integer(ngrps(grouped)[c("firm", "year")]), c(12L, 10L)),
  has(sph_groups(grouped, level = 0.9), "group term sd lower upper"),
  has(sph_group_effects(grouped, "firm", level = 0.9), "level term mean sd probability flagged"),
  nrow(sph_group_effects(grouped, group = "year")) == 10,
  shaped(predict(grouped, data.frame(x = 1), re.form = NA, interval = "confidence"), 1, 3),
  length(predict(grouped, new, re.form = ~ (1 | year), allow.new.levels = FALSE)) == 2,
  length(predict(grouped, data.frame(x = 1, firm = "new", year = "1"))) == 1,
  shaped(rstantools::posterior_epred(grouped, new, re.form = NA), 400, 2),
  nrow(sph_groups(update(grouped, by_firm ~ x + (x || firm)))) == 2,
  length(ngrps(update(grouped, by_firm ~ x + (1 | firm / site)))) == 2
)

# Other packages
means <- emmeans::emmeans(fit, ~site)
stopifnot(
  nrow(summary(means)) == 3, nrow(summary(emmeans::contrast(means, "pairwise"))) == 3,
  has(summary(means, frequentist = TRUE), "emmean SE"),
  nrow(summary(emmeans::emtrends(fit, ~1, "x", vcov. = sandwich::vcovHC))) == 1,
  nrow(emmeans::joint_tests(fit)) >= 1,
  nrow(car::linearHypothesis(fit, "siteb = sitec")) == 2, "site" %in% rownames(car::Anova(fit)),
  nrow(car::vif(fit)) == 3, nrow(car::deltaMethod(fit, "z / x")) == 1,
  shaped(lmtest::coeftest(fit, vcov. = sandwich::vcovHC), 5, 4), shaped(lmtest::coefci(fit), 5, 2),
  nrow(lmtest::waldtest(fit, . ~ . - z)) == 2,
  shaped(sandwich::estfun(fit), 120, 5), shaped(sandwich::bread(fit), 5, 5),
  shaped(sandwich::sandwich(fit), 5, 5), shaped(sandwich::vcovHC(fit, type = "HC1"), 5, 5),
  shaped(sandwich::vcovCL(fit, ~firm), 5, 5), shaped(sandwich::NeweyWest(squares), 5, 5),
  shaped(rstantools::posterior_epred(fit), 400, 120),
  shaped(rstantools::posterior_linpred(fit, newdata = new), 400, 2),
  shaped(rstantools::posterior_predict(fit, new, ndraws = 7, kind = "inlier", seed = 1), 7, 2),
  shaped(rstantools::log_lik(fit), 400, 120), length(rstantools::bayes_R2(fit)) == 400,
  shaped(rstantools::posterior_interval(fit, prob = 0.8, pars = "x"), 1, 2),
  shaped(rstantools::predictive_interval(fit, prob = 0.8), 120, 2),
  inherits(bayesplot::pp_check(fit), "ggplot"),
  inherits(bayesplot::pp_check(fit, "intervals", kind = "response", ndraws = 20), "ggplot"),
  inherits(bayesplot::mcmc_intervals(fit), "ggplot")
)

# A warning says what it found
found <- tryCatch(update(squares, y ~ x + I(2 * x)), sph_collinear_warning = identity)
stopifnot(
  inherits(found, "sph_data_warning"), found$kind == "collinear", "x" %in% found$terms,
  is.character(found$advice), "rows" %in% names(found)
)
cat("The program ran to its end.\n")
