"""Parallel tempering in the error scale, for selections whose modes single moves cannot link.

Companions sample the same model at larger fixed scales, where models differ less in fit and so
give way to each other easily. Neighbours offer to trade states by a Metropolis step, which leaves
the posterior at the true scale exact.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sph_stan.engines.gibbs.noise import log_marginal_now
from sph_stan.engines.gibbs.selection_chain import SelectionChain
from sph_stan.engines.gibbs.state import ALPHA, SIGMA
from sph_stan.model.spec import Model

_RUNGS = 2
_STEP = 1.25
_BETWEEN_TRADES = 2
_DISAGREEMENT = 0.3


def tempering_may_pay(model: Model, chains: list[SelectionChain]) -> bool:
    """Whether the chains ended their warm-up far apart on some inclusion probability."""
    inclusion = np.array([chain.late_warmup_inclusion for chain in chains])
    one_scale = not (model.noise.sample_sigma or model.noise.wild)
    return one_scale and np.ptp(inclusion, axis=0).max() > _DISAGREEMENT


class Ladder:
    """Runs like a chain. The draws are those of `cold`."""

    def __init__(self, model: Model, cold: SelectionChain) -> None:
        self.cold, self.rungs = cold, [cold]
        for rung in range(1, _RUNGS + 1):
            start = replace(model.start, sigma=model.start.sigma * _STEP**rung)
            hot = SelectionChain(
                replace(model, start=start), cold.rng, cold.state.coef, 0, _BETWEEN_TRADES
            )
            self.rungs.append(hot)

    @property
    def done(self) -> int:
        return self.cold.done

    def advance(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self.cold.advance(1)
            if self.done % _BETWEEN_TRADES == 0:
                for hot in self.rungs[1:]:
                    hot.forget()
                    hot.advance(_BETWEEN_TRADES)
                for cooler, hotter in pairwise(self.rungs):
                    self._offer_trade(cooler, hotter)

    def _offer_trade(self, a: SelectionChain, b: SelectionChain) -> None:
        def density(holder: SelectionChain, place: SelectionChain) -> float:
            alpha, sigma = holder.state.scalars[ALPHA], place.state.scalars[SIGMA]
            return log_marginal_now(self.cold.errors, holder.state.residual, alpha, sigma)

        gain = density(a, b) + density(b, a) - density(a, a) - density(b, b)
        if gain > -self.cold.rng.standard_exponential():
            first, second = a.state.scalars, b.state.scalars
            first[SIGMA], second[SIGMA] = second[SIGMA], first[SIGMA]
            a.state, b.state = b.state, a.state
            a.tableau, b.tableau = b.tableau, a.tableau
            a.size, b.size = b.size, a.size
            a.spikes, b.spikes = b.spikes, a.spikes
