# lag() and diff() in a formula. They keep a column's length, and cross neither a gap nor a series.

lag_names <- c("lag", "diff")
other_shifts <- c("lead", "shift", "Lag", "flag", "fdiff")

# The name of the function that an expression calls, without its package.
called_name <- function(expression) {
  head <- if (is.call(expression)) expression[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

calls_to <- function(expression, names) {
  if (!is.call(expression)) {
    return(list())
  }
  inner <- unlist(lapply(as.list(unclass(expression))[-1], calls_to, names), recursive = FALSE)
  c(if (called_name(expression) %in% names) list(expression), inner)
}

# The variables of an expression, but for those that it only lags.
unlagged_variables <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  if (called_name(expression) != "lag") unlist(lapply(as.list(expression)[-1], unlagged_variables))
}

# As all.vars(), but a lag is a variable of its own, as `with_lag_columns` names it.
variables_of <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  if (called_name(expression) %in% lag_names) {
    return(deparse1(expression))
  }
  unique(as.character(unlist(lapply(as.list(expression)[-1], variables_of))))
}

with_lag_columns <- function(table, formula) {
  for (call in if (has_own_lags(formula)) calls_to(formula, lag_names)) {
    table[[deparse1(call)]] <- suppressWarnings(eval(call, table, environment(formula)))
  }
  table
}

without_packages <- function(expression) {
  if (called_name(expression) %in% lag_names) expression[[1]] <- as.name(called_name(expression))
  for (place in seq_along(expression)[-1]) {
    if (is.call(expression[[place]])) expression[[place]] <- without_packages(expression[[place]])
  }
  expression
}

# Whether a call is to a package's function, with no more than the column and the steps.
is_plain_lag <- function(call, environment) {
  found <- get0(called_name(call), environment, mode = "function")
  is_users <- is.name(call[[1]]) && !is.null(found) && !isNamespace(environment(found))
  is_ours <- isTRUE(attr(found, "sph_lag"))
  (is_ours || !is_users) && length(call) %in% 2:3 &&
    all(names(call) %in% c("", "x", "k", "n", "lag"))
}

# The values of `x` so many steps before, in rows whose series and time `recipe` finds in `data`.
# Saved fits call this function, so its name and arguments must stay.
earlier_values <- function(x, steps, data, recipe, own) {
  check_count(steps, "The steps of lag() or diff()")
  if (NCOL(x) != 1) refuse("lag() and diff() take one column. Put the lag inside the function.")
  needed <- as.character(unlist(lapply(c(recipe$series, recipe$time), all.vars)))
  if (!all(lengths(mget(needed, data, ifnotfound = list(NULL), inherits = TRUE)) > 0)) {
    refuse("lag() and diff() need the series and time of the rows: add ", quoted(needed), ".")
  }
  reply <- ask_python(
    "rows_before",
    count = NROW(x), steps = steps, panel = panel_for_python(recipe, data, data), grid = own$.grid
  )
  own$.grid <- reply$grid # so that new rows count in the fit's steps
  as.vector(x)[reply$rows]
}

# An environment with the two functions. It is saved with a fit.
lag_environment <- function(recipe, parent) {
  own <- new.env(parent = parent)
  earlier <- function(x, steps, data) earlier_values(x, steps, data, recipe, own)
  own$lag <- structure(function(x, k = n, n = 1) {
    if (!is.factor(x)) {
      return(earlier(x, k, parent.frame()))
    }
    x[earlier(seq_along(x), k, parent.frame())]
  }, sph_lag = TRUE)
  own$diff <- structure(function(x, lag = 1) {
    as.vector(x) - earlier(x, lag, parent.frame())
  }, sph_lag = TRUE)
  own
}

# The formula with those functions in its environment, or as it is if it has no use for them.
with_own_lags <- function(formula, data, expressions) {
  home <- environment(formula)
  calls <- calls_to(formula, c(lag_names, other_shifts))
  if (!length(calls)) {
    return(formula)
  }
  bars <- group_terms(split_bars(formula[[3]])$bars, home)
  recipe <- panel_recipe(expressions, bars, TRUE)
  plain <- vapply(calls, function(call) {
    called_name(call) %in% lag_names && is_plain_lag(call, home)
  }, logical(1))
  if (length(bars) && !length(recipe$series)) {
    refuse(deparse1(calls[[1]]), " with these group terms needs series, to keep the units apart.")
  }
  if (is.null(recipe)) {
    return(lags_in_one_series(formula, data, all(plain)))
  }
  if (!all(plain)) {
    refuse(
      deparse1(calls[!plain][[1]]), " would take no heed of series and time. Write lag(x), ",
      "lag(x, 2) or diff(x), or compute it as a column of the data."
    )
  }
  structure(without_packages(formula), .Environment = lag_environment(recipe, home))
}

# Without series or time, other ways to shift a column are sound too, as in diff(y) ~ x[-1].
lags_in_one_series <- function(formula, data, plain) {
  own <- structure(formula, .Environment = lag_environment(NULL, environment(formula)))
  variables <- attr(stats::terms(formula, allowDotAsName = TRUE), "variables")
  rows <- function(variable) NROW(suppressWarnings(eval(variable, data, environment(own))))
  named <- Filter(function(variable) !identical(variable, quote(.)), as.list(variables)[-1])
  if (plain && length(unique(vapply(named, rows, numeric(1)))) == 1) formula <- own
  for (call in calls_to(formula, "lag")) {
    found <- tryCatch(eval(call[[1]], environment(formula)), error = function(error) NULL)
    if (identical(found, stats::lag)) {
      refuse("stats::lag() does not shift a column. Write lag(x) or lag(x, 2), and no other shift.")
    }
  }
  formula
}

has_own_lags <- function(formula) {
  found <- get0("lag", environment(formula), inherits = FALSE)
  isTRUE(attr(found, "sph_lag")) && length(calls_to(formula, lag_names)) > 0
}

refuse_lags <- function(object, what) {
  if (!made_in_python(object) && has_own_lags(object$terms)) {
    refuse(
      what, " sets a predictor to values of its own choosing, at which lag() and diff() have no ",
      "value. Compute them as columns of the data, and fit again."
    )
  }
}

warn_of_unknown_lags <- function(frame, terms) {
  variables <- as.list(attr(attr(frame, "terms"), "variables"))[-1]
  is_lagged <- vapply(variables, function(each) length(calls_to(each, lag_names)) > 0, logical(1))
  lacking <- Filter(anyNA, frame[seq_along(variables)][is_lagged])
  if (has_own_lags(terms) && length(lacking)) {
    rows <- rownames(frame)[!stats::complete.cases(lacking)]
    advice <- "Add the rows before them, or use forecast(), which carries lags forward."
    warning(as_warning(list(
      message = paste0(
        "The new rows do not give ", quoted(names(lacking)), " for row ", quoted(rows),
        ", so the prediction there is NA. ", advice
      ),
      kind = "unknown_lag", class = "sph_data_warning", rows = rows, terms = names(lacking),
      advice = advice
    )))
  }
}

# The whole columns that the lags are made from, from which a forecast goes on.
history_for_python <- function(formula, data) {
  if (!has_own_lags(formula)) {
    return(NULL)
  }
  count <- NROW(suppressWarnings(eval(formula[[2]], data, environment(formula))))
  behind <- unlist(lapply(calls_to(formula, lag_names), all.vars))
  columns <- kept_variables(formula, data, seq_len(count))
  columns <- Filter(function(column) NCOL(column) == 1, columns[names(columns) %in% behind])
  list(count = count, columns = lapply(columns, column_for_python))
}
