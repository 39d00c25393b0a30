#' Priors on the coefficients
#'
#' Pass one as the `prior` of [sph_lm()]. Every number is in the units of the data. The values
#' are checked when the model is fitted.
#'
#' A value *by term* is one number for every slope, a vector with one number for each
#' coefficient, or a named vector. A name is that of a coefficient, such as `"(Intercept)"`, or
#' of a term of the formula, such as a factor, which stands for all its coefficients. The
#' intercept keeps a vague prior unless a vector or matrix includes it.
#'
#' @param mean The prior mean, by term.
#' @param sd The prior standard deviation, by term. `NULL` is vague, and `"learn"` learns one
#'   value for the standardised slopes.
#' @param precision An inverse covariance matrix in the order of the coefficients, in place of
#'   `sd`.
#' @param slab_sd The standard deviation of a slope that is in the model, by term. `NULL` chooses
#'   it from the data.
#' @param inclusion `c(a, b)` for a Beta prior on the share of slopes in the model, or that share
#'   as one fixed number. `NULL` is `c(1, 1)`, or `c(1, p / 3)` under the adaptive prior.
#' @param always Names of coefficients or terms that are never left out.
#' @param spike_sd The standard deviation of the narrow normal that Stan uses in place of a point
#'   mass, by term. The Gibbs engine needs none. `"learn"` gives the adaptive prior, under which
#'   every slope also has a small part whose size is learned.
#' @param by `"column"` selects each coefficient on its own. `"term"` takes the columns of a factor,
#'   spline or interaction in or out together, whatever their contrasts. An sd given for several
#'   columns is then the root mean square of what they add to the fitted values.
#' @param expected_nonzero A guess at the number of slopes that are not zero.
#' @return A list of class `sph_prior`.
#' @examples
#' sph_ridge(mean = c(Air.Flow = 1), sd = c(Air.Flow = 0.2))
#' sph_spike_slab(inclusion = c(1, 9), always = "Air.Flow")
#' sph_spike_slab(by = "term")
#' sph_spike_slab(spike_sd = "learn", always = "Air.Flow")
#' sph_horseshoe(expected_nonzero = 2)
#' @name sph_priors
NULL

#' @rdname sph_priors
#' @export
sph_ridge <- function(mean = 0, sd = NULL, precision = NULL) {
  as_prior(list(name = "ridge", mean = mean, sd = sd, precision = precision))
}

#' @rdname sph_priors
#' @export
sph_spike_slab <- function(slab_sd = NULL, inclusion = NULL, always = character(),
                           spike_sd = NULL, by = "column") {
  fields <- list(
    name = "spike_slab",
    slab_sd = slab_sd,
    inclusion = ordered_pair(inclusion, c("a", "b"), "inclusion"),
    always = I(if (is.null(always)) character() else unname(always)),
    spike_sd = spike_sd
  )
  # An earlier sph_stan does not know `by`, and is still good for the default.
  as_prior(c(fields, if (!identical(by, "column")) list(by = by)))
}

#' @rdname sph_priors
#' @export
sph_horseshoe <- function(expected_nonzero = NULL) {
  as_prior(list(name = "horseshoe", expected_nonzero = unname(expected_nonzero)))
}

as_prior <- function(fields) {
  for (field in names(fields)) {
    value <- fields[[field]]
    plain_value(if (is.list(value) && !is.data.frame(value)) unlist(value) else value, field)
    terms <- names(value)
    if (!all(nzchar(terms)) || anyDuplicated(terms)) {
      refuse(field, " must name each of its values once, or name none.")
    }
  }
  structure(fields, class = "sph_prior")
}

# Python reads a precision matrix by position, so names that say otherwise are an error.
prior_for_python <- function(prior, terms) {
  for (given in dimnames(prior$precision)) {
    slopes <- setdiff(terms, "(Intercept)")
    if (!is.null(given) && !identical(given, terms) && !identical(given, slopes)) {
      refuse("precision is named ", quoted(given), ", but its order must be ", quoted(terms), ".")
    }
  }
  unclass(prior)
}
