# What a fit takes from its table besides the model matrix: a scale formula's columns, the
# variables that leverage is measured on, and labels of clusters.

is_scale_formula <- function(scale) {
  inherits(scale, "formula") || (is.character(scale) && length(scale) == 1 && grepl("~", scale))
}

# NULL unless `scale` is a formula with terms.
scale_formula <- function(scale, formula) {
  if (!is_scale_formula(scale)) {
    return(NULL)
  }
  scale <- stats::as.formula(scale, environment(formula))
  if (length(scale) != 2) refuse("scale must be a formula with no response, such as ~ x.")
  refuse_misplaced_bars(scale[[2]])
  refuse_survival_terms(scale[[2]], environment(scale), allowed = "strata")
  used <- all.vars(scale)
  if ("." %in% used) refuse("Name the terms of scale: '.' is not supported there.")
  if (any(used %in% setdiff(all.vars(formula[[2]]), all.vars(formula[[3]])))) {
    refuse("scale uses the response, which it is meant to describe.")
  }
  terms <- stats::terms(scale)
  if (!attr(terms, "intercept")) refuse("scale must keep its intercept, which is sigma itself.")
  if (length(attr(terms, "offset"))) refuse("scale cannot have an offset. Use weights.")
  if (length(used)) scale
}

# The model matrix of a one-sided formula's frame in the rows used, and how to make it anew.
columns_of_frame <- function(frame, positions) {
  terms <- attr(frame, "terms")
  frame <- droplevels(frame[positions, , drop = FALSE])
  attr(frame, "terms") <- terms
  x <- stats::model.matrix(terms, frame)
  list(
    terms = terms, xlevels = stats::.getXlevels(terms, frame), contrasts = attr(x, "contrasts"),
    x = x
  )
}

# NULL if `newdata` lacks their variables.
new_columns <- function(made, newdata) {
  variables <- as.list(attr(made$terms, "variables"))[-1]
  if (is.null(made) || !all(vapply(variables, reads_from, logical(1), newdata))) {
    return(NULL)
  }
  warn_of_other_rows(made$terms)
  frame <- stats::model.frame(made$terms, newdata, na.action = stats::na.pass, xlev = made$xlevels)
  stats::model.matrix(made$terms, frame, made$contrasts)
}

scale_design <- function(frame, data, positions) {
  frame <- with_smooth_columns(frame[positions, , drop = FALSE], data, positions)
  made <- columns_of_frame(frame, seq_along(positions))
  made$x <- made$x[, -1, drop = FALSE]
  made$smooths <- attr(frame, "smooths")
  made
}

# Only a prediction interval needs these.
new_scale_columns <- function(scale, newdata) new_columns(scale, newdata)[, -1, drop = FALSE]

# The formula's numeric variables, among which Python chooses those to measure leverage on.
numeric_variables <- function(frame, table) {
  terms <- attr(frame, "terms")
  if (!length(attr(terms, "term.labels"))) {
    return(NULL)
  }
  is_number <- function(value) is.numeric(unclass(value)) && is.null(levels(value))
  places <- which(rowSums(attr(terms, "factors")) > 0)
  places <- places[vapply(frame[places], is_number, logical(1))]
  expressions <- as.list(attr(terms, "variables"))[-1][places]
  uses <- lapply(expressions, variables_of)
  values <- unname(lapply(frame[places], unclass))
  list(
    names = I(names(frame)[places]), widths = I(vapply(values, NCOL, numeric(1))),
    values = unname(do.call(cbind, c(list(matrix(0, nrow(frame), 0)), values))),
    uses = lapply(if (is.null(table)) uses else lapply(uses, intersect, names(table)), I),
    computed = I(!vapply(expressions, is.name, logical(1)))
  )
}

# The numeric columns that reach the model through a function, which would hide a code for missing.
source_columns <- function(frame, table) {
  expressions <- as.list(attr(attr(frame, "terms"), "variables"))[-1]
  is_numeric <- vapply(frame[seq_along(expressions)], is.numeric, logical(1))
  is_cut <- vapply(expressions, called_name, "") == "cut"
  computed <- Filter(Negate(is.name), expressions[is_numeric | is_cut])
  used <- intersect(unlist(lapply(computed, variables_of)), names(table))
  columns <- Filter(function(v) is.numeric(v) && is.null(dim(v)), as.list(table[used]))
  if (length(columns)) lapply(Filter(Negate(anyNA), columns), function(v) I(as.double(v)))
}

# The columns that hold anything but measurements, which Python reads as labels.
cluster_columns <- function(table) {
  is_label <- function(column) {
    is.atomic(column) && NCOL(column) == 1 &&
      (!is.numeric(column) || all(column == round(column), na.rm = TRUE))
  }
  columns <- Filter(is_label, as.list(table)[nzchar(names(table)) & !duplicated(names(table))])
  # Only text that repeats is worth sending, for Python to compare its spellings.
  as_sent <- function(column) {
    found <- unique(as.character(if (is.character(column) || is.factor(column)) column))
    repeats <- length(found) > 1 && 2 * length(found) <= length(column)
    column_for_python(if (repeats) factor(column, found) else label_codes(column))
  }
  if (length(columns)) lapply(columns[seq_len(min(length(columns), 200))], as_sent)
}

label_codes <- function(values) I(match(values, unique(values[!is.na(values)])))

# `cluster` as Python takes it: names of columns that the fit keeps, or codes for the rows used.
cluster_for_python <- function(object, cluster) {
  if (is.null(cluster)) {
    return(NULL)
  }
  if (inherits(cluster, "formula")) {
    names <- all.vars(cluster)
    terms <- gsub("`", "", attr(stats::terms(cluster, allowDotAsName = TRUE), "term.labels"))
    if (length(cluster) != 2 || !setequal(terms, names)) {
      refuse("cluster must name one or two columns, as in ~ firm or ~ firm + year.")
    }
    return(I(names))
  }
  if (is.character(cluster) && length(cluster) <= 2) {
    return(I(unname(cluster)))
  }
  if (is.matrix(cluster)) cluster <- as.data.frame(cluster)
  unname(lapply(if (is.list(cluster)) cluster else list(cluster), codes_for_rows_used, object))
}

codes_for_rows_used <- function(values, object) {
  values <- plain_column(values, label = TRUE)
  if (length(values) != length(object$used) && !made_in_python(object)) {
    if (!isTRUE(length(values) == object[["table_rows"]])) {
      refuse("cluster has ", length(values), " values, but the fit has ", object$nobs, " rows.")
    }
    values <- values[object$positions]
  }
  if (!made_in_python(object)) values <- values[object$used]
  if (is.character(values) || is.factor(values)) I(as.character(values)) else label_codes(values)
}

# The same before there is a fit, for every row of the frame.
cluster_for_fit <- function(design, cluster) {
  used <- rep(TRUE, nrow(design$frame))
  rows <- list(format = object_format, used = used, nobs = sum(used))
  fit <- structure(c(rows, design[c("table_rows", "positions")]), class = "sph_lm")
  cluster_for_python(fit, cluster)
}
