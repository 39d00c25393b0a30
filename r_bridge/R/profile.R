# Rows in which one predictor varies and the others are held typical, for the plot of the line.
# sph_stan/design/profile.py does the same for a formula that Python applied.

line_profile <- function(object, wanted) {
  if (length(wanted) > 1) {
    refuse("The 'line' plot takes one predictor in terms; got ", length(wanted), ".")
  }
  shown <- ask_about(object, "line_rows")
  predictors <- predictors_of(object, shown)
  name <- predictor_named(predictors, wanted)
  own <- Filter(function(predictor) name %in% predictor$sources, predictors)
  design_at <- function(varying) typical_design(object, predictors, varying, shown$measured)
  x <- design_at(lapply(own, `[[`, "values"))
  raw <- raw_column(own, name, shown$measured)
  if (!is.null(raw)) {
    grid <- seq(min(raw[shown$sound]), max(raw[shown$sound]), length.out = 101)
    on_grid <- lapply(own, function(predictor) predictor$compute(name, grid))
    if (all(vapply(on_grid, function(v) is.numeric(v) && all(is.finite(v)), logical(1)))) {
      return(list(name = name, values = I(raw), x = x, grid = grid, grid_x = design_at(on_grid)))
    }
  }
  lead <- if (is.null(raw)) own[[1]]$values else raw
  levels <- if (is.factor(lead)) I(levels(lead))
  if (NCOL(lead) > 1 || (length(levels) && length(own) > 1)) {
    refuse("The fit keeps no values of ", quoted(name), ". Draw the line from predict().")
  }
  values <- as.double(lead) - is.factor(lead)
  grid <- sort(unique(values[shown$sound | is.factor(lead)]))
  list(
    name = if (is.null(raw)) names(own)[[1]] else name, values = I(values), x = x, grid = I(grid),
    grid_x = x[match(grid, values), , drop = FALSE], levels = levels
  )
}

# For each variable of the right side: its values, the columns that it is made from, and how.
predictors_of <- function(object, shown) {
  terms <- object$terms
  if (!length(attr(terms, "term.labels"))) {
    refuse("The 'line' plot needs a predictor, and the fit has none.")
  }
  frame <- object$model[which(object$used)[shown$rows], , drop = FALSE]
  places <- which(rowSums(attr(terms, "factors")) > 0)
  is_constant <- function(name) {
    found <- get0(name, environment(terms))
    !name %in% names(frame) && is.atomic(found) && length(found) &&
      NROW(found) < nrow(object$model)
  }
  describe <- function(place) {
    call <- attr(terms, "predvars")[[place + 1]]
    values <- frame[[place]]
    if (is.logical(values)) values <- factor(values, c(FALSE, TRUE))
    if (is.character(values)) values <- factor(values, object$xlevels[[names(frame)[[place]]]])
    used <- all.vars(attr(terms, "variables")[[place + 1]])
    # The first is the data's own, even if the workspace has a namesake.
    sources <- c(used[1], Filter(Negate(is_constant), used[-1]))
    compute <- function(name, column) {
      given <- stats::setNames(list(column), name)
      tryCatch(suppressWarnings(eval(call, given, environment(terms))), error = function(e) NULL)
    }
    list(values = values, sources = sources, compute = compute)
  }
  stats::setNames(lapply(places, describe), names(frame)[places])
}

# The column that is meant, by its own name or that of a variable made from it.
predictor_named <- function(predictors, wanted) {
  sources <- lapply(predictors, `[[`, "sources")
  known <- unique(c(unlist(sources), names(predictors)))
  if (is.null(wanted)) wanted <- names(predictors)[[1]]
  if (!wanted %in% known) {
    refuse("The fit has no predictor ", quoted(wanted), ". It has ", quoted(known), ".")
  }
  name <- if (wanted %in% unlist(sources)) as.vector(wanted) else sources[[wanted]][[1]]
  tied <- Filter(function(columns) name %in% columns && length(columns) > 1, sources)
  stands_alone <- identical(names(tied), as.vector(wanted)) &&
    sum(unlist(sources) %in% tied[[1]]) == length(tied[[1]])
  if (length(tied) && !stands_alone) {
    refuse(
      quoted(name), " is also part of ", quoted(names(tied)), ", which the 'line' plot cannot ",
      "compute anew. Draw the line from predict() instead."
    )
  }
  name
}

# The table's numeric column, if the fit has one that gives all of the variables `own`.
raw_column <- function(own, name, measured) {
  plain <- own[[name]]$values
  if (is.numeric(plain) && NCOL(plain) == 1) {
    return(as.double(plain))
  }
  numeric <- Filter(function(predictor) is.numeric(predictor$values), own)
  gives_all <- function(column) {
    all(vapply(numeric, function(predictor) {
      isTRUE(all.equal(as.vector(predictor$compute(name, column)), as.vector(predictor$values)))
    }, logical(1)))
  }
  if (length(numeric)) Find(gives_all, lapply(seq_len(ncol(measured)), function(j) measured[, j]))
}

# One at the median, or in the commonest level. It serves all variables made from one column.
typical_row <- function(together, measured) {
  lead <- together[[1]]$values
  if (is.factor(lead)) {
    return(match(which.max(tabulate(lead)), as.integer(lead)))
  }
  sources <- together[[1]]$sources
  measure <- if (length(sources) == 1) raw_column(together, sources, measured)
  if (is.null(measure)) measure <- as.matrix(unclass(lead))[, 1]
  order(measure)[[(length(measure) + 1) %/% 2]]
}

typical_design <- function(object, predictors, varying, measured) {
  count <- NROW(varying[[1]])
  frame <- object$model[rep(1, count), , drop = FALSE]
  held <- predictors[setdiff(names(predictors), names(varying))]
  columns <- vapply(held, function(predictor) toString(predictor$sources), "")
  for (together in split(held, columns)) {
    rows <- rep(typical_row(together, measured), count)
    for (name in names(together)) {
      values <- together[[name]]$values
      frame[[name]] <- if (is.matrix(values)) values[rows, , drop = FALSE] else values[rows]
    }
  }
  for (name in names(varying)) frame[[name]] <- varying[[name]]
  x <- stats::model.matrix(object$terms, frame, object$contrasts)
  unname(x[, attr(x, "assign") != 0, drop = FALSE])
}
