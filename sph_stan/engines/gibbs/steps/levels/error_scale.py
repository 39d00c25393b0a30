"""The errors' scale, with one factor's effects integrated out.

Where a level has few rows, its effect and their errors stand in for each other, so given the
effects sigma barely moves. Given the augmentation, it only rescales every row's precision.
"""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.state import FLOOR, SIGMA, A, State
from sph_stan.engines.gibbs.steps.levels.covariance import LevelPriors, eliminate, slice_window
from sph_stan.model.spec import SIGMA_PRIOR_SHAPE


@kernel
def update_scale(
    rng: Generator,
    state: State,
    sigma_prior: np.ndarray,
    sums: np.ndarray,
    precision: np.ndarray,
    priors: LevelPriors,
    effects: np.ndarray,
) -> float:
    """Slice-sample log sigma, and return the factor by which the rows' precisions have changed."""
    d, levels = effects.shape
    sigma, rows, squares = state.scalars[SIGMA], state.residual.size, 0.0
    for i in range(rows):
        squares += state.precision[i] * square(state.residual[i])
    work, window = np.empty((d, d + 1, levels)), slice_window(rows)
    low = -window * rng.random()
    high, step, level = low + window, 0.0, 0.0
    for attempt in range(100):
        factor, value = math.exp(-2 * step), sigma * math.exp(step)
        height = eliminate(sums, factor, precision, priors, effects, work)
        height -= rows * step + factor * squares / 2
        height -= SIGMA_PRIOR_SHAPE * (2 * step + square(sigma_prior[A] / value))
        if attempt == 0:
            level = height - rng.standard_exponential()
        elif height >= level and value >= sigma_prior[FLOOR]:
            state.scalars[SIGMA] = value
            for i in range(rows):
                state.precision[i] *= factor
            return factor
        else:
            low, high = (step, high) if step < 0 else (low, step)
        step = low + (high - low) * rng.random()
    return 1.0
