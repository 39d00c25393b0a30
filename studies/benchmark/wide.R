# Usage: Rscript wide.R DATA ROWS ALL_ROWS COLUMNS
# DATA has doubles: the predictors by row, the first rows' responses, and the others' true line.
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[-1])
source <- file(arguments[1], "rb")
x <- matrix(readBin(source, "double", sizes[2] * sizes[3]), sizes[2], byrow = TRUE)
y <- readBin(source, "double", sizes[1])
line <- readBin(source, "double", sizes[2] - sizes[1])
close(source)
new <- x[-seq_along(y), ]
x <- x[seq_along(y), ]

peers <- list(
  cv.glmnet = function() predict(glmnet::cv.glmnet(x, y, alpha = 0.5), new, s = "lambda.min"),
  susie = function() predict(susieR::susie(x, y), new)
)
invisible(lapply(c("glmnet", "susieR"), loadNamespace))
set.seed(1)
for (name in names(peers)) {
  seconds <- system.time(predicted <- peers[[name]]())[["elapsed"]]
  cat(sprintf("%s, s\t%g\n%s RMSE\t%g\n", name, seconds, name, sqrt(mean((predicted - line)^2))))
}
