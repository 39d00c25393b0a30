"""The unseen responses. Given the augmentation, each is a normal that is cut off at its limit."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.model.spec import Censoring


@kernel
def draw_excess(rng: Generator, edge: float) -> float:
    """How far a standard normal that is above `edge` lies above it, by Robert's (1995) method."""
    rate = (edge + math.hypot(edge, 2.0)) / 2
    for _ in range(10_000):
        if edge < -0.5:
            excess = rng.standard_normal() - edge
            if excess > 0:
                return excess
        else:
            excess = rng.standard_exponential() / rate
            if (excess - 1 / rate) * (excess - 1 / rate) < 2 * rng.standard_exponential():
                return excess
    raise FloatingPointError("a censored response has no finite distribution")


@entry_kernel
def _update(
    rng: Generator, data: Data, state: State, unseen: Censoring, with_effects: np.ndarray
) -> None:
    for j in range(unseen.rows.size):
        i, side = unseen.rows[j], unseen.sides[j]
        root, weight = math.sqrt(state.precision[i]), data.root_weight[i]
        edge = root * (side * state.residual[i] - weight * unseen.beyond[j])
        beyond = draw_excess(rng, edge) / (root * weight)
        change, unseen.beyond[j] = side * (beyond - unseen.beyond[j]), beyond
        data.y[i] += change
        state.y[i] += weight * change
        state.residual[i] += weight * change
        if with_effects.size:
            with_effects[i] += change


class UnseenResponses(Step):
    name = "censored responses"

    def __init__(self, censoring: Censoring) -> None:
        self.unseen = censoring._replace(beyond=censoring.beyond.copy())

    def run(self, chain: Chain) -> None:
        _update(chain.rng, chain.data, chain.state, self.unseen, chain.with_effects)
        self.tally(chain)
