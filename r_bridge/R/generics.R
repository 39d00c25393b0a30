#' More generics that work on `lm`
#'
#' @description
#' `weights()` gives the weights of the call, and so `NULL` if it had none, as for [lm()]. With
#' `type = "robustness"` it gives 1 for an ordinary row and near 0 for one that the fit discounts.
#' `"working"` gives the weights behind `hatvalues()`.
#'
#' `hatvalues()` are those of weighted least squares on the rows that are not discounted; the rest
#' get 0. To find far rows, use the `leverage` of [sph_outliers()]. `rstandard()` divides each
#' residual by its error scale and by `sqrt(1 - hatvalues())`. Both need a weak ridge prior.
#'
#' `drop1()` gives the rows of [anova.sph_lm()] for the terms that no other term contains.
#'
#' `df.residual()` is the number of rows modelled less the number of coefficients. With group terms
#' it is the fewest of any coefficient, and with `cluster` the clusters less one. `simulate()`
#' draws from the posterior predictive distribution, so unlike `lm`'s it includes the uncertainty
#' of the parameters. `family()` is the fit's `family`, or [gaussian()] under `loss = "l2"`, and
#' otherwise an error.
#'
#' `logLik()`, `AIC()`, `BIC()`, `extractAIC()`, `step()`, `add1()`, `deviance()`, `influence()`,
#' `cooks.distance()`, `dfbeta()`, `dfbetas()`, `rstudent()`, `alias()`, `effects()`, `proj()`,
#' `qr()` and `kappa()` rest on least squares or on a maximum of the likelihood. Each raises an
#' error that says what to use, as does `qqnorm()`.
#'
#' @param object,model,x A fit made by [sph_lm()].
#' @param type `"prior"`, `"robustness"` or `"working"`.
#' @param scope The terms to test, as their labels or a formula. By default, all that can go.
#' @param nsim The number of responses to simulate.
#' @param seed A seed for [set.seed()], which is undone afterwards.
#' @param full Whether to include the rows of weight zero.
#' @param ... For `simulate()`, further arguments of [posterior_predict.sph_lm()]. For `drop1()`,
#'   those of [anova.sph_lm()].
#' @return As for [lm()].
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = within(stackloss, Air.Flow[11] <- 580), seed = 1)
#' round(weights(fit, type = "robustness"), 2)
#' head(simulate(fit, 3, seed = 1))
#' @name sph_lm_generics
NULL

# Python knows only the rows used. This gives its values the rows of residuals(object).
by_residual <- function(object, values, unused) {
  padded <- matrix(unused, length(object$used), NCOL(values))
  padded[object$used, ] <- values
  rownames(padded) <- names(object$residuals)
  stats::naresid(object$na.action, if (is.matrix(values)) padded else padded[, 1])
}

used_labels <- function(object) names(checked_fit(object)$residuals)[object$used]

#' @rdname sph_lm_generics
#' @export
#' @importFrom stats weights
weights.sph_lm <- function(object, type = "prior", ...) {
  refuse_extras("weights()", ...)
  type <- one_of(type, c("prior", "robustness", "working"), "type")
  if (type == "prior" && !made_in_python(object)) {
    return(stats::naresid(object$na.action, object[["weights"]]))
  }
  values <- ask_about(object, "weights", kind = type)
  if (!is.null(values)) by_residual(object, values, if (type == "robustness") NA else 0)
}

#' @rdname sph_lm_generics
#' @importFrom stats hatvalues
#' @export
hatvalues.sph_lm <- function(model, ...) {
  refuse_extras("hatvalues()", ...)
  by_residual(model, ask_about(model, "sandwich_piece", name = "hatvalues"), 0)
}

#' @rdname sph_lm_generics
#' @importFrom stats rstandard
#' @export
rstandard.sph_lm <- function(model, ...) {
  refuse_extras("rstandard()", ...)
  by_residual(model, ask_about(model, "sandwich_piece", name = "rstandard"), NA)
}

#' @rdname sph_lm_generics
#' @importFrom stats df.residual
#' @export
df.residual.sph_lm <- function(object, ...) {
  rows <- checked_fit(object)$nobs
  if (object$ar) rows <- length(ask_about(object, "facts")$modelled)
  terms <- length(object$coefficients)
  if (rows <= terms) {
    refuse("With ", rows, " rows for ", terms, " coefficients, no degrees of freedom are left.")
  }
  # Where levels or clusters inform a coefficient, so many rows would overstate its precision.
  between <- ask_about(object, "facts")$between
  if (between < rows - terms) between else rows - terms
}

#' @rdname sph_lm_generics
#' @importFrom stats drop1
#' @export
drop1.sph_lm <- function(object, scope, ...) {
  refuse_python_fit(object, "terms object for drop1(), though anova() works")
  droppable <- stats::drop.scope(object$terms)
  if (missing(scope)) scope <- droppable
  if (inherits(scope, "formula")) {
    scope <- labels(stats::terms(stats::update.formula(stats::formula(object$terms), scope)))
  }
  if (!all(scope %in% droppable)) {
    refuse(
      "scope must choose among the terms that no other contains: ", quoted(droppable),
      ". anova() tests every term."
    )
  }
  table <- stats::anova(object, ...)
  table[match(unlist(lapply(scope, rows_of_term, object, rownames(table))), rownames(table)), ]
}

#' @rdname sph_lm_generics
#' @importFrom stats simulate
#' @export
simulate.sph_lm <- function(object, nsim = 1, seed = NULL, ...) {
  check_count(nsim, "nsim")
  size <- ask_about(object, "facts")$draws
  simulated <- with_seed(seed, {
    state <- if (is.null(seed)) random_state() else structure(seed, kind = as.list(RNGkind()))
    # One pass gives each draw one set of errors, so more than that takes several.
    counts <- diff(unique(c(seq(0, nsim, by = size), nsim)))
    lapply(counts, function(count) draw_response(object, sample.int(size, count), ...))
  })
  values <- t(do.call(rbind, simulated))
  dimnames(values) <- list(make.unique(rownames(values)), paste0("sim_", seq_len(nsim)))
  structure(as.data.frame(values), seed = state)
}

random_state <- function() {
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) stats::runif(1)
  get(".Random.seed", globalenv())
}

with_seed <- function(seed, code) {
  if (!is.null(seed)) {
    before <- random_state()
    on.exit(assign(".Random.seed", before, globalenv())) # nolint: object_name_linter.
    set.seed(seed)
  }
  code
}

#' @rdname sph_lm_generics
#' @importFrom stats family
#' @export
family.sph_lm <- function(object, ...) {
  if (has_family(object)) {
    return(glm_family(object))
  }
  if (object$loss != "l2") {
    refuse(
      "The errors under loss = '", object$loss, "' are of no family that glm() knows. The link is ",
      "the identity, and plot(fit, \"loss\") shows the loss."
    )
  }
  stats::gaussian()
}

#' @rdname sph_lm_generics
#' @importFrom stats case.names
#' @export
case.names.sph_lm <- function(object, full = FALSE, ...) {
  check_flag(full, "full")
  if (full) names(stats::residuals(object)) else used_labels(object)
}

#' @rdname sph_lm_generics
#' @importFrom stats variable.names
#' @export
variable.names.sph_lm <- function(object, ...) names(stats::coef(object))

#' @rdname sph_lm_generics
#' @export
labels.sph_lm <- function(object, ...) attr(stats::terms(object), "term.labels")

#' @rdname sph_lm_generics
#' @export
#' @importFrom stats terms
terms.sph_lm <- function(x, ...) {
  refuse_python_fit(x, "terms object")
  x$terms
}

#' @rdname sph_lm_generics
#' @importFrom stats getCall
#' @export
getCall.sph_lm <- function(x, ...) { # nolint: object_name_linter.
  refuse_python_fit(x, "call")
  x$call
}

#' @rdname sph_lm_generics
#' @importFrom stats dummy.coef
#' @export
dummy.coef.sph_lm <- function(object, ...) {
  refuse_python_fit(object, "terms object")
  stats::dummy.coef.lm(object, ...)
}
