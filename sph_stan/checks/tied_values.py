"""Responses with few values, or with many rows at one value."""

from typing import Any, NamedTuple

import numpy as np

from sph_stan import limits
from sph_stan.advice import MEAN, option, refit
from sph_stan.checks.remedies import allows_for_spread
from sph_stan.errors import Finding
from sph_stan.model.spec import OUTLIER
from sph_stan.posterior.record import Posterior
from sph_stan.problem.grid import find_grid
from sph_stan.problem.ties import point_mass


def two_values(posterior: Posterior) -> Finding | None:
    design = posterior.design
    low, high = design.y.min(), design.y.max()
    if design.y.size < limits.FEWEST_TIES or not ((design.y == low) | (design.y == high)).all():
        return None
    return Finding(
        "two_values",
        f"{design.response!r} has only the two values {low:g} and {high:g}. A line can predict "
        "beyond them, and its errors cannot have one spread.",
        "For logistic regression, use " + option("family", "binomial") + ".",
        remedies=(refit("For a difference in shares", method="sandwich"),)
        * (not allows_for_spread(posterior)),
        is_note=posterior.options.for_the_mean,
    )


class Heap(NamedTuple):
    """A value that many responses share."""

    value: float
    rows: np.ndarray  # bool, by modelled row
    ends: tuple[float | None, float | None]  # the value, where it is the lowest or the highest
    is_off: bool  # whether it lies off the line


def find_heap(posterior: Posterior) -> Heap | None:
    """Return any point mass that matters. A small one does only off the line or at an end."""
    design, value = posterior.design, point_mass(posterior.residuals.response)
    if value is None or (allows_for_spread(posterior) and not posterior.options.law.robust):
        return None
    rows, size = design.y[posterior.rows] == value, np.abs(posterior.residuals.errors)
    inliers = design.y[~posterior.excluded & (posterior.kinds != OUTLIER)]
    ends = (value if value <= inliers.min() else None, value if value >= inliers.max() else None)
    least = limits.LARGE_MASS if ends == (None, None) else limits.MASS_AT_AN_END
    is_off = rows.any() and np.median(size[rows]) >= limits.MASS_OFF_THE_LINE * np.median(size)
    return Heap(value, rows, ends, bool(is_off)) if is_off or rows.mean() >= least else None


def mass(posterior: Posterior) -> Finding | None:
    """Warn if many responses share one value, and say what the fit then estimates."""
    if not (heap := find_heap(posterior)):
        return None
    design, (value, at_value, ends, is_off) = posterior.design, heap
    robust, widened = posterior.options.law.robust, allows_for_spread(posterior)
    given = posterior.options.limits or (None, None)
    both = tuple(old if new is None else new for old, new in zip(given, ends, strict=True))
    censor = [refit("If it is a detection limit or a cap", limits=both)] * (both != given)
    of_line, of_rows = (
        np.abs(values - value)[~posterior.excluded].mean()
        for values in (posterior.line.mean(design.rows), design.y)
    )
    if robust and of_line < limits.ON_THE_MASS * of_rows:
        return Finding(
            "point_mass",
            f"{at_value.mean():.0%} of {design.response!r} is exactly {value:g}, and the line is "
            "simply that value. It says nothing of the other rows, or of how often they occur.",
            "",
            tuple(design.index[design.y == value]),
            remedies=(MEAN, *censor),
        )
    is_slight = ends == (None, None) or at_value.mean() < limits.LARGE_MASS
    if is_slight and not is_off and widened:
        return Finding(
            "point_mass",
            f"{at_value.mean():.0%} of {design.response!r} is exactly {value:g}, which may draw "
            "the line towards that value.",
            "",
            remedies=(*censor, MEAN),
            is_note=True,
        )
    if posterior.residuals.discounted[at_value].mean() > 0.5:
        estimates = "The fit discounts those rows, and describes only the others."
    elif posterior.residuals.discounted[~at_value].mean() > 0.5:
        estimates = "The fit follows those rows, and discounts most of the others."
    elif robust:
        estimates = "The fit then estimates neither the mean nor the line of the other rows."
    else:
        estimates = "The fit estimates the mean of all rows, those included."
    return Finding(
        "point_mass",
        f"{at_value.mean():.0%} of {design.response!r} is exactly {value:g}. {estimates}"
        + " Its intervals may be too narrow." * (not widened),
        "If that value means missing, mark it so. If it is a true zero, consider a two-part model.",
        tuple(design.index[design.y == value]),
        remedies=(*censor, MEAN if robust else refit(method="sandwich")),
    )


def sticking(posterior: Posterior) -> Finding | None:
    """Warn if a sharp loss sticks to a grid of responses that the fit does not allow for."""
    if posterior.error_model.resolution or posterior.error_model.screened:
        return None
    if posterior.perfect_fit:
        return None
    grid, corner = find_grid(posterior.design.y), posterior.alpha * posterior.sigma
    if (
        grid is None
        or not corner <= limits.SHARP_CORNER * grid.step
        or not grid.is_coarse(posterior.sigma)
    ):
        return None
    # A sharp loss sticks only where many rows share a residual, as when the predictors are factors.
    steps, share = limits.STUCK
    if np.mean(np.abs(posterior.residuals.errors) * posterior.sigma < steps * grid.step) < share:
        return None
    unfixed: dict[str, Any] = {} if posterior.options.alpha is None else {"alpha": None}
    return Finding(
        "ties",
        f"{posterior.design.response!r} lies on a grid of step {grid.step:g}, and this loss sticks "
        "to its points: estimates are pulled to whole steps, and intervals are too narrow.",
        "",
        remedies=(refit(loss="sph", **unfixed, resolution=grid.step),),
    )
