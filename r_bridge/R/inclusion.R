#' Inclusion probabilities
#'
#' @param object A fit made by [sph_lm()] with a spike-and-slab prior.
#' @return A named vector: each slope's posterior probability of being in the model. Under
#'   `sph_spike_slab(by = "term")`, the columns of a term share theirs.
#' @examplesIf reticulate::py_module_available("sph_stan")
#' fit <- sph_lm(stack.loss ~ ., data = stackloss, prior = "spike_slab", seed = 1)
#' sph_inclusion(fit)
#' names(which(sph_inclusion(fit) > 0.5))
#' @export
sph_inclusion <- function(object) {
  reply <- ask_about(object, "inclusion")
  stats::setNames(reply$values, reply$terms)
}
