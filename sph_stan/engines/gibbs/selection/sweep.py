"""The sweep under a spike-and-slab prior: the errors, the model, and its coefficients."""

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.chain import Chain, Sweep
from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    cross_products,
    set_residual,
)
from sph_stan.engines.gibbs.selection.bayes_factors import Submodel, new_submodel, rebuild
from sph_stan.engines.gibbs.selection.single_columns import (
    Selection,
    count_included,
    move,
    split_afresh,
)
from sph_stan.engines.gibbs.selection.whole_terms import TermSelection
from sph_stan.engines.gibbs.state import Errors, State
from sph_stan.engines.gibbs.steps.coefficients import draw_coefficients
from sph_stan.engines.gibbs.steps.error_parameters import update_errors
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import Model, batch_of

AnySelection = Selection | TermSelection


@kernel
def _update_spikes(rng: Generator, state: State, sd: np.ndarray, spikes: np.ndarray) -> None:
    """Draw the narrow part of each relaxed coefficient, whose other part has a point mass."""
    for j in range(spikes.size):
        column = state.z[j]
        precision, pull = 1 / square(sd[j]), -spikes[j] / square(sd[j])
        for i in range(column.size):
            precision += state.precision[i] * column[i] * column[i]
            pull += state.precision[i] * column[i] * state.residual[i]
        step = pull / precision + rng.standard_normal() / math.sqrt(precision)
        spikes[j] += step
        add_multiple(state.residual, -step, column)


@kernel
def draw_included(
    rng: Generator, submodel: Submodel, size: int, state: State, y: np.ndarray, prior: AnySelection
) -> np.ndarray:
    """Draw and return the coefficients of the included columns, and update the residuals."""
    z, precision = np.zeros((size, y.size)), np.empty(size)
    coef = submodel.mean[:size].copy()
    for a in range(size):
        add_multiple(z[a], 1.0, state.z[submodel.members[a]])
        precision[a] = prior.precision[submodel.members[a]]
    set_residual(z, y, coef, state.residual)
    draw_coefficients(rng, cross_products(z, state.residual, state.precision), precision, coef, 0.0)
    set_residual(z, y, coef, state.residual)
    return coef


@entry_kernel
def run_sweeps(
    rng: Generator,
    errors: Errors,
    state: State,
    prior: AnySelection,
    submodel: Submodel,
    size: int,
    refreshes: int,
    spikes: np.ndarray,
    batch: np.ndarray,
    inclusion: np.ndarray,
    size_record: np.ndarray,
    count_record: np.ndarray,
    term_record: np.ndarray,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> int:
    """Run sweeps, record their non-zero coefficients end to end, and return how many those are.

    Each sweep ends with `refreshes` more draws of the errors and coefficients, in the same model.
    """
    rng, errors, state, prior, submodel = borrowed((rng, errors, state, prior, submodel))
    y = state.y.copy() if spikes.size else state.y
    recorded = 0
    for sweep in range(batch.size):
        for turn in range(1 + refreshes):
            update_errors(rng, errors, state)
            if spikes.size:
                _update_spikes(rng, state, prior.spike_sd, spikes)
                set_residual(state.z, state.y, spikes, y)
            if turn == 0:
                rebuild(submodel, size, state.z, y, state.precision, prior.precision)
                size = move(prior, rng, submodel, size, state, inclusion[batch[sweep]])
            included = draw_included(rng, submodel, size, state, y, prior)
            state.coef[:] = 0.0
            add_multiple(state.coef[: spikes.size], 1.0, spikes)
            for a in range(size):
                state.coef[submodel.members[a]] += included[a]
        size = split_afresh(prior, rng, submodel, size, state.coef, spikes)
        for index in range(spikes.size if spikes.size else size):
            term = index if spikes.size else submodel.members[index]
            term_record[recorded], coef_record[recorded] = term, state.coef[term]
            recorded += 1
        size_record[sweep], count_record[sweep] = size, count_included(prior, submodel, size)
        for j in range(state.scalars.size):
            scalar_record[sweep, j] = state.scalars[j]
    return recorded


def largest_model(rows: int, forced: np.ndarray) -> int:
    """Return the most terms that the exact spike-and-slab admits, which bounds time and memory."""
    return min(forced.size, int(forced.sum()) + max(rows, 256))


def prior_odds(prior: SelectionPrior, others: np.ndarray) -> np.ndarray:
    """Return the prior odds of one more optional term, when so many `others` are in."""
    if not isinstance(prior.inclusion, tuple):
        return np.full(others.size, prior.inclusion / (1 - prior.inclusion))
    a, b = prior.inclusion
    return (a + others) / (b + np.maximum(prior.optional_terms - 1 - others, 0))


def for_kernels(
    prior: SelectionPrior, most: int, columns: np.ndarray | slice = slice(None)
) -> AnySelection:
    """Return the prior as kernels take it, for `columns` that make up whole terms."""
    is_forced, forced = prior.forced[columns], np.count_nonzero(prior.forced[columns])
    spike_sd = np.empty(0) if prior.spike_sd is None else prior.spike_sd[columns]
    precision = 1 / (prior.sd[columns] ** 2 - (spike_sd**2 if spike_sd.size else 0))
    if prior.terms is None:
        odds = prior_odds(prior, np.maximum(np.arange(most + 1) - forced, 0))
        odds[most] = 0.0
        return Selection(precision, int(forced), odds, spike_sd)
    _, first, width = np.unique(prior.terms[columns], return_index=True, return_counts=True)
    bounds = np.column_stack([first, first + width])[~is_forced[first]]
    odds = prior_odds(prior, np.arange(len(bounds)))
    return TermSelection(precision, int(forced), odds, spike_sd, bounds)


def _first_members(prior: SelectionPrior, coef: np.ndarray, most: int) -> np.ndarray:
    """Return the columns that are always in, and then as many of the start's terms as fit."""
    terms = prior.term_numbers
    optional = np.flatnonzero(np.isin(terms, terms[coef != 0]) & ~prior.forced)
    members = np.concatenate([np.flatnonzero(prior.forced), optional])
    return members[~np.isin(terms[members], terms[members[most:]])]


class SelectionSweep(Sweep):
    """The sweep under a spike-and-slab prior, with its sparse record of the coefficients."""

    name = "Gibbs sweep"

    def __init__(
        self, model: Model[SelectionPrior], coef: np.ndarray, length: tuple[int, int]
    ) -> None:
        prior = model.prior
        most = largest_model(model.problem.rows.size, prior.forced)
        members = _first_members(prior, coef, most)
        self.size, self.refreshes = members.size, 0
        self.submodel = new_submodel(members, coef.size, most)
        self.prior = for_kernels(prior, most)
        self.spikes = np.zeros(self.prior.spike_sd.size)
        self._new_record(*length)

    def _new_record(self, warmup: int, draws: int) -> None:
        # The two halves of the warm-up have the first two batches to themselves.
        self.batch = np.concatenate([np.arange(warmup) >= warmup // 2, 2 + batch_of(draws)])
        self.inclusion_sums = np.zeros((self.batch[-1] + 1, self.submodel.slot.size))
        self.recorded = 0
        self.sizes = np.empty(warmup + draws, dtype=np.int64)
        self.counts = np.empty_like(self.sizes)  # of the optional terms, however wide
        self.terms: list[np.ndarray] = []
        self.values: list[np.ndarray] = []

    def run(self, chain: Chain, count: int = 1) -> None:
        record = chain.reserve(count)
        count, self.recorded = record.stop - record.start, record.stop
        room = count * max(self.submodel.members.size, self.spikes.size)
        terms, values = np.empty(room, dtype=np.int32), np.empty(room)
        recorded = run_sweeps(
            chain.rng,
            chain.errors,
            chain.state,
            self.prior,
            self.submodel,
            self.size,
            self.refreshes,
            self.spikes,
            self.batch[record],
            self.inclusion_sums,
            self.sizes[record],
            self.counts[record],
            terms,
            values,
            chain.scalars[record],
        )
        self.size = int(self.sizes[record][-1])
        self.terms.append(terms[:recorded].copy())
        self.values.append(values[:recorded].copy())
        self.tally(chain, count)

    def forget(self, chain: Chain, draws: int) -> None:
        """Keep the state, and record so many more draws in the place of all before."""
        chain.start_again(draws)
        self._new_record(0, draws)

    @property
    def coef(self) -> sparse.csr_array:
        """The coefficients of every sweep so far, warm-up included."""
        counts = (
            np.full(self.recorded, self.spikes.size)
            if self.spikes.size
            else self.sizes[: self.recorded]
        )
        return sparse.csr_array(
            (
                np.concatenate(self.values),
                np.concatenate(self.terms),
                np.append(0, counts.cumsum()),
            ),
            shape=(self.recorded, self.submodel.slot.size),
        )

    @property
    def inclusion(self) -> np.ndarray:
        """The inclusion probabilities after the warm-up, as (batch, term)."""
        return self.inclusion_sums[2:] / np.bincount(self.batch)[2:, None]

    @property
    def late_warmup_inclusion(self) -> np.ndarray:
        """The inclusion probabilities over the second half of the warm-up."""
        return self.inclusion_sums[1] / max(np.count_nonzero(self.batch == 1), 1)


Selecting = Chain[SelectionSweep]
