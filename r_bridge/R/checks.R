# Checks on arguments that only R can make. Python checks the values.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = c("sph_input_error", "sph_error")))
}

# A warning of R's own, with the classes and fields of Python's.
warn <- function(kind, problem, advice, terms = character()) {
  warning(as_warning(list(
    class = "sph_data_warning", kind = kind, message = paste(problem, advice),
    rows = character(), terms = terms, advice = advice
  )))
}

quoted <- function(names) {
  shown <- paste0("'", names[seq_len(min(length(names), 8))], "'", collapse = ", ")
  if (length(names) > 8) paste0(shown, " and ", length(names) - 8, " more") else shown
}

# A misspelt argument, such as `new_data`, would otherwise give an answer to another question.
refuse_extras <- function(what, ...) {
  if (...length()) {
    names <- c(...names(), character(...length()))[seq_len(...length())]
    refuse(
      what, " has no use for the argument ", quoted(sub("^$", "(unnamed)", names)), ".",
      advice_on(names, method_advice[[what]])
    )
  }
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) refuse(name, " must be TRUE or FALSE.")
}

# As match.arg(), with a message that names the argument.
one_of <- function(value, choices, name) {
  place <- if (is.character(value) && length(value) == 1) pmatch(value, choices) else NA
  if (is.na(place)) {
    refuse(name, " must be one of ", quoted(choices), "; got ", quoted(format(value)), ".")
  }
  choices[[place]]
}

check_count <- function(value, name, most = .Machine$integer.max) {
  is_whole <- is.numeric(value) && length(value) == 1 && isTRUE(value == round(value))
  if (!is_whole || value < 1 || value > most) {
    refuse(name, " must be a whole number from 1 to ", most, ".")
  }
}

# Numbers, text or flags that can go to Python as they are.
plain_value <- function(value, name) {
  if (is.null(value)) {
    return(NULL)
  }
  if (!(is.numeric(value) || is.character(value) || is.logical(value))) {
    refuse(name, " must be a number, a string, TRUE or FALSE; got a ", class(value)[[1]], ".")
  }
  if (anyNA(value)) refuse(name, " must not be NA.")
  as.vector(value)
}

# A pair may be named, but then the names must decide its order.
ordered_pair <- function(value, parts, name) {
  if (is.null(names(value))) {
    return(value)
  }
  if (length(value) != 2 || !setequal(names(value), parts)) {
    refuse(name, " takes no names, or else ", quoted(parts), "; got ", quoted(names(value)), ".")
  }
  unname(value[parts])
}

# The options of a fit as Python takes them. `missing` stays in R, with the model frame.
fit_options <- function(given, terms) {
  if (is.null(names(given)) || !all(nzchar(names(given))) || anyDuplicated(names(given))) {
    refuse("Give each option once, and by name, as in draws = 4000.")
  }
  refuse_foreign_options(names(given))
  refuse_foreign_prior(given[["prior"]])
  refuse_foreign_method(given[["method"]])
  given$missing <- NULL
  if (inherits(given[["scale"]], "formula")) given$scale <- deparse1(given[["scale"]])
  given$alpha_prior <- ordered_pair(given[["alpha_prior"]], c("shape", "rate"), "alpha_prior")
  given$limits <- limits_for_python(given[["limits"]])
  if (is.null(given[["seed"]])) given$seed <- sample.int(.Machine$integer.max, 1)
  prepare <- function(value, name) {
    is_prior <- name == "prior" && inherits(value, "sph_prior")
    if (is_prior) prior_for_python(value, terms) else plain_value(value, name)
  }
  Map(prepare, given, names(given))
}
