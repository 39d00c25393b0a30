# A program that uses every R name in docs/r.md of release 8357711. Never edit it.
library(sphstan)
plant <- transform(stackloss, w = seq(1, 2, length.out = 21), shift = gl(3, 1, 21))
fit <- sph_lm(stack.loss ~ Air.Flow + Water.Temp, data = plant, seed = 1)
full <- sph_lm(
  formula = stack.loss ~ Air.Flow + shift, data = plant, subset = -1, weights = w,
  na.action = na.exclude, offset = Acid.Conc. / 10, contrasts = list(shift = "contr.sum"),
  loss = "sph", prior = "ridge", scale = "auto", engine = "gibbs", ar = 1, seed = 1,
  alpha_prior = c(0.5, 0.05), chains = 2, warmup = 50, draws = 50, cores = 1, progress = FALSE,
  target_accept = 0.8
)
sparse <- update(fit, prior = sph_spike_slab(always = "Air.Flow"), alpha = 2, missing = "drop")
informed <- update(fit, prior = sph_ridge(mean = c(Air.Flow = 1), sd = c(Air.Flow = 0.2)))
shrunk <- update(fit, prior = sph_horseshoe(), engine = "stanli", warmup = 50, draws = 50)
check <- sph_cross_check(dist ~ speed, data = cars, engine = "stanli", draws = 100, seed = 1)
path <- tempfile(fileext = ".rds")
saveRDS(fit, path)

print(fit)
plot(check)
for (kind in c("coef", "inclusion", "outliers", "residuals", "trace", "loss")) plot(sparse, kind)
for (method in c("posterior", "adjusted", "sandwich", "hac")) {
  stopifnot(dim(confint(fit, method = method)) == 3:2, dim(vcov(fit, method = method)) == 3)
}
caught <- function(code) class(tryCatch(code, condition = identity))
stopifnot(
  identical(names(coef(fit)), c("(Intercept)", "Air.Flow", "Water.Temp")),
  identical(rownames(coef(summary(fit, level = 0.9))), names(coef(fit))),
  length(coef(informed)) == 3, length(coef(shrunk)) == 3,
  all.equal(unname(fitted(fit) + residuals(fit)), plant$stack.loss),
  sigma(fit) > 0, nobs(full) == 20, inherits(formula(fit), "formula"),
  dim(model.frame(fit)) == c(21, 3), dim(model.matrix(fit)) == c(21, 3),
  length(predict(readRDS(path), plant[1:2, ])) == 2,
  colnames(predict(fit, plant[1:2, ], interval = "confidence")) == c("fit", "lwr", "upr"),
  dim(predict(full, plant[1:2, ], interval = "prediction", forecast = TRUE)) == 2:3,
  length(predict(fit, plant[1:2, ], se.fit = TRUE)$se.fit) == 2,
  c("score", "flagged") %in% names(sph_outliers(fit)),
  nobs(sph_refit_without_outliers(fit)) == sum(!sph_outliers(fit)$flagged),
  sph_inclusion(sparse)[["Air.Flow"]] == 1,
  inherits(posterior::as_draws(fit), "draws_array"), inherits(loo::loo(fit), "psis_loo"),
  nrow(posterior::summarise_draws(fit)) >= 4,
  nrow(broom::tidy(fit, conf.int = TRUE)) == 3, nrow(broom::glance(fit)) == 1,
  nrow(broom::augment(fit)) == 21,
  is.logical(fit$converged), fit$engine == "gibbs", fit$seed == 1, is.logical(check$agree),
  c("sph_input_error", "sph_error") %in% caught(update(fit, loss = "none")),
  c("sph_convergence_warning", "sph_warning") %in% caught(update(fit, draws = 10)),
  "sph_data_warning" %in% caught(sph_lm(dist ~ speed + I(2 * speed), cars, alpha = 1, seed = 1))
)
cat("The program ran to its end.\n")
