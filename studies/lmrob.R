# Reads "rows columns values..." from each input line, the response being the last column,
# and answers with the coefficients of robustbase::lmrob.
input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) > 0) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- matrix(numbers[-(1:2)], numbers[1], numbers[2], byrow = TRUE)
  set.seed(1)
  estimate <- tryCatch(
    coef(suppressWarnings(
      robustbase::lmrob(table[, numbers[2]] ~ table[, -numbers[2]])
    )),
    error = function(failure) rep(NaN, numbers[2])
  )
  cat(sprintf("%.17g", replace(estimate, is.na(estimate), NaN)), "\n")
  flush(stdout())
}
