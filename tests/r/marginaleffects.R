# Usage: Rscript marginaleffects.R DATA
# Checks that marginaleffects takes a fit, and prints its answers for lm() as CSV.
library(sphstan)
library(marginaleffects)
data <- read.csv(commandArgs(trailingOnly = TRUE), stringsAsFactors = TRUE)
formula <- y ~ splines::ns(a, 3) * g + b + I(b^2)
answers <- function(model) {
  parts <- list(
    avg_slopes(model, variables = c("a", "b", "g")),
    avg_slopes(model, variables = "a", by = "g"),
    avg_predictions(model, variables = "g")
  )
  do.call(rbind, lapply(parts, function(part) as.data.frame(part)[c("estimate", "std.error")]))
}
theirs <- answers(lm(formula, data))
ours <- answers(sph_lm(formula, data, loss = "l2", seed = 1))
stopifnot(
  abs(ours$estimate - theirs$estimate) < 0.06 * theirs$std.error,
  abs(ours$std.error / theirs$std.error - 1) < 0.06
)
write.csv(theirs, stdout(), row.names = FALSE)
