"""Keep a first fit from collapsing onto tied responses."""

from dataclasses import replace

import numpy as np

from sph_stan.numerics.convex import solve
from sph_stan.numerics.stationary import link_rows
from sph_stan.start.grid import find_grid, jitter
from sph_stan.start.pilot import Pilot, is_wide, whiten
from sph_stan.start.scale import SMALLEST_SCALE
from sph_stan.start.standardise import Problem

FEWEST_IN_MASS = 8
_ABOVE_NEIGHBOURS = 3.0


def smoothed(problem: Problem, step: float) -> Problem:
    """With the response spread evenly over its cells."""
    return replace(problem, y=problem.y + step * jitter(problem.y)) if step else problem


def widened(problem: Problem, pilot: Pilot, step: float, trusted: np.ndarray) -> Pilot:
    """With the scale of every trusted row on a short scale, and else at least half a step."""
    rows = trusted[problem.rows]
    used = pilot.coef != 0 if pilot.starts else np.ones(pilot.coef.size, dtype=bool)
    z = whiten(problem, problem.z[:, used], pilot.partial)[rows]
    sigma = max(pilot.sigma, step / 2)
    if rows.mean() > 0.5 and not is_wide(*z.shape):
        r = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial)[rows]
        r = r - z @ solve(z.T @ z + 1e-9 * np.eye(z.shape[1]), r @ z)
        freedom = max(len(z) - z.shape[1], 4)
        sigma = float(max(np.sqrt(r @ r / (freedom - 2)), step / np.sqrt(len(z))))
    return replace(pilot, sigma=sigma, exact_rows=0)


def _exact(problem: Problem, pilot: Pilot) -> np.ndarray:
    """The responses that the pilot reproduces."""
    r = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial)
    return problem.y[problem.rows][np.abs(r) < 1e3 * SMALLEST_SCALE]


def is_exact_relation(problem: Problem, pilot: Pilot) -> bool:
    """Whether the response is a function of the predictors, which puts it on their grid."""
    held = _exact(problem, pilot)
    return held.size >= 0.9 * problem.rows.size and np.unique(held).size > 2


def shared(y: np.ndarray) -> np.ndarray:
    """Mark the rows whose value enough others have too."""
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    return counts[places] >= FEWEST_IN_MASS


def point_mass(y: np.ndarray) -> float | None:
    """The commonest value, or one at an end, if far more rows have it than a grid accounts for."""
    values, counts = np.unique(y, return_counts=True)
    if counts.max() < FEWEST_IN_MASS or values.size == 2:
        return None
    grid = find_grid(y)
    if grid is not None and grid.on_short_scale().mean() > 0.9:
        return None
    for place in sorted({int(counts.argmax()), 0, values.size - 1}, key=lambda j: -counts[j]):
        count, beside = counts[place], 0
        if grid is not None:
            steps = (values - values[place]) / grid.step
            beside = max(counts[np.abs(steps - side) < 0.5].sum() for side in (-1, 1))
        if count >= FEWEST_IN_MASS and count > _ABOVE_NEIGHBOURS * beside + 3 * np.sqrt(
            count
        ) * bool(grid):
            return float(values[place])
    return None


def repeats(y: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Mark the rows that repeat their series' last value, if no change is far the commonest one.

    So it is with a rate or a price that is set, and then held. Rounding alone marks no row.
    """
    links = link_rows(series, times, 1, np.ones(y.size, dtype=bool))
    changes = np.where(links.pattern > 0, y - y[links.earlier[0]], np.nan)
    held = changes == 0
    if held.sum() < FEWEST_IN_MASS:
        return np.zeros_like(held)
    moves = changes[np.isfinite(changes) & ~held]
    # Moves of one size differ in their last digits.
    counts = np.unique((moves / np.abs(moves).min(initial=np.inf)).round(4), return_counts=True)[1]
    return held & (held.sum() > _ABOVE_NEIGHBOURS * counts.max(initial=0))
