"""Chains whose sweeps include the group step."""

from typing import Any

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.gaussian import add_multiple
from sph_stan.engines.gibbs.jit import entry_kernel, for_python, kernel
from sph_stan.engines.gibbs.level_flips import LevelFlips
from sph_stan.engines.gibbs.level_plan import (
    LevelRecord,
    Levels,
    for_chain,
    level_draws,
    new_record,
    plan_levels,
)
from sph_stan.engines.gibbs.levels import take_off_effects, update_levels
from sph_stan.engines.gibbs.noise import update_noise
from sph_stan.engines.gibbs.ridge_chain import RidgeChain, update_tau
from sph_stan.engines.gibbs.selection_chain import SelectionChain
from sph_stan.engines.gibbs.state import TAU, Data, Errors, State
from sph_stan.model.spec import LevelDraws, Model, Sampling


class SharedLevels:
    """What a fit's chains have in common: the plan, and one record that is never copied."""

    def __init__(self, model: Model, sampling: Sampling) -> None:
        assert model.problem.groups is not None
        self.groups, self.levels = model.problem.groups, plan_levels(model.problem)
        self.record, self.dealt = new_record(self.levels, sampling.chains * sampling.draws), 0

    def deal(self, chain: Chain) -> tuple[Levels, LevelRecord]:
        """A chain's own levels and its part of the record. Its response becomes its own too."""
        own = slice(self.dealt, self.dealt + len(chain.scalars) - chain.warmup)
        self.dealt, levels = own.stop, for_chain(self.levels, chain.rng)
        chain.data = chain.data._replace(y=chain.data.y.copy())
        chain.state = chain.state._replace(y=chain.state.y.copy())
        return levels, LevelRecord(*(part[own] for part in self.record))

    def draws(self) -> tuple[LevelDraws, ...]:
        return level_draws(self.groups, self.levels, self.record)


@kernel
def _keep(levels: Levels, record: LevelRecord, row: int) -> None:
    if row >= 0:
        record.effects[row] = record.spread[row] = record.shares[row] = 0.0
        add_multiple(record.effects[row], 1.0, levels.effects)
        add_multiple(record.spread[row], 1.0, levels.spread.reshape(levels.spread.size))
        add_multiple(record.shares[row], 1.0, levels.shares)


_keep_now = for_python(_keep)
_take_off_effects_now = for_python(take_off_effects)
_update_levels_now = for_python(update_levels)


@entry_kernel
def _ridge_sweeps(
    rng: Generator,
    errors: Errors,
    data: Data,
    state: State,
    levels: Levels,
    sd: np.ndarray,
    first: int,
    learned_scale: float | None,  # with None, that step is not even compiled
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
    record: LevelRecord,
    row: int,
) -> None:
    prior_precision = np.empty(sd.size)
    for sweep in range(len(coef_record)):
        update_noise(rng, errors, state)
        for j in range(sd.size):
            prior_precision[j] = 1 / (sd[j] * (state.scalars[TAU] if j >= first else 1.0)) ** 2
        update_levels(rng, levels, data.root_weight, state, state.z, state.coef, prior_precision)
        take_off_effects(levels, data, state)
        if learned_scale is not None:
            update_tau(rng, state, sd, first, learned_scale)
        for j in range(sd.size):
            coef_record[sweep, j] = state.coef[j]
        for j in range(state.scalars.size):
            scalar_record[sweep, j] = state.scalars[j]
        _keep(levels, record, row + sweep)


class GroupedRidgeChain(RidgeChain):
    def __init__(self, shared: SharedLevels, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.levels, self.record = shared.deal(self)

    def _sweep(self, start: int, count: int) -> None:
        if start == 0:
            _take_off_effects_now(self.levels, self.data, self.state)
        _ridge_sweeps(
            self.rng,
            self.errors,
            self.data,
            self.state,
            self.levels,
            self.prior.sd,
            self.first,
            self.prior.learned_scale,
            self.coef[start : start + count],
            self.scalars[start : start + count],
            self.record,
            start - self.warmup,
        )


class GroupedSelectionChain(SelectionChain):
    def __init__(self, shared: SharedLevels, flips: LevelFlips, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.flips = flips
        self.levels, self.record = shared.deal(self)

    def _sweep(self, start: int, count: int) -> None:
        state = self.state
        if start == 0:
            _take_off_effects_now(self.levels, self.data, state)
        for sweep in range(start, start + count):
            super()._sweep(sweep, 1)
            _keep_now(self.levels, self.record, sweep - self.warmup)
            self.flips.flip_some(self, self.levels, int(self.counts[sweep]))
            terms = self.tableau.members[: self.size]
            # Under the relaxed prior, the narrow part of each coefficient stays where it is.
            narrow = self.spikes[terms] if self.spikes.size else 0.0
            coef, precision = state.coef[terms] - narrow, self.prior.precision[terms]
            weight = self.data.root_weight
            _update_levels_now(
                self.rng, self.levels, weight, state, state.z[terms], coef, precision
            )
            state.coef[terms] = coef + narrow
            _take_off_effects_now(self.levels, self.data, state)
