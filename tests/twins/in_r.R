# Reads one request a line, as JSON. For each it fits a row of the table with sph_lm(), and prints a
# line with what R's methods say. A result is named for its column of the table, and its method.
library(sphstan)

ends <- function(mean, lower, upper, names = seq_along(mean) - 1) {
  data.frame(name = names, mean = c(mean), lower = c(lower), upper = c(upper), row.names = NULL)
}
of_matrix <- function(values, ...) ends(values[, 1], values[, 2], values[, 3], ...)
of_frame <- function(table, ...) ends(table$mean, table$lower, table$upper, ...)
of_draws <- function(draws) {
  of_matrix(cbind(colMeans(draws), t(apply(draws, 2, quantile, c(0.025, 0.975)))))
}
of_grid <- function(grid, ...) {
  table <- as.data.frame(confint(grid))
  limits <- table[grep("^(lower|upper|asymp)", names(table))]
  ends(table[[attr(summary(grid), "estName")]], limits[[1]], limits[[2]], ...)
}

fit_of <- function(request, data) {
  options <- request$options
  if (is.list(options$prior)) options$prior <- do.call(sph_ridge, lapply(options$prior, unlist))
  options$limits <- if (length(options$limits)) c(NA, options$limits[[2]])
  options$alpha_prior <- unlist(options$alpha_prior)
  formula <- as.formula(request$formula)
  if (length(options$censored) == 2) {
    ends <- lapply(options$censored, function(end) {
      do.call(substitute, list(formula[[2]], list(y = as.name(end))))
    })
    formula[[2]] <- as.call(c(quote(survival::Surv), ends, type = "interval2"))
    options$censored <- NULL
  }
  columns <- intersect(names(options), c("weights", "offset", "censored", "series", "time", "se"))
  columns <- c(columns, intersect(names(options), c("sampling_weights", "strata")))
  options[columns] <- lapply(options[columns], as.name)
  do.call("sph_lm", c(list(formula, quote(data)), options))
}

# Each is a function, so that one broken method does not hide the others.
methods_of <- function(fit, request, rows) {
  serial <- if (length(request$options$ar)) FALSE
  weights <- if (length(request$options$weights)) rows$new$w # As for lm(), they must be given.
  at <- function(new, interval = "confidence", ...) {
    of_matrix(predict(fit, new, interval = interval, weights = weights, forecast = serial, ...))
  }
  first <- rows$new[1, ]
  grid <- as.list(first[intersect(all.vars(delete.response(terms(fit))), names(first))])
  offset <- if (length(request$options$offset)) first$o
  list(
    "table, confint" = \() of_matrix(cbind(coef(fit), confint(fit)), names(coef(fit))),
    "table, tidy" = \() {
      table <- broom::tidy(fit, conf.int = TRUE)
      table <- table[table$term %in% names(coef(fit)), ]
      ends(table$estimate, table$conf.low, table$conf.high, table$term)
    },
    "anova, anova" = \() ends(anova(fit)$statistic, NA, NA, rownames(anova(fit))),
    "hypothesis, sph_hypothesis" = \() {
      asked <- sph_hypothesis(fit, c("`x:gc` - `x:gb`", "z * `I(x^2)`"))
      of_frame(asked, c("contrast", "product"))
    },
    "line, predict" = \() at(rows$new, re.form = NA),
    "line, posterior_epred" = \() {
      of_draws(rstantools::posterior_epred(fit, rows$new, forecast = serial, re.form = NA))
    },
    "line, emmeans" = \() {
      type <- if (length(request$options$family)) "response" else "link"
      of_grid(emmeans::emmeans(fit, ~1, at = grid, offset = offset, type = type))
    },
    "known_levels, predict" = \() at(rows$new),
    "new_levels, predict" = \() at(rows$unseen),
    "response, predict" = \() at(rows$unseen, "prediction"),
    "response, posterior_predict" = \() {
      # One by one, since under ar the rows of one call are a stretch of a series.
      drawn <- sapply(seq_len(nrow(rows$unseen)), function(row) {
        new <- rows$unseen[row, ]
        rstantools::posterior_predict(fit, new, weights = weights[row], forecast = serial, seed = 1)
      })
      found <- of_draws(drawn)
      if (length(request$options$quantile)) found$mean <- at(rows$unseen)$mean
      found
    },
    "inlier, predict" = \() at(rows$unseen, "inlier"),
    "observed, predict" = \() at(rows$new, "prediction", type = "observed"),
    "original_scale, predict" = \() at(rows$unseen, original_scale = TRUE),
    "forecast, predict" = \() {
      later <- if (length(weights)) rows$later$w
      of_matrix(predict(fit, rows$later, interval = "prediction", weights = later, forecast = TRUE))
    },
    "effects, emtrends" = \() of_grid(emmeans::emtrends(fit, ~z, "z", at = grid), "z"),
    "spreads, sph_groups" = \() {
      table <- sph_groups(fit)
      ends(table$sd, table$lower, table$upper, table$group)
    },
    "r2, bayes_R2" = \() of_draws(cbind(rstantools::bayes_R2(fit))),
    "loo, loo" = \() ends(loo::loo(fit)$estimates[[1]], NA, NA)
  )
}

answer <- function(request) {
  rows <- lapply(request$rows, function(text) read.csv(text = text))
  methods <- methods_of(fit_of(request, rows$data), request, rows)
  wanted <- sub(",.*", "", names(methods)) %in% request$columns
  # emtrends fails on any model that has an offset, lm's too, and works on the scale of a link.
  untrended <- length(c(request$options$offset, request$options$family))
  wanted <- wanted & !(endsWith(names(methods), "emtrends") & untrended)
  wanted <- wanted & !(grepl("emmeans|emtrends", names(methods)) & length(request$options$absorb))
  lapply(methods[wanted], function(method) tryCatch(method(), error = conditionMessage))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  found <- tryCatch(
    suppressMessages(suppressWarnings(answer(jsonlite::parse_json(line)))),
    error = function(error) list("table, sph_lm" = conditionMessage(error))
  )
  cat(jsonlite::toJSON(found, "columns", auto_unbox = TRUE, digits = NA, na = "null"), "\n")
}
