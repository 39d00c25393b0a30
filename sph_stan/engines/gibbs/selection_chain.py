"""The sweep under a spike-and-slab prior."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.chain import Chain
from sph_stan.engines.gibbs.gaussian import (
    add_multiple,
    cross_products,
    draw_coefficients,
    set_residual,
)
from sph_stan.engines.gibbs.jit import entry_kernel, kernel
from sph_stan.engines.gibbs.moves import Selection, scan, swap
from sph_stan.engines.gibbs.noise import update_noise
from sph_stan.engines.gibbs.state import Errors, State
from sph_stan.engines.gibbs.tableau import Tableau, new_tableau, rebuild
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Model, batch_of


@kernel
def _update_spikes(rng: Generator, state: State, sd: np.ndarray, spikes: np.ndarray) -> None:
    """A relaxed coefficient is a narrow normal plus a point-mass one. Draw the narrow parts."""
    for j in range(spikes.size):
        column = state.z[j]
        precision, pull = 1 / sd[j] ** 2, -spikes[j] / sd[j] ** 2
        for i in range(column.size):
            precision += state.precision[i] * column[i] * column[i]
            pull += state.precision[i] * column[i] * state.residual[i]
        step = pull / precision + rng.standard_normal() / math.sqrt(precision)
        spikes[j] += step
        add_multiple(state.residual, -step, column)


@kernel
def _split_afresh(
    rng: Generator,
    tableau: Tableau,
    size: int,
    coef: np.ndarray,
    prior: Selection,
    spikes: np.ndarray,
) -> int:
    """Redraw each relaxed coefficient's indicator and narrow part, given the whole.

    The data pin down only the whole, so a wide spike would otherwise give way very slowly.
    """
    members, slot = tableau.members, tableau.slot
    for term in range(spikes.size):
        a = slot[term]
        if a >= prior.forced:
            size -= 1
            members[a] = members[size]
            slot[members[a]] = a
            slot[term] = -1
        elif a >= 0:
            continue
        narrow = prior.spike_sd[term] ** 2
        share = narrow / (narrow + 1 / prior.precision[term])
        gain = 0.5 * coef[term] ** 2 * (1 - share) / narrow
        odds = prior.odds[size] * math.sqrt(share) * math.exp(min(gain, 600.0))
        spikes[term] = coef[term]
        if rng.random() < odds / (1 + odds):
            members[size], slot[term] = term, size
            size += 1
            spread = math.sqrt(narrow * (1 - share))
            spikes[term] = share * coef[term] + spread * rng.standard_normal()
    return size


@kernel
def _draw_included(
    rng: Generator, tableau: Tableau, size: int, state: State, y: np.ndarray, prior: Selection
) -> np.ndarray:
    z, precision = np.zeros((size, y.size)), np.empty(size)
    coef = tableau.mean[:size].copy()
    for a in range(size):
        add_multiple(z[a], 1.0, state.z[tableau.members[a]])
        precision[a] = prior.precision[tableau.members[a]]
    set_residual(z, y, coef, state.residual)
    draw_coefficients(rng, cross_products(z, state.residual, state.precision), precision, coef, 0.0)
    set_residual(z, y, coef, state.residual)
    return coef


@entry_kernel
def _sweeps(
    rng: Generator,
    errors: Errors,
    state: State,
    prior: Selection,
    tableau: Tableau,
    size: int,
    spikes: np.ndarray,
    batch: np.ndarray,
    inclusion: np.ndarray,
    size_record: np.ndarray,
    term_record: np.ndarray,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> int:
    """Record the non-zero coefficients of each sweep end to end, and return how many."""
    y = state.y.copy()
    recorded = 0
    for sweep in range(batch.size):
        update_noise(rng, errors, state)
        if spikes.size:
            _update_spikes(rng, state, prior.spike_sd, spikes)
            set_residual(state.z, state.y, spikes, y)
        rebuild(tableau, size, state.z, y, state.precision, prior.precision)
        size = scan(rng, tableau, size, state, prior, inclusion[batch[sweep]])
        swap(rng, tableau, size, state, prior)
        included = _draw_included(rng, tableau, size, state, y, prior)

        state.coef[:] = 0.0
        add_multiple(state.coef[: spikes.size], 1.0, spikes)
        for a in range(size):
            state.coef[tableau.members[a]] += included[a]
        size = _split_afresh(rng, tableau, size, state.coef, prior, spikes)
        for index in range(spikes.size if spikes.size else size):
            term = index if spikes.size else tableau.members[index]
            term_record[recorded], coef_record[recorded] = term, state.coef[term]
            recorded += 1
        size_record[sweep] = size
        for j in range(state.scalars.size):
            scalar_record[sweep, j] = state.scalars[j]
    return recorded


def largest_model(rows: int, forced: np.ndarray) -> int:
    """The most terms that the exact spike-and-slab admits at once. It bounds time and memory."""
    return min(forced.size, int(forced.sum()) + max(rows, 256))


def _prior_odds(prior: SelectionPrior, most: int) -> np.ndarray:
    forced = np.count_nonzero(prior.forced)
    others = np.maximum(np.arange(most + 1) - forced, 0)
    if isinstance(prior.inclusion, tuple):
        a, b = prior.inclusion
        odds = (a + others) / (b + np.maximum(prior.sd.size - forced - 1 - others, 0))
    else:
        odds = np.full(most + 1, prior.inclusion / (1 - prior.inclusion))
    odds[most] = 0.0
    return odds


class SelectionChain(Chain):
    def __init__(
        self,
        model: Model[SelectionPrior],
        rng: Generator,
        coef: np.ndarray,
        warmup: int,
        draws: int,
        family: Any = None,
    ) -> None:
        prior = model.prior
        super().__init__(model, rng, coef.copy(), warmup, draws, family)
        most = largest_model(model.problem.rows.size, prior.forced)
        forced = np.flatnonzero(prior.forced)
        members = np.concatenate([forced, np.flatnonzero((coef != 0) & ~prior.forced)])[:most]
        self.size = members.size
        self.tableau = new_tableau(members, coef.size, most)
        spike_sd = np.empty(0) if prior.spike_sd is None else prior.spike_sd
        variance = prior.sd**2 - (spike_sd**2 if spike_sd.size else 0)
        self.prior = Selection(1 / variance, forced.size, _prior_odds(prior, most), spike_sd)
        self.spikes = np.zeros(spike_sd.size)
        # The two halves of the warm-up have the first two batches to themselves.
        self.batch = np.concatenate([np.arange(warmup) >= warmup // 2, 2 + batch_of(draws)])
        self.inclusion_sums = np.zeros((self.batch[-1] + 1, coef.size))
        self.sizes = np.empty(warmup + draws, dtype=np.int64)
        self.terms: list[np.ndarray] = []
        self.values: list[np.ndarray] = []

    def _sweep(self, start: int, count: int) -> None:
        record = slice(start, start + count)
        room = count * max(self.tableau.members.size, self.spikes.size)
        terms, values = np.empty(room, dtype=np.int32), np.empty(room)
        recorded = _sweeps(
            self.rng,
            self.errors,
            self.state,
            self.prior,
            self.tableau,
            self.size,
            self.spikes,
            self.batch[record],
            self.inclusion_sums,
            self.sizes[record],
            terms,
            values,
            self.scalars[record],
        )
        self.size = int(self.sizes[record][-1])
        self.terms.append(terms[:recorded].copy())
        self.values.append(values[:recorded].copy())

    def forget(self) -> None:
        """Keep the state, and record from the beginning again."""
        self.done, self.terms, self.values = 0, [], []

    @property
    def coef(self) -> sparse.csr_array:
        """Every sweep so far, warm-up included."""
        counts = (
            np.full(self.done, self.spikes.size) if self.spikes.size else self.sizes[: self.done]
        )
        return sparse.csr_array(
            (
                np.concatenate(self.values),
                np.concatenate(self.terms),
                np.append(0, counts.cumsum()),
            ),
            shape=(self.done, self.state.coef.size),
        )

    @property
    def inclusion(self) -> np.ndarray:
        """(batch, term) after the warm-up."""
        return self.inclusion_sums[2:] / np.bincount(self.batch)[2:, None]

    @property
    def late_warmup_inclusion(self) -> np.ndarray:
        return self.inclusion_sums[1] / max(self.warmup - self.warmup // 2, 1)
