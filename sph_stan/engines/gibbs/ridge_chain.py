"""The sweep under a normal prior."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.elementary import square
from sph_stan.engines.gibbs.gaussian import cross_products, draw_coefficients, set_residual
from sph_stan.engines.gibbs.jit import entry_kernel, kernel
from sph_stan.engines.gibbs.noise import update_noise
from sph_stan.engines.gibbs.state import TAU, Errors, State
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import Model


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


@kernel
def sweep(
    rng: Generator, errors: Errors, state: State, prior_precision: np.ndarray, reflection: float
) -> None:
    update_noise(rng, errors, state)
    products = cross_products(state.z, state.residual, state.precision)
    draw_coefficients(rng, products, prior_precision, state.coef, reflection)
    set_residual(state.z, state.y, state.coef, state.residual)


@entry_kernel
def _sweeps(
    rng: Generator,
    errors: Errors,
    state: State,
    sd: np.ndarray,
    first: int,
    learned_scale: float | None,  # with None, that step is not even compiled
    reflection: float,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> None:
    prior_precision = np.empty(sd.size)
    for row in range(len(coef_record)):
        for j in range(sd.size):
            prior_precision[j] = 1 / square(sd[j] * (state.scalars[TAU] if j >= first else 1.0))
        sweep(rng, errors, state, prior_precision, reflection)
        if learned_scale is not None:
            update_tau(rng, state, sd, first, learned_scale)
        for j in range(sd.size):
            coef_record[row, j] = state.coef[j]
        for j in range(state.scalars.size):
            scalar_record[row, j] = state.scalars[j]


class RidgeChain(Chain):
    def __init__(self, model: Model[NormalPrior], rng: Generator, warmup: int, draws: int) -> None:
        self.prior, self.first = model.prior, int(model.problem.intercept)
        start, z = model.start, model.problem.z
        # Chains start about two sds from the mode, so that R-hat has something to detect.
        information = np.einsum("ij,ij->j", z, z) * np.mean(start.curvature)
        width = (information + (self.prior.sd * start.tau) ** -2.0) ** -0.5
        super().__init__(model, rng, start.coef + 2 * rng.normal(scale=width), warmup, draws)
        # Just enough to cancel the autocorrelation. More would flatter means and harm spreads.
        self.reflection = min(start.slowness / max(1 - start.slowness, 1e-9), 0.8)
        if self.prior.learned_scale is not None or z.shape[1] >= model.problem.rows.size:
            self.reflection = 0.0  # directions left to the prior have no drag to cancel
        self.coef = np.empty((warmup + draws, start.coef.size))

    def _sweep(self, start: int, count: int) -> None:
        record = slice(start, start + count)
        _sweeps(
            self.rng,
            self.errors,
            self.state,
            self.prior.sd,
            self.first,
            self.prior.learned_scale,
            self.reflection,
            self.coef[record],
            self.scalars[record],
        )
