#' The choices that a fit made from its data
#'
#' Before sampling, a fit decides which values are no measurements, which rows and levels to
#' discount, and how to scale the errors. This lists those decisions in the order they were made.
#'
#' @param object A fit made by [sph_lm()].
#' @return A data frame with the columns `decision`, `outcome`, the `statistic` and `limit` on which
#'   it turned, and `rows`: a list of the names of the rows concerned.
#' @examplesIf reticulate::py_module_available("numba")
#' fit <- sph_lm(stack.loss ~ ., data = within(stackloss, Air.Flow[11] <- -999), seed = 1)
#' sph_decisions(fit)
#' @export
sph_decisions <- function(object) {
  reply <- ask_about(object, "decisions")
  text <- lapply(reply$columns[c("decision", "outcome")], as.character)
  table <- data.frame(text, lapply(reply$columns[c("statistic", "limit")], as.double))
  table$rows <- unname(lapply(reply$rows, as.character))
  table
}
