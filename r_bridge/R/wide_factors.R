# A model matrix in which each wide factor is one column of codes, as Python holds it.

fewest_wide_levels <- 40

# As model.matrix(). Its attribute "coefficients" has the names that each column stands for, and
# "dummies" counts them for a wide factor, whose code is the dummy that is 1, from 0, or else -1.
compact_matrix <- function(terms, frame, contrasts) {
  wide <- wide_factors(terms, frame, contrasts)
  # With a stand-in of two levels, model.matrix() shows whether the factor keeps its first level.
  frame[names(wide)] <- list(factor(rep("a", nrow(frame)), c("a", "b")))
  x <- stats::model.matrix(terms, frame, contrasts)
  coefficients <- as.list(colnames(x))
  dummies <- numeric(ncol(x))
  kept <- rep(TRUE, ncol(x))
  for (factor in wide) {
    places <- which(attr(x, "assign") == factor$term)
    place <- places[[1]]
    dropped <- 2 - length(places)
    levels <- levels(factor$values)[seq(1 + dropped, nlevels(factor$values))]
    coefficients[[place]] <- paste0(sub(".$", "", coefficients[[place]]), levels)
    dummies[[place]] <- length(levels)
    x[, place] <- as.integer(factor$values) - 1 - dropped
    kept[places[-1]] <- FALSE
  }
  structure(
    x[, kept, drop = FALSE],
    assign = attr(x, "assign")[kept], contrasts = attr(x, "contrasts"),
    coefficients = coefficients[kept], dummies = dummies[kept]
  )
}

# Those that are in no interaction and have treatment contrasts, each with its term and values.
wide_factors <- function(terms, frame, contrasts) {
  pattern <- attr(terms, "factors")
  found <- list()
  for (term in which(attr(terms, "order") == 1)) {
    variable <- which(pattern[, term] > 0)
    name <- names(frame)[variable]
    values <- frame[[variable]]
    if (is.character(values) && is.null(dim(values))) values <- factor(values)
    alone <- sum(pattern[variable, ] > 0) == 1
    if (alone && nlevels(values) >= fewest_wide_levels && treated(values, contrasts[[name]])) {
      found[[name]] <- list(term = term, values = values)
    }
  }
  found
}

treated <- function(values, given) {
  if (is.null(given)) given <- attr(values, "contrasts")
  if (is.null(given)) given <- getOption("contrasts")[[1 + is.ordered(values)]]
  identical(unname(given), "contr.treatment")
}

coefficient_names <- function(x, columns = TRUE) {
  as.character(unlist(attr(x, "coefficients")[columns]))
}

# That of a fit's own rows.
own_matrix <- function(object, build = compact_matrix) {
  frame <- object$model
  # A refit may have lost every row of a level, but keeps its coefficient.
  for (name in names(Filter(is.character, frame))) {
    frame[[name]] <- factor(frame[[name]], object$xlevels[[name]])
  }
  build(object$terms, frame, object$contrasts)
}
