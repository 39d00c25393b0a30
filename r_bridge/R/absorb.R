# Absorbed factors. Their labels ride in the model frame, in columns named "(absorbed) NAME".

absorbed_mark <- "(absorbed) "

# The columns of each factor, from ~ unit + state:year or c("unit", "state:year").
absorbed_factors <- function(absorb) {
  if (inherits(absorb, "formula") && length(absorb) == 2) {
    return(unlist(lapply(added_terms(absorb[[2]]), groupings_of, "absorb"), recursive = FALSE))
  }
  if (!is.null(absorb) && !is.character(absorb)) {
    refuse("absorb must name columns, as in ~ unit + year.")
  }
  lapply(strsplit(as.character(unlist(strsplit(as.character(absorb), "+", TRUE))), ":"), trimws)
}

absorbed_labels <- function(names, data, environment = emptyenv()) {
  read <- function(name) {
    values <- if (name %in% names(data)) data[[name]] else get0(name, environment)
    if (!is.atomic(values) || is.null(values)) {
      refuse("The data have no column ", quoted(name), ", whose effects are absorbed.")
    }
    plain_column(values, label = TRUE)
  }
  stats::setNames(lapply(names, read), sprintf("%s%s", absorbed_mark, names))
}

# A variable for the model frame, which is NA where a row lacks a label.
complete_in_absorbed <- function(labels, lacks_series, formula) {
  if (!length(labels)) {
    return(NULL)
  }
  if (lacks_series && has_own_lags(formula)) {
    refuse("lag() and diff() with absorb need series, to keep the units apart.")
  }
  ifelse(do.call(stats::complete.cases, unname(labels)), 1, NA)
}

absorbed_in <- function(frame) {
  substring(names(frame)[startsWith(names(frame), absorbed_mark)], nchar(absorbed_mark) + 1)
}

absorbed_for_python <- function(frame) {
  send <- function(name) column_for_python(frame[[paste0(absorbed_mark, name)]])
  if (length(names <- absorbed_in(frame))) sapply(names, send, simplify = FALSE)
}

has_absorbed <- function(object) !made_in_python(object) && length(absorbed_in(object$model)) > 0

# A model matrix without the columns that absorbed effects leave out.
fitted_columns <- function(x, object) {
  kept <- colnames(x) %in% names(object$coefficients)
  if (all(kept) || !has_absorbed(object)) {
    return(x)
  }
  structure(x[, kept, drop = FALSE], assign = attr(x, "assign")[kept])
}
