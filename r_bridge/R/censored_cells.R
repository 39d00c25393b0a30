# Columns that have cells such as "<0.3" or "5-10". Python reads those, as from a file.

# One such cell in a predictor makes the column text, and lm() would fit it as a factor in silence.
question_text_predictors <- function(frame) {
  for (name in names(Filter(is.character, frame[-1]))) {
    levels <- unique(as.vector(frame[[name]]))
    is_number <- !is.na(suppressWarnings(as.numeric(levels)))
    if (any(is_number) && ask_python("looks_like_numbers", cells = I(as.vector(frame[[name]])))) {
      problem <- paste0(
        quoted(name), " is text that looks like numbers, with values such as ",
        quoted(utils::head(levels[order(is_number)], 3)), ", so each of its ", length(levels),
        " values is a level of a factor."
      )
      advice <- "For a slope, mend any slips and use as.numeric(). For labels, use factor()."
      warn("numbers_as_text", problem, advice, name)
    }
  }
}

# The response's column `name`, its `stated` numbers and their `lower` and `upper` bounds, or NULL.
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
