# From a formula and data to a model matrix, by the steps that lm() takes.

# `call` holds the unevaluated subset, weights and offset.
build_design <- function(call, formula, data, na.action, contrasts, options) {
  if (length(formula) != 3) refuse("The formula needs a response, as in y ~ x.")
  refuse_unnamed_family(call)
  options$family <- family_name(options[["family"]])
  operators <- all.names(formula)
  if (sum(operators == "~") > 1 && "|" %in% operators) refuse(no_instruments)
  survey <- if (!missing(data) && is_survey(data)) from_survey(data, call, options[["cluster"]])
  if (!is.null(survey)) {
    call <- survey$call
    data <- survey$data
  }
  inputs <- plain_inputs(call, formula, if (!missing(data)) data, options)
  options$cells <- censored_cells(inputs$formula, inputs$data, options[["family"]])
  if (!is.null(options[["cells"]])) inputs$data[[options$cells$name]] <- options$cells$stated
  survival <- split_survival_terms(inputs$formula, inputs$data, options)
  options$scale <- inputs$scale
  options[names(survival$options)] <- survival$options
  drop_missing <- missing_rule(data, na.action, options[["missing"]])
  design <- plain_design(
    inputs$call, survival$formula, inputs$data, drop_missing, contrasts, options
  )
  if (!is.null(survey$cluster)) survival$options$cluster <- survey$cluster
  c(design, list(survival_terms = survival$terms, implied_options = survival$options))
}

# The same for plain columns, and a formula whose terms are all predictors or group terms.
plain_design <- function(call, formula, given, drop_missing, contrasts, options) {
  expressions <- by_row_expressions(call, given, environment(formula))
  expressions <- lapply(expressions, with_fixed_summaries, given, environment(formula))
  by_row <- by_row_values(expressions, given, environment(formula))
  by_row$drawn <- units_drawn(by_row, options[["cluster"]], given)
  formula <- with_own_lags(with_own_smooths(formula), given, expressions[names(by_row)])
  parts <- split_formula(formula, given)
  formula <- without_smoothed_lines(parts$fixed, given)
  groups <- parts$groups
  arguments <- row_arguments(call, expressions, given, environment(formula))

  # An extra variable follows each row through subset and na.action, to show where the gaps are.
  last_position <- missing_in <- NULL
  frame_call <- call[c(1, match(c("subset", "weights", "offset"), names(call), 0))]
  frame_call[[1]] <- quote(stats::model.frame)
  frame_call$formula <- formula
  if (!is.null(given)) frame_call$data <- quote(given)
  frame_call$drop.unused.levels <- TRUE
  frame_call$position <- bquote(base::seq_len(base::NROW(base::suppressWarnings(.(formula[[2]])))))
  # The scale's variables join the frame, so that a missing one drops its row from both.
  scale <- scale_formula(options[["scale"]], parts$whole)
  if (!is.null(scale)) {
    scale <- without_smoothed_lines(with_own_smooths(scale), given)
    scale_frame <- stats::model.frame(scale, given, na.action = stats::na.pass)
    scale_frame <- frame_for_new_rows(scale_frame, given)
    frame_call$scale <- ifelse(stats::complete.cases(scale_frame), 1, NA)
  }
  if (length(groups)) frame_call$groups <- ifelse(complete_in_groups(groups), 1, NA)
  serial <- !isTRUE(options[["ar"]] == 0) || has_own_lags(parts$whole)
  panel <- panel_recipe(expressions[names(by_row)], groups, serial)
  absorb <- absorbed_factors(options[["absorb"]])
  absorbed <- absorbed_labels(unique(unlist(absorb)), given, environment(formula))
  frame_call$absorb <- complete_in_absorbed(absorbed, is.null(panel), parts$whole)
  for (name in names(by_row)) frame_call[[name]] <- by_row[[name]]
  frame_call$na.action <- function(frame) {
    last_position <<- max(0, frame[["(position)"]], na.rm = TRUE)
    missing_in <<- missing_counts(frame)
    drop_missing(frame)
  }
  frame <- frame_for_new_rows(eval(frame_call), given, arguments[["offset"]])
  if (!nrow(frame)) refuse("No rows are left after subset and na.action.")
  positions <- frame[["(position)"]]
  frame[sprintf("(%s)", c("position", "scale", "groups", "absorb", names(by_row)))] <- NULL
  question_text_predictors(frame)
  frame[names(absorbed)] <- lapply(absorbed, `[`, positions)
  by_row <- lapply(by_row[setdiff(names(by_row), c("series", "time"))], `[`, positions)
  by_row <- with_censoring(by_row, frame[[1]])
  by_row <- with_cell_bounds(by_row, options[["cells"]], frame, given, positions)
  frame[[1]] <- plain_response(frame[[1]])
  check_response(frame, options[["family"]])

  frame <- with_smooth_columns(frame, given, positions)
  smooths <- attr(frame, "smooths")
  attr(frame, "smooths") <- NULL
  x <- compact_matrix(attr(frame, "terms"), frame, contrasts)
  check_column_names(coefficient_names(x))
  list(
    frame = frame, x = x, positions = positions, last_position = last_position, by_row = by_row,
    absorb = absorb, missing_in = missing_in, smooths = smooths,
    panel = panel, places = panel_for_python(panel, given, environment(formula)),
    variables = kept_variables(parts$whole, given, positions), row_arguments = arguments,
    history = history_for_python(parts$whole, given),
    table_rows = if (is.data.frame(given)) nrow(given) else last_position,
    scale = if (!is.null(scale)) scale_design(scale_frame, given, positions),
    groups = lapply(groups, group_design, positions), formula = if (length(groups)) parts$whole,
    table = if (is.data.frame(given)) {
      with_lag_columns(given, parts$whole)[positions, , drop = FALSE]
    }
  )
}

# The na.action that model.frame() would choose.
missing_rule <- function(data, na.action, on_missing) {
  if (!is.null(on_missing)) {
    if (!missing(na.action)) refuse("Give na.action or missing, not both.")
    rules <- list(drop = stats::na.omit, raise = stats::na.pass) # Python names what is missing
    if (!isTRUE(on_missing %in% names(rules))) refuse("missing must be 'drop' or 'raise'.")
    return(rules[[on_missing]])
  }
  if (missing(na.action)) {
    na.action <- if (!missing(data)) attr(data, "na.action")
    if (is.null(na.action) || mode(na.action) == "numeric") {
      na.action <- getOption("na.action", stats::na.fail)
    }
  }
  if (is.null(na.action)) identity else get_function(na.action)
}

get_function <- function(name) {
  if (is.character(name)) get(name, asNamespace("stats"), mode = "function") else name
}

check_column_names <- function(names) {
  if (anyDuplicated(names)) {
    refuse(
      "Two coefficients would both be named ", quoted(unique(names[duplicated(names)])),
      ". Rename a column."
    )
  }
}

numeric_column <- function(values, what) {
  if (is.null(values)) {
    return(NULL)
  }
  if (!is.numeric(values) && !is.logical(values)) {
    refuse(what, " must be numeric, but is of class ", class(values)[[1]], ".")
  }
  if (NCOL(values) != 1) refuse(what, " must be one column, but has ", NCOL(values), ".")
  I(as.double(plain_column(values)))
}

# Whole numbers go as numbers, from which Python tells whether new rows continue a time series.
row_labels <- function(frame) {
  labels <- attr(frame, "row.names")
  if (is.character(labels) && all(grepl("^[1-9][0-9]{0,8}$", labels))) labels <- as.integer(labels)
  I(labels)
}

# The numbers of a model frame and its matrix. Python adds the intercept itself.
rows_for_python <- function(frame, x, scale_x = NULL, groups = NULL) {
  slopes <- attr(x, "assign") != 0
  has_response <- attr(attr(frame, "terms"), "response") > 0
  rows <- list(
    x = unname(x[, slopes, drop = FALSE]),
    columns = I(coefficient_names(x, slopes)),
    dummies = I(attr(x, "dummies")[slopes]),
    labels = row_labels(frame),
    weights = numeric_column(stats::model.weights(frame), "weights"),
    offset = numeric_column(stats::model.offset(frame), "offset"),
    scale_x = unname(scale_x),
    memberships = memberships_for_python(groups),
    absorbed = absorbed_for_python(frame)
  )
  c(rows, if (has_response) response_for_python(frame[[1]]) else list(y = NULL))
}

# Python reads from this which transformation to undo, so log(y - min(y) + 1) needs its number.
response_name <- function(frame) {
  terms <- attr(frame, "terms")
  written <- without_surv(stats::formula(terms))[[2]]
  fixed <- without_surv(call("~", attr(terms, "predvars")[[2]], 1))[[2]]
  if (grepl("^(log|sqrt)", called_name(written))) written <- fixed
  if (identical(written, terms[[2]])) names(frame)[[1]] else deparse1(written)
}

model_for_python <- function(design) {
  terms <- attr(design$frame, "terms")
  labels <- attr(terms, "term.labels")
  columns <- coefficient_names(design$x)
  assign <- rep(attr(design$x, "assign"), lengths(attr(design$x, "coefficients")))
  groups <- lapply(split(columns, factor(assign, seq_along(labels), labels)), I)
  formula <- if (length(design$groups)) design$formula else stats::formula(terms)
  list(
    title = deparse1(with_survival_terms(formula, design$survival_terms)),
    response = response_name(design$frame),
    intercept = attr(terms, "intercept") == 1,
    groups = groups[!names(groups) %in% columns],
    positions = I(design$positions),
    last_position = design$last_position,
    omitted = length(attr(design$frame, "na.action")),
    numeric = numeric_variables(design$frame, design$table),
    sources = source_columns(design$frame, design$table),
    scale_columns = I(as.character(colnames(design$scale$x))),
    smooths = design$smooths,
    scale_smooths = design$scale$smooths,
    groupings = groupings_for_python(design$groups),
    labels = cluster_columns(design$table),
    panel = design$places,
    history = design$history,
    absorb = lapply(design$absorb, I),
    missing_in = design$missing_in,
    by_row = if (length(design$by_row)) lapply(design$by_row, column_for_python)
  )
}

ask_to_fit <- function(operation, design, options) {
  options[names(design$implied_options)] <- design$implied_options
  cluster <- cluster_for_fit(design, options[["cluster"]])
  options$cluster <- NULL
  options$family <- family_name(options[["family"]])
  options$absorb <- if (length(design$absorb)) TRUE
  ask_python(
    operation,
    rows = rows_for_python(design$frame, design$x, design$scale$x, design$groups),
    model = model_for_python(design),
    options = c(fit_options(options, coefficient_names(design$x)), list(cluster = cluster))
  )
}

missing_counts <- function(frame) {
  if (anyNA(frame)) lapply(Filter(anyNA, frame), function(v) sum(!stats::complete.cases(v)))
}
