#' Inclusion probabilities and credible sets
#'
#' Correlated predictors share their inclusion, so each may look unlikely when one of them is sure
#' to matter. A credible set is a smallest set of closely correlated terms, of which at least one is
#' in the slab with probability `level`.
#'
#' @param object A fit made by [sph_lm()] with the adaptive or the spike-and-slab prior.
#' @param level The least probability of a set.
#' @return `sph_inclusion()` gives a named vector: each slope's posterior probability of being in
#'   the slab. Under `sph_spike_slab(by = "term")`, the columns of a term share theirs.
#'   `sph_credible_sets()` gives a data frame with a row for each `term` of each `set`, the term's
#'   `inclusion`, and the set's `probability`.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, prior = "spike_slab", seed = 1)
#' sph_inclusion(fit)
#' names(which(sph_inclusion(fit) > 0.5))
#' sph_credible_sets(fit)
#' @export
sph_inclusion <- function(object) {
  reply <- ask_about(object, "inclusion")
  stats::setNames(reply$values, reply$terms)
}

#' @rdname sph_inclusion
#' @export
sph_credible_sets <- function(object, level = 0.95) {
  reply <- ask_about(object, "credible_sets", level = plain_value(level, "level"))
  data.frame(
    set = as.integer(reply$set), term = as.character(unlist(reply$term)),
    inclusion = as.numeric(reply$inclusion), probability = as.numeric(reply$probability)
  )
}
