# Answers each line of JSON with a fit by glm, glm.nb or glmer: its coefficients, their standard
# errors, and the log score of any held-out rows. glmer uses quadrature wherever it can.
suppressMessages(library(lme4))
invisible(Sys.setlocale("LC_COLLATE", "C"))

grouped_fit <- function(formula, family, table) {
  bars <- findbars(formula)
  points <- if (length(bars) == 1 && identical(bars[[1]][[2]], 1)) 15 else 1
  if (family != "negative_binomial") {
    return(glmer(formula, table, family, nAGQ = points))
  }
  at <- function(log_size) glmer(formula, table, MASS::negative.binomial(exp(log_size)))
  at(stats::optimize(function(x) -stats::logLik(at(x)), c(-3, 6), tol = 0.01)$minimum)
}

peer_fit <- function(formula, family, table) {
  if (length(findbars(formula))) {
    grouped_fit(formula, family, table)
  } else if (family == "negative_binomial") {
    MASS::glm.nb(formula, table)
  } else {
    stats::glm(formula, family, table)
  }
}

log_scores <- function(fit, formula, family, table) {
  mean <- stats::predict(fit, table, type = "response", allow.new.levels = TRUE)
  y <- eval(formula[[2]], table)
  if (family == "poisson") {
    return(stats::dpois(y, mean, log = TRUE))
  }
  if (family == "negative_binomial") {
    size <- if (inherits(fit, "merMod")) getME(fit, "glmer.nb.theta") else fit$theta
    return(stats::dnbinom(y, size, mu = mean, log = TRUE))
  }
  if (!is.matrix(y)) y <- cbind(y == max(y), y != max(y))
  stats::dbinom(y[, 1], rowSums(y), mean, log = TRUE)
}

answer <- function(job) {
  formula <- stats::as.formula(job$formula)
  fit <- peer_fit(formula, job$family, utils::type.convert(job$table, as.is = FALSE))
  found <- stats::coef(summary(fit))
  scores <- if (length(job$held_out)) log_scores(fit, formula, job$family, job$held_out) else NA
  list(coef = found[, 1], sd = found[, 2], score = sum(scores))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  found <- tryCatch(suppressMessages(suppressWarnings(answer(jsonlite::fromJSON(line)))),
    error = function(problem) list()
  )
  cat(jsonlite::toJSON(found, digits = NA, na = "null"), "\n")
}
