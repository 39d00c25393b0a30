# Rscript gam.R FORMULA TABLE [QUANTILE ...] prints each row's prediction from the other folds,
# by mgcv::gam with REML or, with one column for each quantile, by qgam.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mgcv))
formula <- stats::as.formula(arguments[[1]])
table <- utils::read.csv(arguments[[2]], stringsAsFactors = TRUE)
levels <- as.numeric(arguments[-(1:2)])

predictions <- function(train, test) {
  if (!length(levels)) {
    return(stats::predict(mgcv::gam(formula, data = train, method = "REML"), test))
  }
  vapply(levels, function(level) {
    utils::capture.output(fit <- qgam::qgam(formula, train, level))
    as.vector(stats::predict(fit, test))
  }, numeric(nrow(test)))
}

found <- matrix(NA_real_, nrow(table), max(length(levels), 1))
for (fold in unique(table$fold)) {
  held_out <- table$fold == fold
  found[held_out, ] <- predictions(table[!held_out & table$sound == 1, ], table[held_out, ])
}
utils::write.table(found, sep = ",", row.names = FALSE, col.names = FALSE)
