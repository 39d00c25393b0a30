"""The true values of unseen responses. Given the augmentation, each has a normal error."""

import math

import numpy as np
from numpy.random import Generator

from sph_stan.design.responses import Bounds
from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel
from sph_stan.model.spec import Unseen

_TRIES = 10_000


class TrueValues(Step):
    """The step that draws the true values of unseen responses.

    A kind of response has a subclass that defines `draw`, and is listed in `RESPONSES`.
    """

    name = "censored responses"

    def __init__(self, unseen: Unseen) -> None:
        self.unseen, self.gaps = unseen, unseen.gaps

    def draw(self, rng: Generator, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """Draw each true value less the stated one, which but for its record would be normal."""
        raise NotImplementedError

    def run(self, chain: Chain) -> None:
        rows, data, state = self.unseen.rows, chain.data, chain.state
        weight = data.root_weight[rows]
        means = self.gaps - state.residual[rows] / weight
        gaps = self.draw(chain.rng, means, 1 / (np.sqrt(state.precision[rows]) * weight))
        change, self.gaps = gaps - self.gaps, gaps
        data.y[rows] += change
        state.y[rows] += weight * change
        state.residual[rows] += weight * change
        if chain.with_effects.size:
            chain.with_effects[rows] += change
        self.tally(chain)


@kernel
def draw_excess(rng: Generator, edge: float, width: float) -> float:
    """Return how far above `edge` a standard normal lies, if it is at most `width` above.

    The method is Robert's (1995). The interval's middle must not be negative.
    """
    rate, peak = (edge + math.hypot(edge, 2.0)) / 2, max(edge, 0.0)
    for _ in range(_TRIES):
        if width * (1 + peak) < 2:
            excess = width * rng.random()
            cost = (edge + excess - peak) * (edge + excess + peak)
        elif edge < -0.5:
            excess = rng.standard_normal() - edge
            if 0 < excess < width:
                return excess
            continue
        else:
            excess = rng.standard_exponential() / rate
            cost = (excess - 1 / rate) * (excess - 1 / rate)
        if cost < 2 * rng.standard_exponential() and excess <= width:
            return excess
    raise FloatingPointError("a censored response has no finite distribution")


@entry_kernel
def _within_bounds(
    rng: Generator, sides: np.ndarray, half: np.ndarray, means: np.ndarray, sds: np.ndarray
) -> np.ndarray:
    """Draw each true value less the stated one, from a normal truncated to the row's bounds."""
    gaps = np.empty(means.size)
    for j in range(gaps.size):
        side = sides[j] if sides[j] else -1.0 if means[j] > 0 else 1.0
        width = math.inf if sides[j] else 2 * half[j] / sds[j]
        excess = draw_excess(rng, -(side * means[j] + half[j]) / sds[j], width)
        gaps[j] = side * (excess * sds[j] - half[j])
    return gaps


class WithinBounds(TrueValues):
    """The step for responses that are known only to lie beyond a limit or within an interval."""

    def __init__(self, unseen: Unseen) -> None:
        super().__init__(unseen)
        kind = unseen.kind
        assert isinstance(kind, Bounds)
        self.sides, self.half = 1.0 * kind.sides, kind.half_width / unseen.unit

    def draw(self, rng: Generator, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        return _within_bounds(rng, self.sides, self.half, means, sds)


RESPONSES: dict[str, type[TrueValues]] = {Bounds.name: WithinBounds}
