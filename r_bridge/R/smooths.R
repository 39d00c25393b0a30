#' The smooths of a fit
#'
#' @description
#' `s(x)` in a formula of [sph_lm()], or in its `scale`, is a penalised cubic spline whose
#' wiggliness is learned. It needs no other package. Its arguments are:
#' * `k`: the most degrees of freedom that it may have, plus one. The default is 10.
#' * `by`: a factor, with a curve for each level. Add the factor itself to the formula too.
#' * `bs = "cc"`: a cycle, and `period`: its length. The default period is the variable's range,
#'   and one step more if the values lie on a grid, so that December is not January.
#'
#' `sph_smooths()` gives each curve's effective degrees of freedom, and tests that it is flat.
#' `plot()` draws the curves.
#'
#' @inheritParams sph_lm_methods
#' @param object A fit made by [sph_lm()].
#' @return A data frame with a row for each curve: its `k` and `edf`, and the columns of
#'   [anova.sph_lm()]. Under a selection there is no test, and each has its `inclusion` probability.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(log(Ozone) ~ s(Temp) + Wind, data = airquality, seed = 1)
#' sph_smooths(fit)
#' plot(fit)
#' @export
sph_smooths <- function(object, method = NULL, cluster = NULL) {
  as_data_frame(ask_by_method(object, "smooths", method, cluster))
}

other_smooths <- c("te", "ti", "t2")

# Whether the user has a function of this name, as against a package such as mgcv.
is_users_function <- function(name, environment) {
  found <- get0(name, environment, mode = "function")
  !is.null(found) && !isNamespace(environment(found)) && !isTRUE(attr(found, "sph_smooth"))
}

# It stands for s() until the rows are chosen. It is the variable, or NA where `by` is.
smooth_stand_in <- structure(function(x, ..., by = NULL) {
  if (is.factor(x) || is.character(x) || NCOL(x) != 1) {
    refuse("s() needs one column of numbers. For a factor g, write g or (1 | g).")
  }
  replace(as.double(x), is.na(by), NA)
}, sph_smooth = TRUE)

# The formula with that stand-in in its environment, or as it is if it has no smooth.
with_own_smooths <- function(formula) {
  home <- environment(formula)
  calls <- calls_to(formula, c("s", other_smooths))
  calls <- Filter(function(call) !is_users_function(called_name(call), home), calls)
  added <- added_terms(formula[[length(formula)]])
  for (call in calls) {
    is_added <- any(vapply(added, identical, logical(1), call))
    ask_python(
      "check_smooth",
      written = deparse1(call), name = called_name(call), added = is_added,
      keywords = I(if (is.null(names(call))) character(length(call) - 1) else names(call)[-1])
    )
    if (!is.name(call[[1]])) refuse("Write ", deparse1(call), " as s(), without its package.")
  }
  if (length(calls) && !has_own_smooths(formula)) {
    environment(formula) <- list2env(list(s = smooth_stand_in), parent = home)
  }
  formula
}

has_own_smooths <- function(formula) {
  isTRUE(attr(get0("s", environment(formula), mode = "function"), "sph_smooth"))
}

is_smooth <- function(variable, formula) called_name(variable) == "s" && has_own_smooths(formula)

smoothed_variable <- function(call) {
  call[[1 + match("", c(names(call)[-1], "")[seq_len(length(call) - 1)], nomatch = 1)]]
}

is_cyclic <- function(call, environment) {
  identical(eval(call[["bs"]], environment), "cc") || !is.null(call[["period"]])
}

# The formula without any x that an s(x) spans. An x that is in a product must stay.
without_smoothed_lines <- function(formula, data) {
  if (!has_own_smooths(formula)) {
    return(formula)
  }
  terms <- stats::terms(formula, data = if (is.data.frame(data)) data)
  calls <- Filter(function(call) !is_cyclic(call, environment(formula)), calls_to(formula, "s"))
  pattern <- attr(terms, "factors")
  alone <- rownames(pattern)[rowSums(pattern > 0) == 1 & rownames(pattern) %in% colnames(pattern)]
  is_alone <- function(x) deparse1(x, backtick = TRUE) %in% alone
  spanned <- Filter(is_alone, lapply(calls, smoothed_variable))
  if (!length(spanned)) {
    return(formula)
  }
  last <- length(formula)
  formula[[last]] <- Reduce(function(side, x) call("-", side, x), spanned, formula[[last]])
  stats::formula(stats::terms(formula, data = if (is.data.frame(data)) data, simplify = TRUE))
}

# The rows of anova() for a term of the formula. A smooth has one for each curve.
rows_of_term <- function(term, object, rows) {
  call <- str2lang(term)
  if (!is_smooth(call, object$terms)) {
    return(term)
  }
  name <- paste0("s(", deparse1(smoothed_variable(call), backtick = FALSE), ")")
  by <- paste0(name, ":", deparse1(call[["by"]], backtick = FALSE), "[")
  if (is.null(call[["by"]])) name else rows[startsWith(rows, by)]
}

# Saved fits call this function, so its name and arguments must stay.
smooth_columns <- function(x, by, recipe) {
  if (!is.null(by)) by <- column_for_python(by)
  reply <- ask_python("smooth_columns", recipe = recipe, x = I(as.double(x)), by = by)
  structure(reply$values, dimnames = list(NULL, reply$suffixes))
}

smooth_request <- function(call, x, by, terms) {
  options <- as.list(call)[intersect(names(call), c("k", "bs", "period"))]
  variable <- smoothed_variable(call)
  list(
    variable = deparse1(variable, backtick = FALSE), x = I(x),
    by_name = if (!is.null(by)) deparse1(call[["by"]], backtick = FALSE),
    by = if (!is.null(by)) column_for_python(by),
    options = lapply(options, function(value) plain_value(eval(value, environment(terms)), "s()")),
    has_line = !deparse1(variable, backtick = TRUE) %in% attr(terms, "term.labels")
  )
}

# A model frame with each smooth's columns, learned from its rows, which are the `positions` of
# `data`. Its terms then make the same columns of new rows, and describe them as "smooths".
with_smooth_columns <- function(frame, data, positions) {
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "variables"))[-1]
  places <- which(vapply(variables, is_smooth, logical(1), terms))
  if (!length(places)) {
    return(frame)
  }
  fixed <- as.list(attr(terms, "predvars"))[-1]
  levels_of <- function(call) eval(call[["by"]], data, environment(terms))[positions]
  by <- lapply(fixed[places], levels_of)
  requests <- Map(smooth_request, variables[places], unname(frame[places]), by, list(terms))
  recipes <- ask_python("learn_smooths", requests = requests)
  for (j in seq_along(places)) {
    place <- places[[j]]
    frame[[place]] <- smooth_columns(frame[[place]], by[[j]], recipes[[j]])
    own <- list(smoothed_variable(fixed[[place]]), fixed[[place]][["by"]], recipes[[j]])
    attr(terms, "predvars")[[place + 1]] <- as.call(c(str2lang("sphstan:::smooth_columns"), own))
    attributes(terms)[["dataClasses"]][[place]] <- stats::.MFclass(frame[[place]])
    learned <- list(term = names(frame)[[place]], recipe = recipes[[j]])
    requests[[j]] <- c(requests[[j]][c("x", "by")], learned)
  }
  structure(frame, terms = terms, smooths = requests)
}
