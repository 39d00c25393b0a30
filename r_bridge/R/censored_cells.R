# A response whose column has cells such as "<0.3" or "5-10". Python reads those, as from a file.

# The column's `name`, its `stated` numbers and their `lower` and `upper` bounds, or else NULL.
censored_cells <- function(formula, data, family) {
  name <- intersect(all.vars(formula[[2]]), names(data))
  if (!is.null(family) || length(name) != 1 || !has_labels(data[[name]])) {
    return(NULL)
  }
  found <- ask_python("censored_cells", cells = I(as.character(data[[name]])))
  if (!is.null(found)) c(list(name = name), found)
}

# The options that go by row, with the bounds of the response as the formula computes it.
with_cell_bounds <- function(by_row, cells, frame, data, positions) {
  if (is.null(cells)) {
    return(by_row)
  }
  if (!is.null(by_row[["censored"]]) || !is.null(by_row[["lower"]])) {
    refuse("The response has censored cells such as '<1', so it takes no other bounds.")
  }
  terms <- attr(frame, "terms")
  response_at <- function(values) {
    data[[cells$name]] <- values
    as.vector(suppressWarnings(eval(attr(terms, "predvars")[[2]], data, environment(terms))))
  }
  step <- 1e-6 * (abs(cells$stated) + diff(range(cells$stated, na.rm = TRUE)))
  rises <- response_at(cells$stated + step) >= response_at(cells$stated)
  # An end at which the response is undefined, as a log is at 0, is open.
  end_at <- function(values, open) {
    end <- response_at(ifelse(is.finite(values), values, cells$stated))
    ifelse(is.finite(values) & is.finite(end), end, ifelse(rises, open, -open))
  }
  ends <- list(end_at(cells$lower, -Inf), end_at(cells$upper, Inf))
  c(by_row, list(lower = do.call(pmin, ends)[positions], upper = do.call(pmax, ends)[positions]))
}
