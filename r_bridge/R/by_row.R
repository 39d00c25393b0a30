# Options that have a value for each row, and a response that says where it is censored.

by_row_names <- c("censored", "series", "time", "se")

# Each may be a column's name, a one-sided formula, or an expression in the data, as weights is.
by_row_expressions <- function(call, data, environment) {
  as_expression <- function(expression, name) {
    value <- eval(expression, data, environment)
    if (inherits(value, "formula")) {
      return(value[[2]])
    }
    if (!is.character(value) || length(value) != 1) {
      return(expression)
    }
    if (!value %in% names(data)) refuse(name, " names ", quoted(value), ", which is not a column.")
    as.name(value)
  }
  given <- as.list(call)[intersect(names(call), by_row_names)]
  Map(as_expression, given, names(given))
}

by_row_values <- function(expressions, data, environment) {
  read <- function(expression, name) {
    value <- eval(expression, data, environment)
    if (inherits(value, "POSIXlt")) value <- as.POSIXct(value)
    if (!is.null(value) && (!is.atomic(value) || NCOL(value) != 1)) {
      refuse(name, " must name a column, or have one value for each row.")
    }
    value
  }
  Filter(Negate(is.null), Map(read, expressions, names(expressions)))
}

# The columns of the only grouping, or of the innermost of nested ones.
innermost_group <- function(groups) {
  by <- lapply(groups, `[[`, "by")
  finest <- if (length(by)) by[[which.max(lengths(by))]]
  if (all(unlist(by) %in% finest)) finest
}

# How to find a row's series and time, or NULL if the rows are no panel.
panel_recipe <- function(expressions, groups, serial) {
  series <- c(list(), expressions[["series"]])
  time <- expressions[["time"]]
  if (!length(series) && (serial || !is.null(time))) {
    series <- lapply(innermost_group(groups), as.name)
  }
  if (length(series) || !is.null(time)) list(series = series, time = time)
}

# For every row of `data`, so that a row which is dropped leaves a gap.
panel_for_python <- function(recipe, data, environment) {
  if (is.null(recipe)) {
    return(NULL)
  }
  labels <- lapply(recipe$series, eval, data, environment)
  time <- by_row_values(recipe["time"], data, environment)[["time"]]
  if (is.factor(time)) time <- if (is.ordered(time)) as.integer(time) else as.character(time)
  list(
    series = if (length(labels)) column_for_python(label_text(labels)),
    time = if (!is.null(time)) column_for_python(time)
  )
}

# NULL if `newdata` does not name the series.
new_panel <- function(object, newdata) {
  recipe <- object[["panel"]]
  if (is.null(recipe) || !all(vapply(recipe$series, reads_from, logical(1), newdata))) {
    return(NULL)
  }
  if (!reads_from(recipe$time, newdata)) recipe["time"] <- list(NULL)
  panel_for_python(recipe, newdata, environment(object$terms))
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
