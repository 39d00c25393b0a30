"""Keep a first fit from collapsing onto tied responses."""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.numerics.stationary import link_rows
from sph_stan.problem.grid import find_grid, jitter
from sph_stan.problem.standardise import Problem


def smoothed(problem: Problem, step: float) -> Problem:
    """Return the problem with its response spread evenly over the cells of its grid."""
    return replace(problem, y=problem.y + step * jitter(problem.y)) if step else problem


def shared(y: np.ndarray) -> np.ndarray:
    """Mark the rows whose value enough others have too."""
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    return counts[places] >= limits.FEWEST_TIES


def point_mass(y: np.ndarray) -> float | None:
    """Return a value that far more rows have than a grid accounts for, or None.

    Only the commonest value and the two at the ends are tried.
    """
    values, counts = np.unique(y, return_counts=True)
    if counts.max() < limits.FEWEST_TIES or values.size == 2:
        return None
    grid = find_grid(y)
    if grid is not None and grid.on_short_scale().mean() > limits.ON_GRID:
        return None
    for place in sorted({int(counts.argmax()), 0, values.size - 1}, key=lambda j: -counts[j]):
        count, beside = counts[place], 0
        if grid is not None:
            steps = (values - values[place]) / grid.step
            beside = max(counts[np.abs(steps - side) < 0.5].sum() for side in (-1, 1))
        least = limits.ABOVE_NEIGHBOURS * (beside + np.sqrt(count) * bool(grid))
        if count >= limits.FEWEST_TIES and count > least:
            return float(values[place])
    return None


def repeats(y: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Mark the rows that repeat their series' last value, if that is by far the commonest move.

    This happens with a rate or a price that is set and then held. Rounding alone marks no row.
    """
    links = link_rows(series, times, 1, np.ones(y.size, dtype=bool))
    changes = np.where(links.pattern > 0, y - y[links.earlier[0]], np.nan)
    held = changes == 0
    if held.sum() < limits.FEWEST_TIES:
        return np.zeros_like(held)
    moves = changes[np.isfinite(changes) & ~held]
    # Moves of one size differ in their last digits.
    counts = np.unique((moves / np.abs(moves).min(initial=np.inf)).round(4), return_counts=True)[1]
    return held & (held.sum() > limits.ABOVE_NEIGHBOURS * counts.max(initial=0))
