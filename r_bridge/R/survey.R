# A design of the survey package, given as `data`.

is_survey <- function(data) inherits(data, c("survey.design", "svyrep.design"))

# Its `data`, the `call` with its weights and strata, and the column of its first-stage units.
from_survey <- function(design, call, cluster) {
  if (!inherits(design, "survey.design2") || !is.data.frame(design$variables)) {
    refuse(
      "Only a design from survey::svydesign() is supported, and not one of replicate weights, two ",
      "phases or a database."
    )
  }
  if (!is.null(c(call[["sampling_weights"]], call[["strata"]], cluster))) {
    refuse("The survey design gives sampling_weights, strata and cluster. Leave those out.")
  }
  if (!is.null(design$fpc$popsize) || !is.null(design$postStrata)) {
    warn(
      "survey_design",
      "The intervals ignore the design's finite population correction and calibration.",
      "They may differ from svyglm's, and are usually wider. The weights are used in full."
    )
  }
  call$sampling_weights <- unname(1 / design$prob)
  call$strata <- design$strata[[1]]
  call$drawn <- unname(design$fpc$sampsize[, 1])
  units <- label_codes(paste(design$strata[[1]], design$cluster[[1]]))
  data <- design$variables
  if (anyDuplicated(units)) data <- cbind(`(sampling unit)` = as.vector(units), data)
  list(data = data, call = call, cluster = if (anyDuplicated(units)) "(sampling unit)")
}

# How many sampling units each row's stratum has in all of `data`, of which a fit may use a domain.
units_drawn <- function(by_row, cluster, data) {
  surveyed <- by_row[intersect(c("drawn", "strata", "sampling_weights"), names(by_row))]
  if (!length(surveyed) || !is.null(by_row[["drawn"]])) {
    return(by_row[["drawn"]])
  }
  rows <- seq_along(surveyed[[1]])
  if (inherits(cluster, "formula")) cluster <- all.vars(cluster)
  if (is.character(cluster) && length(cluster) == 1) cluster <- list(as.list(data)[[cluster]])
  units <- if (is.null(cluster)) rows else if (is.list(cluster)) unlist(cluster) else cluster
  if (length(units) == length(rows)) {
    strata <- if (is.null(by_row[["strata"]])) 0 * rows else paste(by_row[["strata"]])
    stats::ave(match(units, units), strata, FUN = function(own) length(unique(own)))
  }
}
