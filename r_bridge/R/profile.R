# The variables of a fit's rows, and rows in which one of them varies and the others are typical.
# Python chooses those rows, and R applies its formula to them.

# Those that the formula names and that have a value for each row.
kept_variables <- function(formula, data, positions) {
  count <- NROW(suppressWarnings(eval(formula[[2]], data, environment(formula))))
  find <- function(name) {
    value <- if (name %in% names(data)) data[[name]] else get0(name, environment(formula))
    if (!is.atomic(value) || NROW(value) != count) {
      return(NULL)
    }
    if (is.matrix(value)) value[positions, , drop = FALSE] else value[positions]
  }
  found <- Filter(Negate(is.null), sapply(all.vars(formula), find, simplify = FALSE))
  structure(found, row.names = seq_along(positions), class = "data.frame")
}

# Those, and the columns that a `.` stood for, which only the model frame holds.
all_variables <- function(object) {
  data <- object[["variables"]]
  if (!is.null(data)) {
    others <- setdiff(intersect(all.vars(object$terms), names(object$model)), names(data))
    data[others] <- object$model[others]
  }
  data
}

# The `data` that the fixed terms are made from, and a function from such data to their `frame`.
# Where the fit lacks a variable, its model frame's columns serve if none is made from another.
predictors_of <- function(object) {
  terms <- stats::delete.response(object$terms)
  if (!length(attr(terms, "term.labels"))) {
    refuse("The 'line' plot needs a predictor, and the fit has none.")
  }
  places <- which(rowSums(attr(object$terms, "factors")) > 0)
  calls <- stats::setNames(
    as.list(attr(object$terms, "variables"))[places + 1], names(object$model)[places]
  )
  kept <- object[["variables"]]
  if (all(vapply(calls, reads_from, logical(1), kept))) {
    sources <- lapply(calls, function(call) intersect(all.vars(call), names(kept)))
    frame <- function(data) {
      stats::model.frame(terms, data, na.action = stats::na.pass, xlev = object$xlevels)
    }
    return(list(data = kept, sources = sources, frame = frame))
  }
  if (anyDuplicated(vapply(calls, function(call) rev(all.vars(call))[[1]], ""))) {
    refuse("This fit lacks the values of its variables. Fit it again with data, or use predict().")
  }
  frame <- function(data) {
    for (name in names(object$xlevels)) data[[name]] <- factor(data[[name]], object$xlevels[[name]])
    structure(data, terms = object$terms)
  }
  list(data = object$model, sources = as.list(stats::setNames(nm = names(calls))), frame = frame)
}

# The column that is meant, by its own name or that of a variable made from it.
predictor_named <- function(predictors, wanted) {
  known <- unique(c(unlist(predictors$sources), names(predictors$sources)))
  if (length(wanted) != 1 || !wanted %in% known) {
    refuse("The fit has no predictor ", quoted(wanted), ". It has ", quoted(known), ".")
  }
  name <- if (wanted %in% unlist(predictors$sources)) wanted else predictors$sources[[wanted]][[1]]
  if (NCOL(predictors$data[[name]]) > 1) {
    refuse("The fit keeps no values of ", quoted(name), ". Draw the line from predict().")
  }
  as.vector(name)
}

has_levels <- function(object, predictors, name) {
  alone <- names(Filter(function(sources) identical(sources, name), predictors$sources))
  values <- predictors$data[[name]]
  as_factor <- startsWith(alone, "factor(") | startsWith(alone, "as.factor(")
  !is.numeric(unclass(values)) || is.factor(values) ||
    any(as_factor & alone %in% names(object$xlevels))
}

line_profile <- function(object, wanted, by = NULL) {
  if (length(wanted) > 1) {
    refuse("The 'line' plot takes one predictor in terms; got ", length(wanted), ".")
  }
  shown <- ask_about(object, "line_rows")
  predictors <- predictors_of(object)
  warn_of_other_rows(object$terms)
  data <- predictors$data[which(object$used)[shown$rows], , drop = FALSE]
  if (!is.null(by)) by <- predictor_named(predictors, by)
  if (is.null(wanted)) wanted <- c(setdiff(unlist(predictors$sources), by), by)[[1]]
  name <- predictor_named(predictors, wanted)
  factors <- Filter(function(other) has_levels(object, predictors, other), names(data))
  as_key <- function(values) I(as.double(xtfrm(if (is.matrix(values)) values[, 1] else values)))
  chosen <- ask_about(
    object, "line_choice",
    keys = lapply(data, as_key), factors = I(factors), name = name, by = by
  )
  design_at <- function(values, curves) {
    at_row <- function(other, row) data[rep(row + 1, length(values)), other, drop = FALSE]
    rows <- do.call(cbind, unname(Map(at_row, names(data), chosen$typical)))
    rows[[name]] <- values
    if (!is.null(by)) rows[[by]] <- sides[curves]
    frame <- predictors$frame(rows)
    x <- fitted_columns(stats::model.matrix(attr(frame, "terms"), frame, object$contrasts), object)
    unname(x[, attr(x, "assign") != 0, drop = FALSE])
  }
  own <- data[[name]]
  sides <- if (!is.null(by)) data[[by]][chosen$curves + 1]
  points <- if (name %in% factors) own[chosen$levels + 1] else chosen$grid
  if (!name %in% factors) mostattributes(points) <- attributes(unname(own)) # as of dates
  curves <- seq_along(chosen$curves)
  list(
    name = name, values = I(chosen$values), x = design_at(own, chosen$curve_of + 1),
    grid = I(chosen$grid),
    grid_x = design_at(rep(points, length(curves)), rep(curves, each = length(points))),
    levels = if (name %in% factors) I(as.character(points)),
    curves = I(sprintf("%s = %s", by, trimws(format(sides, digits = 4)))),
    curve_of = I(chosen$curve_of)
  )
}
