#' Tidy a fit with broom
#'
#' @inheritParams sph_lm_methods
#' @param x A fit made by [sph_lm()]. `tidy()` also takes those of [sph_quantiles()], and adds the
#'   column `quantile`.
#' @param conf.int Whether to add the columns `conf.low` and `conf.high`.
#' @param conf.level The probability that an interval covers.
#' @param data The data of the fit, to which columns are added. By default, the model frame.
#' @param newdata New rows, in place of `data`.
#' @param se_fit Whether to add the column `.se.fit`.
#' @param interval `"confidence"` or `"prediction"` adds the columns `.lower` and `.upper`.
#' @param type,type.predict The `type` of [predict.sph_lm()], under either name.
#' @param exponentiate Whether to exponentiate the fixed effects and their intervals.
#' @param effects Some of `"fixed"`, `"ran_pars"` and `"ran_vals"`, as in broom.mixed.
#' @param ... For `augment()`, further arguments of [predict.sph_lm()]. Otherwise those that would
#'   change the answer are refused, and the rest ignored.
#' @return A tibble.
#'
#'   `tidy()` has a row for each `term`, with `estimate`, `std.error`, and `inclusion` where it
#'   applies.
#'
#'   `glance()` has one row: `nobs`, `sigma`, `alpha` (its posterior median), `loss`, `ar`,
#'   `engine`, `converged` and `df.residual`. Under a `family`, the columns `family`, `link` and
#'   `dispersion` take the place of those from `sigma` to `ar`.
#'
#'   `augment()` adds `.fitted` and, where the response is known, `.resid`. The rows of the fit
#'   also get `.outlier.score`, `.flagged` and `.outlier.probability`, unless the loss is `"l2"`.
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("broom")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, seed = 1)
#' broom::tidy(fit, conf.int = TRUE, method = "sandwich")
#' broom::glance(fit)
#' broom::augment(fit)
#' @name sph_lm_tidiers
NULL

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::tidy
tidy.sph_lm <- function(x, conf.int = FALSE, conf.level = 0.95, # nolint: object_name_linter.
                        method = NULL, cluster = NULL, exponentiate = FALSE, effects = "fixed",
                        ...) {
  refuse_answer_changing("tidy()", ...names())
  check_flag(conf.int, "conf.int")
  check_flag(exponentiate, "exponentiate")
  effects <- vapply(effects, one_of, "", c("fixed", "ran_pars", "ran_vals"), "effects")
  of <- list(
    fixed = function() tidy_fixed(x, conf.level, method, cluster, exponentiate),
    ran_pars = function() tidy_spreads(x, conf.level),
    ran_vals = function() tidy_levels(x, conf.level)
  )
  tables <- lapply(effects, function(effect) data.frame(effect, of[[effect]](), row.names = NULL))
  names <- union(c("effect", "group", "level", "term"), unlist(lapply(tables, names)))
  names <- intersect(names, unlist(lapply(tables, names)))
  filled <- lapply(tables, function(table) replace(table, setdiff(names, names(table)), NA)[names])
  hidden <- c(if (all(effects == "fixed")) "effect", if (!conf.int) c("conf.low", "conf.high"))
  tibble::as_tibble(do.call(rbind, unname(filled))[setdiff(names, hidden)])
}

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::tidy
tidy.sph_quantiles <- function(x, ...) { # nolint: object_name_linter.
  of_level <- function(fit, level) cbind(quantile = as.numeric(level), tidy.sph_lm(fit, ...))
  tibble::as_tibble(do.call(rbind, unname(Map(of_level, x$fits, names(x$fits)))))
}

# Packages that call a tidier pass settings of their own, so only these can be refused.
refuse_answer_changing <- function(what, names) {
  known <- c(
    "conf.method", "vcov", "vcov.", "robust", "se.type", "se", "type", "scales", "level", "prob",
    "component", "parameters", "pars", "standardize", "newdata"
  )
  if (length(found <- intersect(names, known))) {
    refuse(
      what, " has no use for the argument ", quoted(found), ". It takes conf.level, and for ",
      "another covariance method or cluster."
    )
  }
}

tidy_columns <- function(table) {
  data.frame(
    estimate = table[, "mean"], std.error = table[, "sd"], conf.low = table[, "lower"],
    conf.high = table[, "upper"]
  )
}

# As in broom, `exponentiate` leaves the standard error on the scale of the model.
tidy_fixed <- function(x, level, method, cluster, exponentiate) {
  table <- summary(x, level, method, cluster)$coefficients
  columns <- data.frame(term = rownames(table), tidy_columns(table))
  if (exponentiate) columns[-c(1, 3)] <- exp(columns[-c(1, 3)])
  if ("inclusion" %in% colnames(table)) columns$inclusion <- table[, "inclusion"]
  columns
}

# With the names of broom.mixed.
tidy_spreads <- function(x, level) {
  residual <- attr(VarCorr.sph_lm(x), "sc")
  table <- summary(x, level)$parameters
  pattern <- "^(.*): (sd|cor)[(](.*)[)]$"
  table <- table[grepl(pattern, rownames(table)), , drop = FALSE]
  inner <- sub(pattern, "\\3", rownames(table))
  inner <- gsub("(?<![(\\w])Intercept\\b", "(Intercept)", inner, perl = TRUE)
  kind <- sub(pattern, "\\2", rownames(table))
  inner[kind == "cor"] <- sub(", ", ".", inner[kind == "cor"])
  spreads <- data.frame(
    group = sub(pattern, "\\1", rownames(table)), term = paste0(kind, "__", inner),
    tidy_columns(table)
  )
  rbind(spreads, if (!is.na(residual)) list("Residual", "sd__Observation", residual, NA, NA, NA))
}

tidy_levels <- function(x, level) {
  do.call(rbind, lapply(names(ngrps.sph_lm(x)), function(group) {
    table <- sph_group_effects(x, group, level)
    data.frame(group, table[c("level", "term")], tidy_columns(table))
  }))
}

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::glance
glance.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  columns <- checked_fit(x)[c("nobs", "sigma", "alpha", "loss", "ar", "engine", "converged")]
  if (is.null(columns$alpha)) columns$alpha <- NA_real_
  columns$sigma <- stats::sigma(x)
  if (has_family(x)) {
    own <- list(family = x$response_family, link = link_of(x)$name, dispersion = x$dispersion)
    if (own$family != "negative_binomial") own$dispersion <- NA_real_
    columns <- c(columns["nobs"], own, columns[c("engine", "converged")])
  }
  # mice pools with this, and would otherwise count the rows.
  columns$df.residual <- tryCatch(stats::df.residual(x), sph_error = function(error) NA_integer_)
  tibble::as_tibble(columns)
}

#' @rdname sph_lm_tidiers
#' @exportS3Method generics::augment
augment.sph_lm <- function(x, data = NULL, newdata = NULL, # nolint: object_name_linter.
                           se_fit = FALSE, interval = c("none", "confidence", "prediction"),
                           conf.level = 0.95, ..., type = "response", type.predict = NULL) {
  if (!is.null(type.predict)) type <- type.predict
  interval <- match.arg(interval)
  if (is.null(newdata)) {
    data <- rows_of_fit(checked_fit(x), data)
    # Pad exactly when `data` still has the rows with missing values.
    if (nrow(data) == length(x$residuals)) x["na.action"] <- list(NULL)
  }
  predicted <- stats::predict(
    x, newdata,
    se.fit = se_fit, interval = interval, level = conf.level, type = type, ...
  )
  values <- as.matrix(if (se_fit) predicted$fit else predicted)
  added <- list(.fitted = values[, 1])
  if (interval != "none") added <- c(added, list(.lower = values[, 2], .upper = values[, 3]))
  if (se_fit) added$.se.fit <- predicted$se.fit
  if (any(c("original_scale", "re.form") %in% ...names()) && is.null(newdata)) {
    refuse("original_scale and re.form would not match .resid. Use them in predict().")
  }
  added <- c(added, if (is.null(newdata)) misfit(x) else new_misfit(x, newdata, values[, 1], ...))
  result <- tibble_with_names(if (is.null(newdata)) data else as.data.frame(newdata))
  result[names(added)] <- lapply(added, unname)
  result
}

rows_of_fit <- function(object, data) {
  if (is.null(data) && made_in_python(object)) {
    return(data.frame(row.names = make.unique(names(object$residuals))))
  }
  if (is.null(data)) {
    groups <- object[["variables"]][unique(unlist(lapply(object[["groups"]], `[[`, "by")))]
    data <- object$model
    data[names(groups)] <- groups
    # A smooth's variables serve better than its columns.
    for (call in if (has_own_smooths(object$terms)) calls_to(object$terms, "s")) {
      own <- intersect(all.vars(call), names(object[["variables"]]))
      data[deparse1(call)] <- NULL
      data[own] <- object$variables[own]
    }
    names(data) <- sub(absorbed_mark, "", names(data), fixed = TRUE)
    data <- data[!duplicated(names(data))]
  }
  data <- as.data.frame(data)
  omitted <- object$na.action
  if (nrow(data) == length(object$residuals)) {
    return(data)
  }
  if (nrow(data) != length(object$residuals) + length(omitted)) {
    refuse(
      "data has ", nrow(data), " rows, but the fit has ", length(object$residuals),
      ". Pass other rows as newdata."
    )
  }
  if (inherits(omitted, "exclude")) data else data[-omitted, , drop = FALSE]
}

misfit <- function(object) {
  columns <- list(.resid = stats::residuals(object))
  if (object$loss == "l2") {
    return(columns)
  }
  outliers <- sph_outliers(object)
  c(columns, list(
    .outlier.score = outliers$score, .flagged = outliers$flagged,
    .outlier.probability = outliers$probability
  ))
}

new_misfit <- function(object, newdata, fitted, original_scale = FALSE, ...) {
  is_plain <- !original_scale && !made_in_python(object) && !has_family(object)
  if (is_plain && reads_from(object$terms[[2]], newdata)) {
    # predvars holds the response with any centre and scale that it had in training.
    response <- attr(object$terms, "predvars")[[2]]
    response <- eval(response, plain_newdata(object, newdata), environment(object$terms))
    list(.resid = as.vector(plain_response(response)) - fitted)
  }
}

# As in broom, row names that say more than the order become a column.
tibble_with_names <- function(data) {
  attributes(data)[c("terms", "na.action")] <- NULL
  plain <- identical(rownames(data), as.character(seq_len(nrow(data))))
  tibble::as_tibble(data, rownames = if (!plain) ".rownames")
}
