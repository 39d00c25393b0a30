# Summaries of whole columns inside a formula, such as mean(x). New rows must get the values that
# these had in the fit, as they do for scale() and poly(), and not their own.

most_rows_compared <- 1000

# Their arguments are not evaluated in the data.
quoting_functions <- c("function", "~", "quote", "$", "@", "with", "::")

# NULL if it fails. It leaves R's random numbers as they were.
try_value <- function(expression, columns, environment) {
  with_seed(1, tryCatch(
    suppressWarnings(suppressMessages(eval(expression, columns, environment))),
    error = function(error) NULL
  ))
}

# The variables of an expression that have a value for each of `count` rows.
columns_behind <- function(expression, count, data, environment) {
  names <- lapply(stats::setNames(nm = all.vars(expression)), as.name)
  Filter(function(values) NROW(values) >= count, lapply(names, try_value, data, environment))
}

in_rows <- function(columns, rows) {
  lapply(columns, function(values) {
    if (length(dim(values)) == 2) values[rows, , drop = FALSE] else values[rows]
  })
}

# A count of the rows says nothing of their values, and usually serves to index them.
reads_values <- function(expression, columns) {
  if (!is.call(expression)) {
    return(reads_from(expression, columns))
  }
  !called_name(expression) %in% c("length", "NROW", "nrow") &&
    any(vapply(as.list(expression), reads_values, logical(1), columns))
}

# It is if it is shorter than the columns, and no longer when they are repeated.
is_summary <- function(value, expression, columns, count, environment) {
  if (is.null(value) || NROW(value) >= count) {
    return(FALSE)
  }
  if (length(value) == 1) {
    return(TRUE)
  }
  twice <- try_value(expression, in_rows(columns, rep(seq_len(count), 2)), environment)
  length(twice) == length(value)
}

# cut(x, 3) takes its breaks from the range of x, which it widens by a thousandth at each end.
with_fixed_breaks <- function(call, data, environment) {
  named <- match.call(base::cut.default, call)
  count <- try_value(named$breaks, data, environment)
  x <- try_value(named$x, data, environment)
  if (!is.numeric(x) || !is.numeric(count) || length(count) != 1) {
    return(call)
  }
  ends <- range(x, na.rm = TRUE)
  breaks <- seq(ends[[1]], ends[[2]], length.out = as.integer(count + 1))
  named$breaks <- replace(breaks, c(1, length(breaks)), ends + c(-1, 1) * diff(ends) / 1000)
  named
}

# The expression with its value in the data in place of each summary.
with_fixed_summaries <- function(expression, data, environment) {
  whole <- if (is.call(expression)) try_value(expression, data, environment)
  if (NROW(whole) < 2) {
    return(expression)
  }
  columns <- columns_behind(expression, NROW(whole), data, environment)
  fix_inside <- function(call) {
    if (called_name(call) %in% quoting_functions) {
      return(call)
    }
    if (called_name(call) == "cut") call <- with_fixed_breaks(call, data, environment)
    for (place in which(vapply(as.list(call), is.call, logical(1)))) {
      if (reads_values(call[[place]], columns)) call[[place]] <- fix(call[[place]])
    }
    call
  }
  fix <- function(call) {
    value <- try_value(call, data, environment)
    if (is_summary(value, call, columns, NROW(whole), environment)) {
      return(value)
    }
    # R does this only for the outermost call, and so not in I(scale(x)^2).
    fix_inside(tryCatch(stats::makepredictcall(value, call), error = function(error) call))
  }
  fixed <- fix_inside(expression)
  # A function may evaluate its arguments elsewhere than in the data.
  if (same_values(try_value(fixed, data, environment), whole)) fixed else expression
}

same_values <- function(one, other) isTRUE(all.equal(as.vector(one), as.vector(other)))

# Whether a row's value changes with the rows beside it, as that of rank(x) or ave(x, g) does.
needs_other_rows <- function(expression, data, environment) {
  if (!is.call(expression) || length(calls_to(expression, c(lag_names, other_shifts)))) {
    return(FALSE)
  }
  whole <- try_value(expression, data, environment)
  count <- NROW(whole)
  columns <- columns_behind(expression, count, data, environment)
  differs_in <- function(rows) {
    part <- try_value(expression, in_rows(columns, rows), environment)
    NROW(part) == length(rows) && !same_values(part, in_rows(list(whole), rows)[[1]])
  }
  some <- min(count, most_rows_compared)
  count > 1 && any(vapply(list(seq(1, some, 2), seq_len(some %/% 2), count), differs_in, TRUE))
}

# A model frame whose terms give new rows the fit's summaries, and name what they cannot so give.
frame_for_new_rows <- function(frame, data, offset = NULL) {
  terms <- attr(frame, "terms")
  home <- environment(terms)
  fixed <- lapply(as.list(attr(terms, "predvars"))[-1], with_fixed_summaries, data, home)
  attr(terms, "predvars") <- as.call(c(quote(list), fixed))
  written <- c(as.list(attr(terms, "variables"))[-1], offset)
  moving <- vapply(c(fixed, offset), needs_other_rows, logical(1), data, home)
  moving[attr(terms, "response")] <- FALSE
  if (any(moving)) attr(terms, "need_other_rows") <- vapply(written[moving], deparse1, "")
  attr(frame, "terms") <- terms
  frame
}

warn_of_other_rows <- function(terms) {
  if (length(names <- attr(terms, "need_other_rows"))) {
    warn(
      "whole_column",
      paste0(
        "A row's value of ", quoted(names), " depends on the other rows. Here it is computed from ",
        "the new rows alone, so the result is wrong unless they are all the rows of the fit."
      ),
      "Compute it as a column of the data, and fit again.", names
    )
  }
}
