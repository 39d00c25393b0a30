"""The coefficients under a normal prior, and that prior's scale, given the augmentation."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    factorise,
    set_residual,
    solve_upper,
)
from sph_stan.engines.gibbs.state import TAU, State


@kernel
def draw_coefficients(
    rng: Generator,
    products: np.ndarray,
    prior_precision: np.ndarray,
    coef: np.ndarray,
    reflection: float,
) -> None:
    """Draw coef ~ N(P^-1 Z'Wy, P^-1), P = Z'WZ + Q, from the cross products of Z and residuals.

    Working from the residuals keeps precision when the fit is nearly perfect. With `reflection`
    the draw leans to the far side of the mean (Adler's over-relaxation). That leaves the
    conditional invariant and cancels the drag of lambda on the next draw.
    """
    k = coef.size
    for j in range(k):
        products[j, j] += prior_precision[j]
        products[k, j] -= prior_precision[j] * coef[j]
    factorise(products, k)
    step = products[k, :k]
    spread = math.sqrt(1 - square(reflection))
    for j in range(k):
        step[j] = (1 + reflection) * step[j] + spread * rng.standard_normal()
    solve_upper(products, step)
    add_multiple(coef, 1.0, step)


@kernel
def update_tau(rng: Generator, state: State, sd: np.ndarray, first: int, scale: float) -> None:
    """Draw tau twice: given the slopes, then given slopes / tau.

    The first mixes when the data pin the slopes down, and the second when they do not.
    """
    coef, tau = state.coef, state.scalars[TAU]
    size = 0.0
    for j in range(first, coef.size):
        size += (coef[j] / sd[j]) ** 2
    if size == 0:
        state.scalars[TAU] = abs(scale * rng.standard_normal())
        return
    # Propose from the conditional under a 1 / tau prior, and correct to the half-normal.
    proposal = math.sqrt(size / (2 * rng.standard_gamma((coef.size - first) / 2)))
    if math.log(proposal / tau) - (proposal**2 - tau**2) / (2 * scale**2) > math.log(rng.random()):
        tau = proposal

    # With its sign free, tau is the normal coefficient of one column: the fitted slopes over tau.
    intercept = coef[0] if first else 0.0
    precision, pull = 1 / scale**2, 0.0
    for i in range(state.y.size):
        target = state.y[i] - (intercept * state.z[0, i] if first else 0.0)
        column = (target - state.residual[i]) / tau
        precision += state.precision[i] * column * column
        pull += state.precision[i] * column * target
    signed = pull / precision + rng.standard_normal() / math.sqrt(precision)
    for j in range(first, coef.size):
        coef[j] *= signed / tau
    state.scalars[TAU] = abs(signed)
    set_residual(state.z, state.y, coef, state.residual)
