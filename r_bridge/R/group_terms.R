# lme4's group terms, such as (x | g). sph_stan/formula/groups.py reads them in the same way.

operator_of <- function(side) if (is.call(side)) deparse1(side[[1]]) else ""

is_bar <- function(side) operator_of(side) %in% c("|", "||")

# A right side as its `fixed` part, NULL if none is left, and its `bars`.
split_bars <- function(side) {
  operator <- operator_of(side)
  inner <- side
  while (operator_of(inner) == "(") inner <- inner[[2]]
  if (operator == "(" && is_bar(inner)) {
    return(list(bars = list(inner)))
  }
  if (!operator %in% c("+", "-") || length(side) != 3) {
    refuse_misplaced_bars(side)
    return(list(fixed = side))
  }
  left <- split_bars(side[[2]])
  if (operator == "-") refuse_misplaced_bars(side[[3]])
  right <- split_bars(side[[3]])
  kept <- c(left$fixed, right$fixed)
  fixed <- if (length(kept) == 2 || operator == "-") as.call(c(side[[1]], kept)) else kept[[1]]
  list(fixed = fixed, bars = c(left$bars, right$bars))
}

# model.frame() would read such a bar as a logical "or", and fit another model.
refuse_misplaced_bars <- function(side) {
  operator <- operator_of(side)
  if (is_bar(side)) {
    refuse(
      "The group term ", deparse1(side), " is not supported there. It stands in its own brackets ",
      "and is added to the mean's formula, as in y ~ x + (1 | g). For a logical 'or', write ",
      "I(a | b)."
    )
  }
  structures <- c("ar1", "cs", "diag", "homdiag", "us", "toep", "ou", "exp", "gau", "mat", "rr")
  if (operator %in% structures && any(vapply(side[-1], is_bar, logical(1)))) {
    refuse(
      deparse1(side), " is not supported: a level's effects are either freely correlated, as in ",
      "(x | g), or independent, as in (x || g)."
    )
  }
  if (operator %in% c("+", "-", "*", ":", "/", "^", "(", "%in%")) {
    lapply(side[-1], refuse_misplaced_bars)
  }
}

# By y ~ x | g, fixest means fixed effects, and ivreg instruments.
refuse_bare_bar <- function(formula) {
  refuse(
    "A bar without brackets is not supported. For fixed effects, fit ", deparse1(formula[[2]]),
    " ~ ", deparse1(formula[[3]][[2]]), " with absorb = ~ ", deparse1(formula[[3]][[3]]),
    ". A group term stands in its own brackets, as in y ~ x + (1 | g). ", no_instruments
  )
}

no_instruments <- "Instrumental variables are not supported. Use fixest or ivreg."

# The columns of each grouping. As in lme4, a/b is a and b:a.
groupings_of <- function(side, whole) {
  operator <- operator_of(side)
  if (is.name(side)) {
    return(list(as.character(side)))
  }
  if (operator %in% c("(", "factor", "as.factor") && length(side) == 2) {
    return(groupings_of(side[[2]], whole))
  }
  parts <- if (operator %in% c("/", ":")) lapply(side[-1], groupings_of, whole)
  if (operator == "/") {
    return(c(parts[[1]], lapply(parts[[2]], c, parts[[1]][[length(parts[[1]])]])))
  }
  if (!identical(lengths(parts), c(1L, 1L))) {
    refuse(
      "Grouping by ", deparse1(side), ", in ", whole, ", is not supported. Name a column, a:b or ",
      "a/b. For crossed groups, write (1 | a) + (1 | b)."
    )
  }
  list(unlist(parts))
}

# By grouping: its columns `by`, and a one-sided formula for each term that shares its levels.
group_terms <- function(bars, environment) {
  found <- list()
  for (bar in unique(bars)) {
    whole <- paste0("(", deparse1(bar), ")")
    if (is_bar(bar[[2]])) refuse(whole, " is not supported: a group term has one bar.")
    refuse_misplaced_bars(bar[[2]])
    if (any(c(".", "offset") %in% all.names(bar[[2]]))) {
      refuse(whole, " is not supported: '.' and offset() cannot vary by group.")
    }
    piece <- list(
      formula = stats::as.formula(call("~", bar[[2]]), environment),
      correlated = operator_of(bar) == "|"
    )
    for (by in lapply(groupings_of(bar[[3]], whole), unique)) {
      same <- names(Filter(function(group) setequal(group$by, by), found))
      name <- c(same, paste(by, collapse = ":"))[[1]]
      if (!length(same)) found[[name]] <- list(by = by)
      found[[name]]$pieces <- c(found[[name]]$pieces, list(piece))
    }
  }
  found
}

# The formula without its group terms. Its `.` leaves out their columns.
fixed_formula <- function(formula, fixed, groups, data) {
  formula[[3]] <- if (is.null(fixed)) 1 else fixed
  if (length(groups) && "." %in% all.vars(formula[[3]]) && is.data.frame(data)) {
    others <- data[setdiff(names(data), unlist(lapply(groups, `[[`, "by")))]
    formula <- stats::formula(stats::terms(formula, data = others, simplify = TRUE))
  }
  formula
}

# A formula as its `fixed` formula and its `groups`, and `whole` again with the bars last.
split_formula <- function(formula, data) {
  side <- formula[[3]]
  # lme4 reads y ~ x + 1 | g as (x + 1 | g), which few mean. y ~ 1 | g has one meaning.
  if (is_bar(side) && !identical(side[[2]], 1)) refuse_bare_bar(formula)
  parts <- split_bars(if (is_bar(side) && identical(side[[2]], 1)) call("(", side) else side)
  groups <- group_frames(group_terms(parts$bars, environment(formula)), data)
  fixed <- fixed_formula(formula, parts$fixed, groups, data)
  response <- deparse1(fixed[[2]])
  if (response %in% unlist(lapply(parts$bars, unlagged_variables))) {
    refuse("The response ", quoted(response), " is also in a group term.")
  }
  add_bar <- function(side, bar) call("+", side, call("(", bar))
  formula[[3]] <- Reduce(add_bar, parts$bars, fixed[[3]])
  list(fixed = fixed, groups = groups, whole = formula)
}
