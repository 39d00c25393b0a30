#' Marginal means with emmeans
#'
#' `emmeans::emmeans()` and its relatives get the draws of the coefficients, so their summaries are
#' posterior medians with highest-density intervals. `summary(..., frequentist = TRUE)` gives
#' posterior means, standard errors and p-values. Giving `vcov.` does too, with that covariance.
#'
#' On the result of mice's `with()`, the fits' means and covariances are pooled by Rubin's rules.
#'
#' `weights = "proportional"` and `"cells"` count each row by its weight in the fit. emmeans takes
#' `sigma()` for the errors' standard deviation in bias adjustments and prediction intervals, which
#' holds only under `loss = "l2"`.
#'
#' @param object A fit made by [sph_lm()].
#' @param data The data of the fit. By default, the copy that it keeps.
#' @param trms,xlev,grid,... As in [emmeans::emm_basis()].
#' @param vcov. A covariance matrix, or a function that gives one, in place of the draws.
#' @return What emmeans needs of a model. Call [emmeans::emmeans()] rather than these.
#' @examplesIf reticulate::py_module_available("numba") && requireNamespace("emmeans")
#' fit <- sph_lm(breaks ~ wool + tension, data = warpbreaks, seed = 1)
#' emmeans::emmeans(fit, pairwise ~ tension)
#' emmeans::emmeans(fit, ~tension, vcov. = vcov(fit, method = "sandwich"))
#' @name sph_lm_emmeans
NULL

# nolint start: object_name_linter.

#' @rdname sph_lm_emmeans
#' @exportS3Method emmeans::recover_data
recover_data.sph_lm <- function(object, data = NULL, ...) {
  # emmeans raises a string as an error, and would bury one that was raised here.
  if (made_in_python(object)) {
    return("This fit was made in Python, so it has no terms for emmeans. Fit it with sph_lm().")
  }
  if (has_absorbed(object)) {
    return("emmeans cannot place the absorbed effects. Use sph_hypothesis() or predict().")
  }
  refuse_lags(object, "emmeans")
  call <- object$call
  # emmeans looks here for a transformed response, and a variable's name would hide it.
  call$formula <- without_surv(stats::formula(object$terms))
  terms <- stats::delete.response(object$terms)
  # It computes an offset from the variables as written, which would summarise its own grid.
  for (place in attr(terms, "offset") + 1) {
    attr(terms, "variables")[[place]] <- attr(terms, "predvars")[[place]]
  }
  data <- if (is.null(data)) kept_data(object, list(...)) else plain_newdata(object, data)
  found <- emmeans::recover_data(
    call, terms, object$na.action,
    data = data, frame = object$model, ...
  )
  # Proportional and cell means count each row by its weight.
  if (is.data.frame(found) && nrow(found) == length(object[["weights"]])) {
    found[["(weights)"]] <- object$weights
  }
  found
}

#' @rdname sph_lm_emmeans
#' @exportS3Method emmeans::emm_basis
emm_basis.sph_lm <- function(object, trms, xlev, grid, vcov. = NULL, ...) {
  # `method` may instead be meant for contrast(), as "pairwise" is.
  method <- list(...)[["method"]]
  for_contrast <- !is.character(method) || exists(paste0(method, ".emmc"), asNamespace("emmeans"))
  if (is.null(vcov.)) {
    refuse_own_covariance("emmeans", setdiff(...names(), if (for_contrast) "method"))
  }
  warn_of_other_rows(object$terms)
  # A refit may have lost a level from its data, but not from its coefficients.
  frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = object$xlevels)
  terms <- names(object$coefficients)
  basis <- list(
    X = stats::model.matrix(trms, frame, object$contrasts)[, terms, drop = FALSE],
    bhat = unname(object$coefficients), nbasis = undetermined_directions(object),
    misc = link_for_emmeans(object),
    dffun = function(k, dfargs) dfargs$freedom(k), dfargs = list(freedom = freedom_of(object))
  )
  if (!is.null(vcov.)) {
    return(c(basis, list(V = given_covariance(object, vcov., ...))))
  }
  if (pooling_imputations()) {
    # Without draws, emmeans pools the means and covariances of all the fits.
    return(c(basis, list(V = stats::vcov(object))))
  }
  draws <- as.array(object, terms)
  stacked <- structure(stack_chains(draws), n.chains = ncol(draws))
  c(basis, list(V = stats::cov(stacked), post.beta = stacked))
}

# nolint end

link_for_emmeans <- function(object) {
  if (!has_family(object)) {
    return(list())
  }
  link <- link_of(object)$name
  list(tran = link, inv.lbl = if (link == "logit") "prob" else "rate")
}

# The fit's own copy of its variables, or NULL if emmeans must look for them where the call did.
kept_data <- function(object, arguments) {
  data <- all_variables(object)
  needed <- c(all.vars(stats::delete.response(object$terms)), arguments[["addl.vars"]])
  if (!is.null(data) && all(needed %in% c(names(data), arguments[["params"]], "pi"))) {
    data[["(offset)"]] <- object$model[["(offset)"]]
    data
  }
}

# emmeans' method for mice would hand on the first fit's draws as those of all the fits.
pooling_imputations <- function() {
  home <- asNamespace("emmeans")
  pooling <- utils::getS3method("emm_basis", "mira", optional = TRUE, envir = home)
  any(vapply(seq_len(sys.nframe()), function(j) identical(sys.function(j), pooling), logical(1)))
}

# A function that gives the degrees of freedom of a combination of the coefficients.
freedom_of <- function(object) {
  facts <- ask_about(object, "facts")
  if (isTRUE(facts$freedom_varies)) {
    return(function(k) ask_about(object, "freedom", weights = I(as.double(k))))
  }
  df <- tryCatch(stats::df.residual(object), sph_input_error = function(e) Inf)
  if (has_family(object)) df <- facts$between
  function(k) df
}

# emmeans passes every argument everywhere, and vcov() refuses those that it does not know.
given_covariance <- function(object, given, ...) {
  if (is.function(given)) {
    extras <- list(...)
    given <- do.call(given, c(list(object), extras[!names(extras) %in% c("misc", "options")]))
  }
  size <- length(object$coefficients)
  if (!identical(dim(given), c(size, size))) {
    refuse("vcov. must be, or give, a matrix with ", size, " rows and columns.")
  }
  as.matrix(given)
}

# So that the mean of an empty cell shows as not estimable, and not as what the prior says of it.
undetermined_directions <- function(object) {
  x <- stats::model.matrix(object)[object$used, , drop = FALSE]
  if (nrow(x) > ncol(x)) estimability::nonest.basis(x) else estimability::all.estble
}
