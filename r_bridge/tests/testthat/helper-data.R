# y = 1 + 2 a - b + t3 errors, beside columns of every kind that have no effect.
mixed <- local({
  set.seed(1)
  n <- 90
  table <- data.frame(
    a = rnorm(n), b = rnorm(n), count = rpois(n, 5), flag = runif(n) < 0.5,
    group = factor(sample(c("u", "v", "w"), n, TRUE)),
    grade = ordered(sample(1:3, n, TRUE)), town = sample(c("Oslo", "Z\u00fcrich"), n, TRUE),
    day = as.Date("2020-01-01") + sample(n), w = runif(n, 0.5, 2), o = rnorm(n)
  )
  table$y <- 1 + 2 * table$a - table$b + rt(n, 3)
  table
})

# The same line, with AR(1) errors.
series <- local({
  set.seed(2)
  a <- rnorm(120)
  data.frame(a = a, y = 1 + 2 * a + as.vector(arima.sim(list(ar = 0.8), 120)))
})

stack_fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)

draws_of <- function(fit) unclass(posterior::as_draws_matrix(fit))

expect_refused <- function(code, message) {
  testthat::expect_error(code, message, fixed = TRUE, class = "sph_input_error")
}

# For data into which a test has put a gross value.
without_cut_off <- function(code) suppressWarnings(code, "sph_cut_off_warning")

case_file <- function(name) testthat::test_path("cases", paste0(name, ".csv"))

# Least squares, for tests that are not about what the checks make of the data.
quiet_l2 <- function(...) {
  call <- match.call(sph_lm)
  call[[1]] <- quote(sph_lm)
  call[c("loss", "seed")] <- list("l2", 1)
  suppressWarnings(eval(call, parent.frame()), "sph_data_warning")
}
