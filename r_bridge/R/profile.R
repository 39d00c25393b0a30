# The variables of a fit's rows, and rows in which one of them varies and the others are typical.
# sph_stan/design/profile.py does the same for a formula that Python applied.

most_curves <- 8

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

# The row at the median, or one of the commonest level.
typical_row <- function(values, levelled) {
  if (levelled) {
    return(match(names(which.max(table(values))), as.character(values)))
  }
  order(as.matrix(unclass(values))[, 1])[[(NROW(values) + 1) %/% 2]]
}

# A value for each curve, and each row's nearest. A measurement has its 10%, 50% and 90% points.
curves_of <- function(values, levelled, by) {
  sides <- sort(unique(values))
  if (length(sides) > most_curves && levelled) {
    refuse(
      "by = ", quoted(by), " has more levels than the ", most_curves, " curves that can be drawn."
    )
  }
  if (length(sides) > most_curves) {
    sides <- unique(sort(values)[ceiling(c(0.1, 0.5, 0.9) * length(values))])
  }
  distance <- function() abs(outer(as.double(values), as.double(sides), "-"))
  list(sides = sides, of = if (levelled) match(values, sides) else max.col(-distance(), "first"))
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
  if (identical(name, by)) {
    refuse("by must be another predictor than the one that the line is along.")
  }
  levelled <- function(name) has_levels(object, predictors, name)
  design_at <- function(values, sides) {
    rows <- lapply(names(data), function(other) {
      data[rep(typical_row(data[[other]], levelled(other)), length(values)), other, drop = FALSE]
    })
    rows <- do.call(cbind, rows)
    rows[[name]] <- values
    if (!is.null(by)) rows[[by]] <- sides
    frame <- predictors$frame(rows)
    x <- stats::model.matrix(attr(frame, "terms"), frame, object$contrasts)
    unname(x[, attr(x, "assign") != 0, drop = FALSE])
  }
  own <- data[[name]]
  ends <- if (!levelled(name)) range(own[shown$sound], na.rm = TRUE)
  points <- if (levelled(name)) sort(unique(own)) else seq(ends[[1]], ends[[2]], length.out = 101)
  place <- function(values) I(if (levelled(name)) match(values, points) - 1 else as.double(values))
  curves <- if (is.null(by)) {
    list(sides = 0, of = rep(1, length(own)))
  } else {
    curves_of(data[[by]], levelled(by), by)
  }
  list(
    name = name, values = place(own), x = design_at(own, curves$sides[curves$of]),
    grid = place(points),
    grid_x = design_at(rep(points, length(curves$sides)), rep(curves$sides, each = length(points))),
    levels = if (levelled(name)) I(as.character(points)),
    curves = I(
      if (is.null(by)) character() else paste(by, "=", trimws(format(curves$sides, digits = 4)))
    ),
    curve_of = I(curves$of - 1)
  )
}
