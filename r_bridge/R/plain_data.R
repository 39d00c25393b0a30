# Tables and columns of other packages' classes, as the plain ones that read.csv() would give.

# R writes a number with 15 digits, so longer ids would fall together as a factor's levels.
longest_exact_id <- 1e15
labelling_functions <- c(
  "factor", "as.factor", "ordered", "as.character", "interaction", "paste", "paste0", "cluster",
  "strata", "frailty", "frailty.gaussian"
)

is_integer64 <- function(values) inherits(values, "integer64")

has_integer64 <- function(values) {
  is_integer64(values) || (is.list(values) && any(vapply(values, is_integer64, logical(1))))
}

# An integer64 keeps its bits in a double, which R and Python would read as another number.
# As a `label`, one that is too long for a number becomes a factor.
plain_column <- function(values, label = FALSE) {
  if (inherits(values, "haven_labelled")) {
    return(unlabelled(values))
  }
  if (!is_integer64(values)) {
    return(values)
  }
  if (!requireNamespace("bit64", quietly = TRUE)) {
    refuse("A column is of class integer64, which only the package bit64 can read. Install it.")
  }
  text <- as.character(values)
  numbers <- as.double(text)
  if (!label || !any(abs(numbers) >= longest_exact_id, na.rm = TRUE)) {
    return(numbers)
  }
  factor(text, unique(text[order(numbers, text, na.last = NA)]))
}

# Such a column refuses to be mixed with others. SPSS's codes for missing are NA only to is.na().
unlabelled <- function(values) replace(as.vector(unclass(values)), is.na(values), NA)

# The variables that an expression computes with, and those that it takes as labels.
roles_in <- function(expression) {
  if (!is.call(expression)) {
    return(list(numbers = all.vars(expression)))
  }
  parts <- as.list(unclass(expression))[-1]
  if (operator_of(expression) == "~") parts <- c(rev(parts)[-1], added_terms(rev(parts)[[1]]))
  labels <- if (called_name(expression) %in% labelling_functions) seq_along(parts)
  if (is_bar(expression)) labels <- 2
  if (operator_of(expression) == "$") parts <- parts[2]
  inner <- lapply(parts[setdiff(seq_along(parts), labels)], roles_in)
  list(
    numbers = unlist(lapply(inner, `[[`, "numbers")),
    labels = c(unlist(lapply(parts[labels], all.vars)), unlist(lapply(inner, `[[`, "labels")))
  )
}

# The same for a whole model. An argument may give its column's name as text.
column_roles <- function(formula, call, scale = NULL, cluster = NULL) {
  as_expression <- function(given) {
    if (is.character(given) && length(given) == 1) as.name(given) else given
  }
  if (is_scale_formula(scale)) scale <- stats::as.formula(scale)
  numbers <- lapply(as.list(call)[c("weights", "offset", "se", "time")], as_expression)
  roles <- roles_in(as.call(c(quote(list), formula, scale, unname(numbers))))
  if (inherits(cluster, "formula")) cluster <- all.vars(cluster)
  if (!is.character(cluster)) cluster <- NULL
  roles$labels <- c(roles$labels, all.vars(as_expression(call[["series"]])), cluster)
  roles
}

plain_variable <- function(values, name, roles) {
  if (is.list(values) && has_integer64(values)) {
    return(`attributes<-`(plain_data(values, roles), attributes(values)))
  }
  is_label <- name %in% roles$labels
  is_number <- any(c(name, if (!is_label) ".") %in% roles$numbers)
  plain <- plain_column(values, is_label || !is_number)
  if (is_number && is.factor(plain) != is.factor(values)) {
    refuse(
      quoted(name), " is used both as a number and as a label, and has too many digits to be ",
      "both. Add a column as.numeric(", name, ") for the number."
    )
  }
  plain
}

# A table's own class may index in ways of its own, as that of metafor::escalc() does.
plain_data <- function(data, roles) {
  if (!is.list(data) || is.null(names(data))) {
    return(data)
  }
  columns <- Map(plain_variable, unclass(data), names(data), list(roles))
  if (!is.data.frame(data)) {
    return(columns)
  }
  structure(
    columns,
    row.names = .row_names_info(data, 0L), na.action = attr(data, "na.action"), class = "data.frame"
  )
}

plain_newdata <- function(object, newdata) {
  roles <- if (!has_integer64(newdata)) {
    list()
  } else if (made_in_python(object)) {
    list(numbers = ".", labels = unlist(strsplit(ask_about(object, "facts")$groupings, ":")))
  } else {
    column_roles(model_formula(object), object$call, object[["scale"]]$terms)
  }
  plain_data(newdata, roles)
}

# The formula, in an environment that reads the workspace's integer64 columns as plain ones. It
# holds no copies, which update() would find in place of data that have changed.
with_plain_workspace <- function(formula, names, roles) {
  home <- environment(formula)
  is_found <- function(name) tryCatch(has_integer64(get0(name, home)), error = function(e) FALSE)
  names <- Filter(is_found, unique(names))
  if (length(names)) environment(formula) <- new.env(parent = home)
  for (name in names) {
    makeActiveBinding(name, plain_reader(name, home, roles), environment(formula))
  }
  formula
}

# Saved fits call plain_variable() from here, so its name and arguments must stay.
plain_reader <- function(name, home, roles) {
  force(list(name, home, roles))
  function() plain_variable(get0(name, home), name, roles)
}

# The `formula`, `data`, `scale` and `call` of a fit, such that they give only plain columns.
plain_inputs <- function(call, formula, data, options) {
  scale <- options[["scale"]]
  roles <- column_roles(formula, call, scale, options[["cluster"]])
  # Only bit64 compares long ids exactly.
  if (is.list(data) && has_integer64(as.list(data)[all.vars(call[["subset"]])])) {
    call$subset <- eval(call[["subset"]], data, environment(formula))
  }
  arguments <- as.list(call)[c("weights", "offset", by_row_names)]
  outside <- setdiff(c(unlist(roles), unlist(lapply(c(formula, arguments), all.vars))), names(data))
  if (inherits(scale, "formula")) scale <- with_plain_workspace(scale, all.vars(scale), roles)
  list(
    call = call, formula = with_plain_workspace(formula, outside, roles),
    data = plain_data(data, roles), scale = scale
  )
}
