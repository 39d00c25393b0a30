# The fitted object, which is plain R data. Saved objects outlive releases: a change to these
# fields needs a new format number, and code in checked_fit() that reads the old ones.

# Format 1 lacks `scale` and `table_rows`, and its `saved` is a saved fit of format 1.
# `groups` and `whole_formula` are empty or absent unless the formula has group terms.
# Formats 1 and 2 lack `panel`, which is NULL unless the rows are one, and `variables`.
# Before format 4, `terms` never has our own lag() and diff() in its environment.
# Any format may lack `survival_terms`, `row_arguments` and `known_se`. Only a binomial or count
# fit has `response_family` and `dispersion`.
object_format <- 4L

checked_fit <- function(object) {
  if (!inherits(object, "sph_lm") || !is.numeric(object[["format"]])) {
    refuse("Expected a fit made by sph_lm(); got a ", class(object)[[1]], ".")
  }
  if (object$format > object_format) {
    refuse(
      "This fit is in format ", object$format, ", from a newer sphstan. This release reads up to ",
      "format ", object_format, ". Upgrade sphstan."
    )
  }
  object
}

# `reply` is Python's description of the fit, and `origin` says how its rows were made.
new_fit <- function(reply, labels, origin) {
  summary <- new_summary(reply$summary)
  overview <- reply$overview
  overview[c("nobs", "ar")] <- lapply(overview[c("nobs", "ar")], as.integer)
  fields <- list(
    format = object_format,
    coefficients = stats::setNames(reply$coefficients, rownames(summary$coefficients)),
    fitted.values = stats::setNames(reply$fitted, labels),
    residuals = stats::setNames(reply$residuals, labels),
    used = if (is.null(reply$used)) rep(TRUE, length(labels)) else reply$used,
    summary = summary,
    report = reply$report,
    title = reply$title,
    saved = reply$saved
  )
  structure(c(fields, overview, origin), class = "sph_lm")
}

fit_from_design <- function(reply, design, call) {
  frame <- design$frame
  terms <- attr(frame, "terms")
  new_fit(reply, rownames(frame), list(
    call = call,
    terms = terms,
    model = frame,
    xlevels = stats::.getXlevels(terms, frame),
    contrasts = attr(design$x, "contrasts"),
    na.action = attr(frame, "na.action"),
    weights = as.vector(stats::model.weights(frame)),
    offset = as.vector(stats::model.offset(frame)),
    positions = design$positions,
    table_rows = design$table_rows,
    scale = design$scale,
    groups = design[["groups"]],
    panel = design[["panel"]],
    variables = design[["variables"]],
    whole_formula = design[["formula"]],
    survival_terms = design[["survival_terms"]],
    row_arguments = design[["row_arguments"]]
  ))
}

# For sph_stan.r.to_r().
fit_from_python <- function(message) {
  reply <- decode_message(message)
  new_fit(reply, reply$labels, list(python = reply$python))
}

made_in_python <- function(object) !is.null(checked_fit(object)[["python"]])

refuse_python_fit <- function(object, what) {
  if (made_in_python(object)) {
    refuse("This fit was made in Python, so it has no ", what, ". Fit it with sph_lm() instead.")
  }
}

new_summary <- function(reply) {
  as_matrix <- function(table) do.call(cbind, lapply(table$columns, stats::setNames, table$rows))
  structure(
    list(
      coefficients = as_matrix(reply$coefficients),
      parameters = as_matrix(reply$parameters),
      level = reply$level,
      report = reply$report
    ),
    class = "sph_lm_summary"
  )
}
