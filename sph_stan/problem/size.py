"""What the counts of rows and terms allow a fit to do."""

import numpy as np

from sph_stan import limits
from sph_stan.numerics import basis
from sph_stan.problem.standardise import Problem

_ENOUGH_ROWS = 1500
_ROWS_PER_DIRECTION = 20


def enough_rows(z: np.ndarray, multiple: float = 1.0) -> np.ndarray:
    """Mark a random subsample that is large enough to find the bulk.

    The rows of a rare level have high hat values, and so are kept.
    """
    n, k = z.shape
    if n <= 2 * multiple * (_ENOUGH_ROWS + _ROWS_PER_DIRECTION * k):
        return np.ones(n, dtype=bool)
    chance = multiple * _ENOUGH_ROWS / n + _ROWS_PER_DIRECTION * basis.hat_values(z)
    return np.random.default_rng(0).random(n) < chance


def is_wide(rows: int | np.integer, terms: int) -> bool:
    """Return whether too few rows are left over to tell noise from signal."""
    return bool(rows - terms < np.clip(limits.SPARE_SHARE * rows, *limits.SPARE_ROWS))


def has_rows_to_spare(problem: Problem) -> bool:
    """Return whether a sparse prior can start from a fit of all terms, and needs no search."""
    return limits.ROWS_A_TERM * problem.z.shape[1] <= problem.rows.size


def may_hide_small_terms(problem: Problem, forced: np.ndarray) -> bool:
    """Return whether a model of many small terms is hard to find, yet can be told from chance."""
    return bool(
        limits.FEWEST_SECOND_SEARCH_ROWS + forced.sum() <= problem.rows.size <= np.sum(~forced)
    )
