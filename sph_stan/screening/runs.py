"""Neighbouring rows that all leave a smooth on one side, as at a peak too sharp for it."""

import numpy as np

from sph_stan import limits
from sph_stan.design.design import Design


def in_runs(design: Design, residuals: np.ndarray) -> np.ndarray:
    """Mark the suspect rows that follow each other along a smooth more often than errors would."""
    found = np.zeros(design.y.size, dtype=bool)
    for smooth in design.smooths:
        # The order of the file says nothing among rows with one value.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(smooth.values)))
        rows = rows[np.argsort(smooth.values[rows], kind="stable")]
        for side in (-1, 1):
            off = side * residuals[rows] > limits.OUTLYING
            run = np.cumsum(~off)
            length = np.bincount(run, off)[run]
            found[rows[off & (rows.size * off.mean() ** length < limits.FALSE_ALARMS)]] = True
    return found
