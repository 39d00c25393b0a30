# What the survival package's formulas say: a Surv() response, and terms that are no predictors.

plain_response <- function(response) {
  if (!inherits(response, "Surv")) {
    return(response)
  }
  times <- unclass(response)
  if (attr(response, "type") != "interval") {
    return(times[, "time"])
  }
  ifelse(times[, "status"] == 3, (times[, "time1"] + times[, "time2"]) / 2, times[, "time1"])
}

# In a column that never says "none", a blank does. In one that does, a blank is a missing value.
with_blanks_read <- function(sides) {
  if (!is.character(sides) && !is.factor(sides)) {
    return(sides)
  }
  words <- tolower(trimws(sides))
  replace(words, words %in% c("", NA), if ("none" %in% words) NA else "none")
}

# The options that go by row, with the sides or the bounds that a Surv() response has.
with_censoring <- function(by_row, response) {
  if (!inherits(response, "Surv")) {
    return(by_row)
  }
  if (!is.null(by_row[["censored"]])) {
    refuse("Surv() already says which rows are censored. Leave out censored.")
  }
  type <- attr(response, "type")
  times <- unclass(response)
  status <- times[, "status"]
  if (type %in% c("left", "right")) {
    return(c(by_row, list(censored = ifelse(status == 1, "none", type))))
  }
  if (type != "interval") {
    refuse(
      "Surv() of type '", type, "' is not supported: only right, left and interval censoring are."
    )
  }
  # The status is 0 if right-censored, 1 if seen, 2 if left-censored, and 3 for an interval.
  upper <- ifelse(status == 3, times[, "time2"], times[, "time1"])
  lower <- replace(times[, "time1"], status == 2, -Inf)
  c(by_row, list(lower = unname(lower), upper = unname(replace(upper, status == 0, Inf))))
}

# The formula with log(time) for Surv(log(time), event), where others look for a transformation.
without_surv <- function(formula) {
  if (called_name(formula[[2]]) == "Surv") {
    parts <- match.call(function(time, time2, event, type, origin) NULL, formula[[2]])
    time <- parts[["time"]]
    formula[[2]] <- if (is.null(parts[["origin"]])) time else call("-", time, parts[["origin"]])
  }
  formula
}

frailty_advice <- paste(
  "Only a gaussian frailty whose variance is learned is offered. Add the group term (1 | g),",
  "which is that."
)
survival_advice <- c(
  cluster = "Add cluster(g) as a term of its own, with one column, or give cluster = ~ g.",
  strata = paste(
    "For an error scale in each stratum, add strata(g) as a term of its own, or give",
    "scale = ~ factor(g). For a line in each, write x * factor(g)."
  ),
  frailty = frailty_advice, frailty.gaussian = frailty_advice, frailty.gamma = frailty_advice,
  frailty.t = frailty_advice,
  pspline = "Its penalty would be lost. For a smooth curve, write s(x).",
  ridge = "Its penalty would be lost. Add the terms plainly, and give prior = sph_ridge(sd = ).",
  tt = "It belongs to the Cox model. This is a model of the time itself, as survreg() fits."
)

# A function of the user's own, or of another package that is named, may share one of those names.
is_survival_term <- function(term, environment) {
  if (!called_name(term) %in% names(survival_advice)) {
    return(FALSE)
  }
  if (is.call(term[[1]])) {
    return(identical(term[[1]][[2]], quote(survival)))
  }
  found <- get0(called_name(term), environment, mode = "function")
  is.null(found) || isNamespace(environment(found))
}

# The terms that a right side adds, and the side without some of them, or NULL if none is left.
added_terms <- function(side) {
  switch(if (length(side) == 3) operator_of(side) else "",
    "+" = c(added_terms(side[[2]]), added_terms(side[[3]])),
    "-" = added_terms(side[[2]]),
    list(side)
  )
}

without_terms <- function(side, terms) {
  if (length(side) != 3 || !operator_of(side) %in% c("+", "-")) {
    return(if (!any(vapply(terms, identical, logical(1), side))) side)
  }
  left <- without_terms(side[[2]], terms)
  if (operator_of(side) == "-") {
    return(call("-", if (is.null(left)) 1 else left, side[[3]]))
  }
  sum_of(c(left, without_terms(side[[3]], terms)))
}

sum_of <- function(terms) Reduce(function(left, right) call("+", left, right), terms)

# Whether one of this package's options or group terms means the same.
has_equal <- function(term) {
  name <- called_name(term)
  if (name %in% c("cluster", "strata")) {
    return(is.null(names(term)) && (length(term) == 2 || (name == "strata" && length(term) > 2)))
  }
  if (!name %in% c("frailty", "frailty.gaussian")) {
    return(FALSE)
  }
  parts <- frailty_arguments(term)
  law <- c(parts[["distribution"]], if (name == "frailty") "gamma" else "gaussian")[[1]]
  is.character(law) && identical(pmatch(law, c("gamma", "gaussian")), 2L) &&
    all(names(parts) %in% c("x", "distribution", "sparse"))
}

frailty_arguments <- function(term) {
  as.list(match.call(function(x, distribution, ...) NULL, term))[-1]
}

frailty_bars <- function(terms) {
  frailties <- Filter(function(term) startsWith(called_name(term), "frailty"), terms)
  lapply(frailties, function(term) bquote((1 | .(frailty_arguments(term)[["x"]]))))
}

refuse_survival_terms <- function(side, environment, allowed = NULL) {
  for (term in calls_to(side, setdiff(names(survival_advice), allowed))) {
    if (is_survival_term(term, environment)) {
      refuse(deparse1(term), " is not supported as written. ", survival_advice[[called_name(term)]])
    }
  }
}

# The `formula` without those `terms`, and the `options` that they stand for.
split_survival_terms <- function(formula, data, options) {
  home <- environment(formula)
  honoured <- function(term) is_survival_term(term, home) && has_equal(term)
  terms <- unique(Filter(honoured, added_terms(formula[[3]])))
  if (length(terms)) {
    rest <- without_terms(formula[[3]], terms)
    formula[[3]] <- sum_of(c(if (is.null(rest)) 1 else rest, frailty_bars(terms)))
  }
  refuse_survival_terms(formula[[3]], home)
  arguments_of <- function(name) {
    unlist(lapply(Filter(function(term) called_name(term) == name, terms), function(term) {
      as.list(term)[-1]
    }))
  }
  implied <- list()
  implied$cluster <- cluster_of_terms(arguments_of("cluster"), options[["cluster"]], data, home)
  implied$scale <- scale_of_strata(arguments_of("strata"), options[["scale"]], home)
  list(formula = formula, terms = if (length(terms)) terms, options = implied)
}

cluster_of_terms <- function(columns, given, data, environment) {
  if (!length(columns)) {
    return(NULL)
  }
  if (!is.null(given)) refuse("The formula has cluster(), so leave out the argument cluster.")
  is_column <- function(column) is.name(column) && reads_from(column, data)
  if (is.data.frame(data) && all(vapply(columns, is_column, logical(1)))) {
    return(stats::as.formula(call("~", sum_of(columns)), environment))
  }
  lapply(columns, eval, data, environment)
}

# As in survreg(), every combination of the columns has its own scale.
scale_of_strata <- function(columns, given, environment) {
  if (!length(columns)) {
    return(NULL)
  }
  if (!identical(given, "auto") && !identical(given, "sample")) {
    refuse(
      "strata() gives each stratum its own error scale, so it does not go with the argument ",
      "scale. Leave one out, or write both as scale = ~ factor(g) + x."
    )
  }
  strata <- as.call(c(if (length(columns) == 1) quote(factor) else quote(interaction), columns))
  stats::as.formula(call("~", strata), environment)
}

# The formula as it was written, from which update() can add and drop those terms.
with_survival_terms <- function(formula, terms) {
  if (length(terms)) {
    formula[[3]] <- sum_of(c(without_terms(formula[[3]], frailty_bars(terms)), terms))
  }
  formula
}
