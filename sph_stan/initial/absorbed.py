"""A first fit within absorbed levels, after which rows are screened as if there were none."""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan.design.categories import categories, two_valued
from sph_stan.design.design import Design
from sph_stan.numerics.projection import Projection
from sph_stan.problem.grid import even_ranks, grid_step
from sph_stan.problem.leverage import far_rows, within_levels
from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.within import Within

_CONVEX_ROUNDS, _MOST_ROUNDS, _SETTLED = 4, 12, 0.01  # the last is in scales
_ROUGH, _TRACE = 1e-6, 1e-9
_MOST_HAT = 0.9


def _variances(projection: Projection, precision: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return roughly each residual's variance over its error's; see `line.refine`."""
    inverse = 1 / np.maximum(projection.information, 1e-300)
    hat = np.minimum(precision * (projection.indicators.columns @ inverse), _MOST_HAT)
    return 1 + hat * (1 - 2 * weight)


def _alone(projection: Projection, count: int) -> np.ndarray:
    """Mark the rows that the effects fit exactly, whatever their response."""
    probe = np.random.default_rng(0).standard_normal((count, 1))
    return np.abs(projection.fit(probe, tolerance=1e-8)[1][:, 0]) < 1e-4


def _robust_weights(within: Within, near: np.ndarray, step: float) -> np.ndarray:
    """Return each row's weight in a fit that follows the majority of the rows that are `near`."""
    root, y = np.sqrt(within.precision), within.values[:, -1]
    # The response alone gives the first weights, so that no gross value reaches an effect.
    weight, before, least = (near + _TRACE) / (1 + (y / 5) ** 2), np.zeros(y.size), step / 2
    free = ~_alone(Projection(within.indicators, within.precision), y.size) & near
    for number in range(_MOST_ROUNDS if free.any() else 0):
        projection, _, _, residuals = within.least_squares(weight * within.precision, _ROUGH)
        size = np.abs(residuals) * root / np.sqrt(_variances(projection, within.precision, weight))
        seen = size[free][:: free.sum() // 20_000 + 1]
        sigma = max(residual_scale(seen[seen >= seen.max() * 1e-6]), least)
        # In small levels, dropping one row lets the rest be fitted exactly, and so on without end.
        least = max(least, sigma / 2) if number == _CONVEX_ROUNDS else least
        convex = 1.5 / np.maximum(size / sigma, 1.5)
        weight = convex**2 if number < _CONVEX_ROUNDS else inlier_weight(size / sigma / 1.25)
        weight = (weight + _TRACE * convex**2) * (near + _TRACE)
        change, before = np.mean(np.abs(residuals - before) * root * weight), residuals
        if number > _CONVEX_ROUNDS and change < _SETTLED * sigma:
            break
    return weight


def within_absorbed(design: Design, valid: np.ndarray, robust: bool) -> Design:
    """Return the design with what the levels explain taken off its columns and its response.

    Only `valid` rows have a say. The residuals that are left are as large as the errors.
    """
    within, weight = Within(design, np.flatnonzero(valid)), np.ones(int(valid.sum()))
    if robust:
        measured = design.measured[valid]
        factors = categories(design.subset(valid))
        far = far_rows(within_levels(measured[:, ~two_valued(measured)], factors))[0]
        weight = _robust_weights(within, ~far, grid_step(design.y) / within.spread[-1])
    projection, _, coef, residuals = within.least_squares(weight * within.precision, _ROUGH)
    errors = residuals / np.sqrt(_variances(projection, within.precision, weight))
    if robust and (alone := _alone(projection, weight.size)).any() and not alone.all():
        # A row with no residual of its own gets a typical one, which leaves the scale as it is.
        root = np.sqrt(within.precision)
        sigma = residual_scale((errors * root)[~alone])
        errors[alone] = special.ndtri(even_ranks(alone.sum())) * sigma / root[alone]
    assert design.absorbed and within.found is not None
    own = within.found[:, -1] - within.found[:, :-1] @ coef
    absorbed = replace(design.absorbed, effects=within.effects(coef, own, 0.0))
    x, shift = absorbed.taken_off(design.x, absorbed.codes)
    line = shift + x @ (coef * within.spread[-1] / within.spread[:-1])
    shift[valid] += (residuals - errors) * within.spread[-1]
    offset = shift + design.y - design.net_response
    # Distance is measured on the variables as they were, in which a treatment has two values.
    design = replace(design, variables=design.measured, variable_names=design.measured_names)
    return replace(design, x=x, offset=offset, absorbed=None, absorbed_line=line)
