"""What can mislead in the fit of a quantile."""

import numpy as np

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.checks.tied_values import find_heap
from sph_stan.design.categories import absorbed_categories
from sph_stan.errors import Finding
from sph_stan.inference.smooths import effective_terms
from sph_stan.posterior.record import Posterior
from sph_stan.problem.grid import find_grid


def of_tail(posterior: Posterior, level: float) -> tuple[Finding | None, ...]:
    return _thin_tail(posterior, level), _weighted(posterior)


def _thin_tail(posterior: Posterior, level: float) -> Finding | None:
    """Warn if too few rows lie beyond the fitted quantile, in all or within a level."""
    rows, share = int(posterior.counted.sum()), min(level, 1 - level)
    terms = round(effective_terms(posterior))
    if posterior.inclusion is not None:
        terms = int(np.sum(posterior.inclusion > 0.5))
    where = "below" if level < 0.5 else "above"
    problem = f"Only about {share * rows:.0f} of {rows} rows lie {where} quantile {level:g}"
    counted = "effective coefficient" if posterior.design.smooths else "coefficient"
    problem += f", too few for {terms} {counted}{'s' * (terms != 1)}."
    if share * rows >= max(limits.FEWEST_BEYOND, limits.BEYOND_A_TERM * terms) - 1e-9:
        problem = ""
    design = posterior.design
    factors = [(g.name, g.rows.codes, len(g.terms)) for g in design.groupings]
    for name, codes, width in factors + [(f.term, f.codes, 1) for f in absorbed_categories(design)]:
        size = np.median(np.bincount(codes)[codes])
        if not problem and share * size < limits.BEYOND_A_LEVEL * width - 1e-9:
            problem = f"A level of {name!r} has about {size:.0f} rows, too few to show"
            problem += f" its own quantile {level:g}."
    if not problem:
        return None
    return Finding(
        "thin_tail",
        f"{problem} The line then rests on the assumed law of the errors, and the intervals may "
        "not hold.",
        "Use a level nearer the median, or fewer terms.",
    )


def _weighted(posterior: Posterior) -> Finding | None:
    """Warn that a quantile fit takes weights for precisions, unlike quantreg's `rq`."""
    weights = posterior.design.weights
    if weights is None or not np.ptp(weights):
        return None
    return Finding(
        "weighted_quantile",
        "The weights are taken for precisions, so each row's loss is multiplied by the root of its "
        "weight. quantreg's rq multiplies it by the weight itself, as sampling weights require.",
        "For that estimate, give them as " + option("sampling_weights") + ".",
    )


def mass(posterior: Posterior) -> Finding | None:
    """Warn of a point mass if the quantile's line runs into it, as only then does it matter."""
    if not (heap := find_heap(posterior)):
        return None
    design, value = posterior.design, heap.value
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


def sticking(posterior: Posterior) -> Finding | None:
    """Warn if the response lies on a grid so coarse that its quantiles move in whole steps."""
    grid, rows = find_grid(posterior.design.y), posterior.rows.size
    if grid is None or posterior.perfect_fit:
        return None
    variance = posterior.laws.typical_family.score_variance
    in_a_step = grid.step * variance / 2 / posterior.sigma  # the share of rows, at the quantile
    error = posterior.sigma * np.sqrt(effective_terms(posterior) / rows / variance)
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
