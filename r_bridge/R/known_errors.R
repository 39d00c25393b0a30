# Fits whose rows have known standard errors, as in a meta-analysis.

# Older fits say so only in their call.
has_known_se <- function(object) {
  known <- checked_fit(object)[["known_se"]]
  if (is.null(known)) !is.null(object[["call"]][["se"]]) else known
}

# The weights that set the noise of new rows: those given, or else those of their standard errors.
# Python itself reads the column for a fit that it made.
noise_weights <- function(object, newdata, weights) {
  if (!is.null(weights) || !has_known_se(object) || made_in_python(object)) {
    return(weights)
  }
  home <- environment(object$terms)
  expression <- row_argument(object, "se")
  if (is.character(expression)) expression <- as.name(expression)
  if (operator_of(expression) == "~") expression <- expression[[2]]
  if (!reads_from(expression, newdata)) {
    refuse(
      "The noise of a new row is its known standard error, and newdata has no column from which ",
      "to compute ", quoted(strtrim(deparse1(expression), 60)), ". Add it, or pass weights = ",
      "1 / se^2. For a new study's true effect, use interval = \"confidence\" or posterior_epred()."
    )
  }
  se <- as.vector(numeric_column(eval(expression, newdata, home), "se"))
  if (length(bad <- which(is.na(se) | se <= 0 | is.infinite(se)))) {
    refuse("se must be positive and finite, and is not in row ", quoted(bad), " of newdata.")
  }
  se^-2
}

# Higgins and Thompson's, against which I-squared measures the variance between studies.
typical_known_variance <- function(object) {
  weights <- ask_about(object, "weights", kind = "prior")
  basis <- qr(stats::model.matrix(object) * sqrt(weights))
  leverage <- rowSums(qr.Q(basis)[, seq_len(basis$rank), drop = FALSE]^2)
  (length(weights) - basis$rank) / sum(weights * (1 - leverage))
}
