# Options that have a value for each row.

by_row_names <- c("censored", "series", "time", "se", "sampling_weights", "strata", "drawn")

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
    value <- plain_column(eval(expression, data, environment), name %in% c("series", "strata"))
    if (inherits(value, "POSIXlt")) value <- as.POSIXct(value)
    if (name == "censored" && (length(value) == 2 || NCOL(value) == 2)) {
      refuse("For intervals, use the response survival::Surv(lower, upper, type = \"interval2\").")
    }
    if (!is.null(value) && (!is.atomic(value) || NCOL(value) != 1)) {
      refuse(name, " must name a column, or have one value for each row.")
    }
    if (name == "censored") with_blanks_read(value) else value
  }
  Filter(Negate(is.null), Map(read, expressions, names(expressions)))
}

# The arguments that new rows are asked for too.
row_arguments <- function(call, expressions, data, environment) {
  given <- list(offset = call[["offset"]], weights = call[["weights"]], se = expressions[["se"]])
  lapply(Filter(is.language, given), with_fixed_summaries, data, environment)
}

# Older fits have them only in their call.
row_argument <- function(object, name) {
  kept <- object[["row_arguments"]][[name]]
  if (is.null(kept)) object$call[[name]] else kept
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

# NA stands for no limit.
limits_for_python <- function(limits) {
  limits <- ordered_pair(limits, c("lower", "upper"), "limits")
  if (length(limits) != 2) {
    return(limits)
  }
  limits <- unlist(lapply(limits, function(limit) if (is.null(limit)) NA else limit))
  ifelse(is.na(limits), c(-Inf, Inf), limits)
}
