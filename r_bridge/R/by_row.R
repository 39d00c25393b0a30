# Options that have a value for each row, and a response that says where it is censored.

by_row_names <- "censored"

# Each may be a column's name, a one-sided formula, or an expression in the data, as weights is.
by_row_options <- function(call, data, environment) {
  given <- as.list(call)[intersect(names(call), by_row_names)]
  read <- function(expression, name) {
    value <- eval(expression, data, environment)
    if (inherits(value, "formula")) value <- eval(value[[2]], data, environment(value))
    if (is.character(value) && length(value) == 1) {
      if (!value %in% names(data)) refuse(name, " names ", quoted(value), ", which is not a column.")
      value <- data[[value]]
    }
    if (inherits(value, "POSIXlt")) value <- as.POSIXct(value)
    if (!is.null(value) && (!is.atomic(value) || NCOL(value) != 1)) {
      refuse(name, " must name a column, or have one value for each row.")
    }
    value
  }
  Filter(Negate(is.null), Map(read, given, names(given)))
}

plain_response <- function(response) {
  if (inherits(response, "Surv")) unclass(response)[, "time"] else response
}

# The sides of the rows' censoring, from a Surv() response or else as `given`.
censoring_of <- function(response, given) {
  if (!inherits(response, "Surv")) {
    return(given)
  }
  if (!is.null(given)) refuse("Surv() already says which rows are censored. Leave out censored.")
  side <- attr(response, "type")
  if (!side %in% c("left", "right")) {
    refuse(
      "Surv() of type '", side, "' is not supported: only right and left censoring are. For ",
      "both at once, use limits or censored."
    )
  }
  ifelse(unclass(response)[, "status"] == 1, "none", side)
}

# NA stands for no limit.
limits_for_python <- function(limits) {
  limits <- ordered_pair(limits, c("lower", "upper"), "limits")
  if (length(limits) != 2) {
    return(limits)
  }
  limits <- unlist(lapply(limits, function(limit) if (is.null(limit)) NA else limit))
  ifelse(is.na(limits), c(-Inf, Inf), limits)
}
