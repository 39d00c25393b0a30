"""Responses with few values, or with many rows at one value."""

from typing import Any

import numpy as np

from sph_stan.advice import MEAN, refit
from sph_stan.checks.remedies import allows_for_spread
from sph_stan.errors import Finding
from sph_stan.posterior.record import Posterior
from sph_stan.start.grid import find_grid
from sph_stan.start.ties import point_mass

_FEWEST_ROWS = 8
_LARGE_MASS, _OFF = 0.15, 4.0  # a share of the rows; times the median residual
_SHARP = 0.5  # a corner within this many steps sticks to a grid's points


def ties(posterior: Posterior) -> Finding | None:
    return _two_values(posterior) or _mass(posterior) or _unheeded_grid(posterior)


def _two_values(posterior: Posterior) -> Finding | None:
    design = posterior.design
    low, high = design.y.min(), design.y.max()
    if design.y.size < _FEWEST_ROWS or not ((design.y == low) | (design.y == high)).all():
        return None
    return Finding(
        "two_values",
        f"{design.response!r} has only the two values {low:g} and {high:g}. A line can predict "
        "beyond them, and its errors cannot have one spread.",
        "Use logistic regression, unless you want a difference in shares.",
        remedies=() if allows_for_spread(posterior) else (refit("For that", method="sandwich"),),
    )


def _mass(posterior: Posterior) -> Finding | None:
    design, value = posterior.design, point_mass(posterior.design.y)
    robust, widened = posterior.options.family.robust, allows_for_spread(posterior)
    if value is None or (widened and not robust):
        return None
    at_value, size = design.y[posterior.rows] == value, np.abs(posterior.errors)
    # A small heap, as at a round number, matters only if it lies off the line.
    if not at_value.any() or (
        at_value.mean() < _LARGE_MASS and np.median(size[at_value]) < _OFF * np.median(size)
    ):
        return None
    if posterior.discounted[at_value].mean() > 0.5:
        estimates = "The fit discounts those rows, and describes only the others."
    elif posterior.discounted[~at_value].mean() > 0.5:
        estimates = "The fit follows those rows, and discounts most of the others."
    elif robust:
        estimates = "The fit then estimates neither the mean nor the line of the other rows."
    else:
        estimates = "The fit estimates the mean of all rows, those included."
    return Finding(
        "point_mass",
        f"{at_value.mean():.0%} of {design.response!r} is exactly {value:g}. {estimates}"
        + " Its intervals may be too narrow." * (not widened),
        "If that value means missing, mark it so. Otherwise consider a two-part or censored model.",
        tuple(design.index[design.y == value]),
        remedies=(MEAN,) if robust else (refit(method="sandwich"),),
    )


def _unheeded_grid(posterior: Posterior) -> Finding | None:
    if posterior.error_model.resolution or posterior.error_model.screened:
        return None
    if posterior.perfect_fit:
        return None
    grid, corner = find_grid(posterior.design.y), posterior.alpha * posterior.sigma
    if grid is None or not corner <= _SHARP * grid.step or not grid.is_coarse(posterior.sigma):
        return None
    # A sharp loss sticks only where many rows share a residual, as when the predictors are factors.
    if np.mean(np.abs(posterior.errors) * posterior.sigma < 0.15 * grid.step) < 0.2:
        return None
    unfixed: dict[str, Any] = {} if posterior.options.alpha is None else {"alpha": None}
    return Finding(
        "ties",
        f"{posterior.design.response!r} lies on a grid of step {grid.step:g}, and this loss sticks "
        "to its points: estimates are pulled to whole steps, and intervals are too narrow.",
        "",
        remedies=(refit(loss="sph", **unfixed, resolution=grid.step),),
    )
