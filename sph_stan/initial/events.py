"""The first fit of a binomial or count response, and the size of its default prior."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.design.responses import Poisson
from sph_stan.initial.newton import EventFit, penalised_fit
from sph_stan.numerics import basis
from sph_stan.numerics.components import component_axes
from sph_stan.numerics.convex import solve
from sph_stan.problem.events import EventRows, on_link_scale
from sph_stan.problem.factors import factors_of
from sph_stan.problem.standardise import Problem, Units

# The default prior's sds on the link scale: of the centred intercept, and at least of the slope on
# each orthonormal column.
INTERCEPT_SD, WEAK_SD = 10.0, 2.5
_FLAT, _EXACT = 1e-14, 1e-6  # a prior precision, and the tolerance of a fit under it
_NARROW = 1e-4  # An average amount then tells as much as a count of 10,000.
_MOST_UNSHRUNK = 100  # columns, under a prior that is not the default


@dataclass(frozen=True)
class FirstEvents:
    """A first fit in standardised units, and what the likelihood alone says of the slopes."""

    problem: Problem  # of which only the columns are final
    units: Units
    fit: EventFit
    coef: np.ndarray  # on the problem's columns
    smooth_sds: np.ndarray
    prior_sd: float
    separated: np.ndarray  # by row, whether the likelihood sends its linear predictor to infinity
    prior_shares: np.ndarray  # by column, the default prior's share of the information


def _size_of_slopes(flat: EventFit, first: int) -> float:
    """Return the length of the slopes that stand clear of their standard errors, or else 0."""
    information = flat.information[first:, first:]
    if first:
        cross = flat.information[0, 1:]
        information = information - np.outer(cross, cross) / max(flat.information[0, 0], 1e-300)
    values, axes = np.linalg.eigh(information)
    squares = (flat.coef[first:] @ axes) ** 2 - limits.CLEAR_SLOPE**2 / np.maximum(values, 1e-300)
    return float(np.sqrt(np.maximum(squares, 0.0).sum()))


def _prior_shares(flat: EventFit, precision: np.ndarray, to_columns: np.ndarray) -> np.ndarray:
    weak = solve(flat.information + np.diag(precision), np.eye(precision.size))
    variances = [np.sum((to_columns @ v) * to_columns, axis=1) for v in (weak, flat.covariance)]
    return np.where(variances[1] > 0, 1 - variances[0] / np.maximum(variances[1], 1e-300), 0.0)


def _keeping_bends(design: Design, problem: Problem, units: Units) -> tuple[Problem, Units]:
    """Give the bends back their own units, in which those of one smooth share an sd."""
    problem.x[:, design.bends] *= units.x_spread[design.bends]
    return problem, replace(units, x_spread=np.where(design.bends, 1.0, units.x_spread))


def _weak_precision(z: np.ndarray, intercept: bool, size: float) -> np.ndarray:
    return np.where(np.arange(z.shape[1]) < intercept, INTERCEPT_SD, size) ** -2.0


def _without_prior(
    rows: EventRows, z: np.ndarray, axes: np.ndarray, intercept: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit orthonormal columns by maximum likelihood, to see what the default prior must do.

    Return its sd, the separated rows, and its share of the information on each original column.
    """
    # Poisson counts are separated just where negative binomial ones are, and are quicker to fit.
    rows, first = (
        replace(rows, kind=Poisson()) if rows.kind.has_dispersion else rows,
        int(intercept),
    )
    flat = penalised_fit(rows, z, np.full(z.shape[1], _FLAT), tolerance=_EXACT)
    size = max(WEAK_SD, _size_of_slopes(flat, first))
    to_columns = np.pad(axes, ((0, 0), (first, 0)))
    shares = _prior_shares(flat, _weak_precision(z, intercept, size), to_columns)
    return size, np.abs(flat.last_move) > limits.SEPARATED, shares


def _with_bends(
    design: Design, problem: Problem, z: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Append each smooth's bends and their first precision, and also return their places."""
    places = []
    for smooth in design.smooths:
        bends = problem.x[:, smooth.bend_places(design.columns)]
        places.append(z.shape[1] + np.arange(bends.shape[1]))
        z = np.hstack([z, bends])
        precision = np.append(precision, np.full(bends.shape[1], np.mean(bends**2)))
    return z, precision, places


def first_events(design: Design, vague: bool) -> FirstEvents:
    """Fit a design under the default prior, or with very many columns under a ridge.

    `vague` says that the default prior is the fit's own.
    """
    given = EventRows.of(design)
    problem, units = _keeping_bends(design, *on_link_scale(design, given))
    rows = replace(given, offset=given.offset + units.y_centre)
    # The variance of an amount is only in proportion to its mean, by a factor that is estimated.
    if design.has_amounts:
        rows = replace(rows, power=rows.power / np.mean(rows.power * rows.y))

    first, free, n = int(design.intercept), np.flatnonzero(~design.bends), design.y.size
    x = problem.x[:, free] if design.smooths else problem.x
    most = n - first - 1 if vague else min(n / limits.ROWS_A_TERM, _MOST_UNSHRUNK)
    unshrunk = free.size <= most
    axes = basis.whitening(x) * np.sqrt(n) if unshrunk else component_axes(x) / np.sqrt(free.size)
    z, size = basis.rotate(x, axes, intercept=design.intercept), WEAK_SD
    separated, shares = np.zeros(n, dtype=bool), np.zeros(len(design.columns))
    if unshrunk and z.size:
        size, separated, shares[free] = _without_prior(rows, z, axes, design.intercept)

    z, precision, bends = _with_bends(
        design, problem, z, _weak_precision(z, design.intercept, size)
    )
    fit = penalised_fit(rows, z, precision, factors_of(design), bends)
    if design.has_amounts:
        # A posterior as wide as the data would be skewed, and its mean biased, in a small level.
        # Unless a penalty needs that width, it is made narrow, and the sandwich widens it.
        is_free = vague and unshrunk and not design.smooths
        ratio = _NARROW if is_free else max(rows.pearson_ratio(fit.eta, z.shape[1]), 1e-12)
        fit = penalised_fit(replace(rows, power=rows.power / ratio), z, precision, (), bends)
        units = replace(units, sigma_spread=float(np.sqrt(given.power[0] / fit.rows.power[0])))

    coef, last = np.append(fit.coef[:first], np.zeros(len(design.columns))), first + axes.shape[1]
    coef[first + free], coef[first:][design.bends] = axes @ fit.coef[first:last], fit.coef[last:]
    sds = np.array([fit.precision[own[0]] ** -0.5 for own in bends])
    return FirstEvents(problem, units, fit, coef, sds, size, separated, shares)
