# A program that uses what release 1b9e29c added to docs/r.md. Never edit it.
# It holds later releases to the calls and to the shapes of their results, and not to the numbers.
library(sphstan)
set.seed(1)
firms <- data.frame(
  x = rnorm(120), z = rnorm(120), site = gl(3, 1, 120, c("a", "b", "c")),
  firm = gl(12, 10), year = rep(2000:2009, 12), study = gl(120, 1), error = runif(120, 0.5, 1)
)
firms$y <- 1 + 2 * firms$x + rnorm(120)
firms$by_firm <- firms$y + rnorm(12)[firms$firm]
firms$amount <- exp(firms$y / 4)
firms$side <- ifelse(firms$y < -1, "left", ifelse(firms$y > 4, "right", "none"))
firms$held <- pmin(pmax(firms$y, -1), 4)
new <- firms[1:2, ]
fit <- sph_lm(y ~ x + z + site, firms, chains = 2, warmup = 100, draws = 200, cores = 1, seed = 1)
has <- function(table, columns) all(strsplit(columns, " ")[[1]] %in% colnames(table))
shaped <- function(value, ...) identical(as.integer(dim(value)), as.integer(c(...)))

# A fit's own method
stopifnot(
  shaped(confint(update(fit, method = "sandwich")), 5, 2),
  shaped(vcov(update(fit, cluster = ~ firm + year)), 5, 5),
  nrow(anova(update(fit, method = "cluster", cluster = firms$firm))) == 3,
  shaped(confint(fit, method = "auto"), 5, 2)
)

# Quantiles
several <- sph_quantiles(
  y ~ x + z + site, firms,
  quantiles = c(0.25, 0.5, 0.75), chains = 2, warmup = 100, draws = 200, cores = 1, seed = 1
)
path <- tempfile(fileext = ".rds")
saveRDS(several, path)
print(several)
plot(several)
plot(several, terms = "x", level = 0.9)
stopifnot(
  length(predict(update(fit, quantile = 0.75), new)) == 2,
  inherits(several, "sph_quantiles"), length(several$fits) == 3,
  inherits(several$fits[[1]], "sph_lm"),
  shaped(coef(several), 5, 3), identical(rownames(coef(several)), names(coef(fit))),
  has(summary(several), "quantile term mean sd lower upper"),
  nrow(summary(several, level = 0.9, method = "cluster", cluster = ~firm)) == 15,
  shaped(predict(several), 120, 3), shaped(predict(several, newdata = new), 2, 3),
  identical(predict(readRDS(path), new), predict(several, new)),
  has(anova(several), "df statistic p"), nrow(anova(several, cluster = ~firm)) == 4
)

# Censoring and known standard errors
limited <- update(fit, held ~ ., limits = c(-1, 4))
studies <- update(fit, y ~ x + (1 | study), data = firms[1:30, ], se = error)
stopifnot(
  shaped(predict(limited, new, interval = "prediction", type = "observed"), 2, 3),
  nobs(limited) == 120, length(coef(update(fit, limits = c(-1, NA)))) == 5,
  length(coef(update(fit, held ~ ., censored = side))) == 5,
  length(coef(update(fit, survival::Surv(pmin(y, 4), y < 4) ~ .))) == 5,
  length(coef(update(fit, survival::Surv(pmax(y, -1), y > -1, type = "left") ~ .))) == 5,
  nrow(sph_groups(studies)) == 1, nrow(ranef(studies)$study) == 30
)

# Panels
ahead <- transform(firms[firms$year == 2009, ], year = 2010)
timed <- update(fit, by_firm ~ x + (1 | firm), ar = 1, time = year)
stopifnot(
  shaped(predict(timed, ahead, interval = "prediction"), 12, 3),
  length(predict(update(fit, ar = 2, series = firm, time = year), ahead)) == 12,
  length(predict(update(fit, ar = 1, series = firm), ahead, forecast = TRUE)) == 12
)

# Decisions, questions and the original scale
coded <- transform(firms, x = replace(x, 9, -999))
screened <- update(fit, data = coded)
found <- tryCatch(update(fit, data = coded), sph_missing_code_warning = identity)
logged <- update(fit, log(amount) ~ .)
plot(fit, "line", terms = "x", by = "site")
stopifnot(
  has(sph_decisions(screened), "decision outcome statistic limit rows"),
  "9" %in% unlist(sph_decisions(screened)$rows), sph_outliers(screened)$reason[9] == "code",
  inherits(found, "sph_data_warning"), found$kind == "missing_code",
  nrow(sph_hypothesis(fit, c("exp(x) - 1", "z / x"))) == 2,
  length(predict(logged, original_scale = TRUE)) == 120,
  shaped(predict(logged, new, interval = "confidence", original_scale = TRUE), 2, 3),
  identical(posterior::variables(posterior::as_draws(fit, variable = "x")), "x")
)

# Other packages
grouped <- update(fit, by_firm ~ x + (x | firm))
holed <- transform(firms[c("y", "x", "site")], x = replace(x, 1:10, NA))
imputed <- mice::mice(holed, m = 2, maxit = 1, printFlag = FALSE, seed = 1)
each <- with(imputed, sph_lm(y ~ x + site, chains = 2, warmup = 100, draws = 200, cores = 1))
stopifnot(
  has(broom::tidy(logged, conf.int = TRUE, exponentiate = TRUE), "estimate conf.low conf.high"),
  nrow(broom::tidy(grouped, effects = "ran_pars")) == 4,
  nrow(broom::tidy(grouped, effects = c("fixed", "ran_vals"))) == 26,
  inherits(ranef(grouped), "ranef.mer"), shaped(ranef(grouped, condVar = FALSE)$firm, 12, 2),
  shaped(attr(ranef(grouped, condVar = TRUE)$firm, "postVar"), 2, 2, 12),
  shaped(confint(grouped, cluster = ~firm), 2, 2), has(sph_hypothesis(grouped, "x > 0"), "df"),
  nrow(summary(emmeans::emmeans(each, "site"))) == 3,
  has(parameters::model_parameters(fit, ci = 0.9), "Parameter Mean CI_low CI_high"),
  nrow(parameters::model_parameters(fit)) == 5, has(bayestestR::describe_posterior(fit), "Median"),
  is.numeric(performance::r2(fit)$R2), is.numeric(performance::icc(grouped)[[1]]),
  nrow(insight::get_data(fit)) == 120, shaped(insight::get_varcov(fit), 5, 5),
  has(ggeffects::ggpredict(grouped, "x [0, 1]"), "x predicted conf.low conf.high"),
  nrow(ggeffects::ggpredict(fit, "site")) == 3, nrow(ggeffects::ggemmeans(fit, "site")) == 3
)
cat("The program ran to its end.\n")
