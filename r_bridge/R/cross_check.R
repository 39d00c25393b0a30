#' Check the Gibbs sampler and Stan against each other
#'
#' Samples one posterior with both, and compares them in Monte Carlo standard errors.
#'
#' @inheritParams sph_lm
#' @param prior Any of [sph_lm()] but the horseshoe.
#' @param engine The Stan back end: `"auto"`, `"cmdstan"` or `"stanli"`.
#' @param x A result of `sph_cross_check()`.
#' @param digits The significant digits of the printed table.
#' @param ... Further options of [sph_lm()]. The methods take none.
#' @return A list of class `sph_cross_check`:
#' \describe{
#'   \item{`table`}{A row for each `parameter` and `statistic`, with its value by `gibbs` and by
#'     `stan`, the `mcse` of their difference, and that difference in those units, `z`. Under a
#'     spike-and-slab both sample the relaxed prior; `exact` and `relaxation_bias` then hold the
#'     point-mass answer and the gap from it.}
#'   \item{`agree`}{Whether no `abs(z)` exceeds `limit`, and both ran long enough to tell.}
#'   \item{`limit`, `verdict`}{That limit, and the conclusion in words.}
#'   \item{`gibbs`, `stan`}{The two fits.}
#' }
#' @examplesIf reticulate::py_module_available("numba")
#' check <- sph_cross_check(stack.loss ~ ., data = stackloss, engine = "stanli", seed = 1)
#' check
#' plot(check)
#' @export
sph_cross_check <- function(formula, data, subset, weights, na.action, offset, loss = "sph",
                            prior = "auto", scale = "auto", engine = "auto", ar = 0, seed = NULL,
                            ..., censored = NULL, series = NULL, time = NULL, se = NULL,
                            contrasts = NULL, absorb = NULL, sampling_weights = NULL,
                            strata = NULL) {
  call <- match.call()
  refuse_foreign_options(...names(), call)
  formula <- stats::as.formula(formula, parent.frame())
  options <- list(
    loss = loss, prior = prior, scale = scale, engine = engine, ar = ar, seed = seed,
    absorb = absorb, ...

  )
  design <- build_design(call, formula, data, na.action, contrasts, options)
  check <- ask_to_fit("cross_check", design, options)
  check$table <- as_data_frame(check$table)
  rownames(check$table) <- NULL
  # Each fit gets the call that would make it alone, for update().
  call[[1]] <- if (is.call(call[[1]])) str2lang("sphstan::sph_lm") else quote(sph_lm)
  for (sampler in c("gibbs", "stan")) {
    call$engine <- check[[sampler]]$overview$engine
    check[[sampler]] <- fit_from_design(check[[sampler]], design, call)
  }
  structure(check, class = "sph_cross_check")
}

#' @rdname sph_cross_check
#' @export
print.sph_cross_check <- function(x, digits = NULL, ...) {
  if (is.null(digits)) {
    writeLines(x$report)
  } else {
    check_count(digits, "digits", 22)
    writeLines(c(x$verdict, "", "Largest differences:"))
    worst <- order(-abs(x$table$z))[seq_len(min(nrow(x$table), 6))]
    print(x$table[worst, ], digits = digits, row.names = FALSE)
  }
  invisible(x)
}

#' @rdname sph_cross_check
#' @export
plot.sph_cross_check <- function(x, ...) {
  refuse_extras("plot()", ...)
  draw_cross_check(x$table, x$limit)
  invisible(x)
}
