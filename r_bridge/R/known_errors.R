# Fits whose rows have known standard errors, as in a meta-analysis.

#' How the true effects of a meta-analysis differ
#'
#' @param object A fit made by [sph_lm()], with `se` and a term such as `(1 | study)`.
#' @param level The probability that an interval covers.
#' @return A data frame of `mean`, `sd`, `lower` and `upper`, with three rows. `tau` is the standard
#'   deviation of the true effects about the line, `I2` is their share of an estimate's variance,
#'   and `new_effect` is the true effect of a new study with average moderators.
#' @examplesIf reticulate::py_module_available("numba")
#' trials <- data.frame(study = 1:6, y = c(0.1, 0.5, -0.1, 0.4, 0.7, 0.2), se = 1:6 / 20)
#' fit <- sph_lm(y ~ (1 | study), data = trials, se = se, seed = 1)
#' sph_heterogeneity(fit)
#' plot(fit, "forest")
#' @export
sph_heterogeneity <- function(object, level = 0.95) {
  as_data_frame(ask_about(object, "heterogeneity", level = plain_value(level, "level")))
}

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
