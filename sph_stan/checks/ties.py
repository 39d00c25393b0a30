"""Responses with few values, or with many rows at one value."""

from typing import Any

import numpy as np

from sph_stan import limits
from sph_stan.advice import MEAN, refit
from sph_stan.checks.remedies import allows_for_spread
from sph_stan.errors import Finding
from sph_stan.model.spec import OUTLIER
from sph_stan.posterior.record import Posterior
from sph_stan.problem.grid import find_grid
from sph_stan.problem.ties import point_mass


def ties(posterior: Posterior) -> Finding | None:
    """Warn if the response has two values, a point mass, or a grid that the fit sticks to."""
    if posterior.options.quantile:
        return _two_values(posterior) or _mass(posterior) or _coarse_for_a_quantile(posterior)
    return _two_values(posterior) or _mass(posterior) or _unheeded_grid(posterior)


def _two_values(posterior: Posterior) -> Finding | None:
    design = posterior.design
    low, high = design.y.min(), design.y.max()
    if design.y.size < limits.FEWEST_TIES or not ((design.y == low) | (design.y == high)).all():
        return None
    return Finding(
        "two_values",
        f"{design.response!r} has only the two values {low:g} and {high:g}. A line can predict "
        "beyond them, and its errors cannot have one spread.",
        "Use logistic regression, unless you want a difference in shares.",
        remedies=() if allows_for_spread(posterior) else (refit("For that", method="sandwich"),),
        is_note=posterior.options.for_the_mean,
    )


def _mass(posterior: Posterior) -> Finding | None:
    """Warn if many responses share one value, and say what the fit then estimates."""
    design, value = posterior.design, point_mass(posterior.residuals.response)
    robust, widened = posterior.options.family.robust, allows_for_spread(posterior)
    if value is None or (widened and not robust):
        return None
    at_value, size = design.y[posterior.rows] == value, np.abs(posterior.residuals.errors)
    inliers = design.y[~posterior.excluded & (posterior.kinds != OUTLIER)]
    ends = (value if value <= inliers.min() else None, value if value >= inliers.max() else None)
    # A small heap, as at a round number, matters only if it lies off the line or at an end.
    least = limits.LARGE_MASS if ends == (None, None) else limits.MASS_AT_AN_END
    is_off = at_value.any() and np.median(size[at_value]) >= limits.MASS_OFF_THE_LINE * np.median(
        size
    )
    if at_value.mean() < least and not is_off:
        return None
    if posterior.options.quantile:
        return _mass_at_a_quantile(posterior, value)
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


def _mass_at_a_quantile(posterior: Posterior, value: float) -> Finding | None:
    """Warn of a point mass if the quantile's line runs into it, as only then does it matter."""
    design = posterior.design
    line, rest = posterior.line.mean(design.rows), design.y[design.y != value]
    side = np.sign(np.median(rest) - value)
    if np.mean(side * (line - value) < 0.1 * posterior.sigma) < limits.MASS_AT_AN_END:
        return None
    return Finding(
        "point_mass",
        f"{np.mean(design.y == value):.0%} of {design.response!r} is exactly {value:g}, and in "
        "some rows so is this quantile. A straight line cannot follow it there, and the intervals "
        "do not hold.",
        "Fit a level that lies clear of that value, or its centre with limits.",
        tuple(design.index[design.y == value]),
    )


def _coarse_for_a_quantile(posterior: Posterior) -> Finding | None:
    """Warn if the response lies on a grid so coarse that its quantiles move in whole steps."""
    grid, rows = find_grid(posterior.design.y), posterior.rows.size
    if grid is None or posterior.perfect_fit:
        return None
    variance = posterior.laws.typical_family.score_variance
    in_a_step = grid.step * variance / 2 / posterior.sigma  # the share of rows, at the quantile
    error = posterior.sigma * np.sqrt(len(posterior.design.terms) / rows / variance)
    # Among a few cells, as of factors, the line can stick to even a fine grid.
    cells = np.unique(posterior.line.mean(posterior.design.rows)).size
    if in_a_step < limits.COARSE_QUANTILE and not (grid.step > error and 20 * cells < rows):
        return None
    return Finding(
        "ties",
        f"{posterior.design.response!r} lies on a coarse grid, of step {grid.step:g}, so its "
        "quantiles move in whole steps. The estimates stick to those, and the intervals may be "
        "far too narrow.",
        "If the response was rounded, add uniform noise of one step to it.",
    )


def _unheeded_grid(posterior: Posterior) -> Finding | None:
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
