# Reads "rows columns values..." from each input line, the response being the last column,
# and answers with robustbase::lmrob's coefficients, the scale and the covariance. The first
# column is the intercept's, if there is one.
input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) > 0) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- matrix(numbers[-(1:2)], numbers[1], numbers[2], byrow = TRUE)
  set.seed(1)
  estimate <- tryCatch(
    {
      fit <- suppressWarnings(robustbase::lmrob(table[, numbers[2]] ~ 0 + table[, -numbers[2]]))
      covariance <- if (fit$converged && fit$scale > 0) vcov(fit) else NaN
      c(coef(fit), fit$scale, rep_len(covariance, (numbers[2] - 1)^2))
    },
    error = function(failure) rep(NaN, numbers[2] + (numbers[2] - 1)^2)
  )
  cat(sprintf("%.17g", replace(estimate, is.na(estimate), NaN)), "\n")
  flush(stdout())
}
