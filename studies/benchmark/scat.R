# Rscript scat.R FORMULA TABLE CALLS prints the seconds of each call of gam with t errors.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mgcv))
formula <- stats::as.formula(arguments[[1]])
table <- utils::read.csv(arguments[[2]])
fit <- function(rows) mgcv::gam(formula, mgcv::scat(), rows, method = "REML")
invisible(fit(table[1:300, ]))
cat(replicate(as.integer(arguments[[3]]), system.time(fit(table))[["elapsed"]]))
