# Usage: Rscript published.R FOLDER
# Prints the seconds that lmrob, or lmer, takes on each published regression.
folder <- commandArgs(trailingOnly = TRUE)
models <- read.delim(file.path(folder, "models.tsv"), header = FALSE, quote = "")
invisible(lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy))
invisible(robustbase::lmrob(dist ~ speed, cars))
for (row in which(grepl("~", models[[2]]))) {
  data <- read.csv(file.path(folder, "data", paste0(models[row, 1], ".csv")))
  peer <- if (grepl("|", models[row, 2], fixed = TRUE)) lme4::lmer else robustbase::lmrob
  fit <- function() suppressWarnings(suppressMessages(peer(as.formula(models[row, 2]), data)))
  cat(models[row, 1], system.time(try(fit(), TRUE), gcFirst = FALSE)[["elapsed"]], "\n")
}
