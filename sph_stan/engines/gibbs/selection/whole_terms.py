"""Moves between models that take a term's columns in or out together.

As in `single_columns`, each is a Gibbs draw with the coefficients and q integrated out. In the
notation of `bayes_factors`, and with N = Z_T - Z_A H_T, adding the columns T multiplies the
marginal likelihood by

    sqrt(det Q_T / det D) exp(s_T' D^-1 s_T / 2),    D = N' W N + H_T' Q_A H_T + Q_T
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, dot, factorise, multiply
from sph_stan.engines.gibbs.selection.bayes_factors import Submodel, add, drop
from sph_stan.engines.gibbs.selection.single_columns import count_included, move, split_afresh
from sph_stan.engines.gibbs.state import State

_MOST_SWAPS = 3


class TermSelection(NamedTuple):
    """A `Selection` whose `odds` go by the number of optional terms, and not of columns."""

    precision: np.ndarray
    forced: int
    odds: np.ndarray
    spike_sd: np.ndarray
    bounds: np.ndarray  # (term, 2) the first column of each optional term, and its last plus one


@kernel
def _terms_in(prior: TermSelection, submodel: Submodel) -> int:
    count = 0
    for term in range(len(prior.bounds)):
        count += submodel.slot[prior.bounds[term, 0]] >= 0
    return count


@kernel
def _log_factor_if_added(
    submodel: Submodel, size: int, state: State, prior: TermSelection, term: int
) -> float:
    """Return the log Bayes factor for adding a term, or -inf if the submodel has no room."""
    first, precision = prior.bounds[term, 0], prior.precision
    width = prior.bounds[term, 1] - first
    if size + width > submodel.members.size:
        return -math.inf
    if width == 1:
        variance = 1 / (submodel.information[first] + precision[first])
        return (math.log(variance * precision[first]) + submodel.pull[first] ** 2 * variance) / 2
    novel, weighted = np.zeros((width, state.y.size)), np.empty(state.y.size)
    system, regression = np.empty((width + 1, width)), submodel.regression
    for i in range(width):
        add_multiple(novel[i], 1.0, state.z[first + i])
        for a in range(size):
            add_multiple(novel[i], -regression[a, first + i], state.z[submodel.members[a]])
        multiply(novel[i], state.precision, weighted)
        for j in range(i + 1):
            system[i, j] = dot(weighted, novel[j])
            for a in range(size):
                product = regression[a, first + i] * regression[a, first + j]
                system[i, j] += product * precision[submodel.members[a]]
        system[i, i] += precision[first + i]
        system[width, i] = submodel.pull[first + i]
    factorise(system, width)
    total = 0.0
    for i in range(width):
        total += math.log(precision[first + i] / system[i, i] ** 2) + system[width, i] ** 2
    return total / 2


@kernel
def _log_factor_held(submodel: Submodel, prior: TermSelection, term: int) -> float:
    """Return the log Bayes factor of a term that is in. D^-1 is its block of the covariance."""
    first = prior.bounds[term, 0]
    width = prior.bounds[term, 1] - first
    slots, system = submodel.slot[first:], np.empty((width + 1, width))
    for i in range(width):
        for j in range(i + 1):
            system[i, j] = submodel.covariance[slots[i], slots[j]]
        system[width, i] = submodel.mean[slots[i]]
    factorise(system, width)
    total = 0.0
    for i in range(width):
        total += math.log(prior.precision[first + i] * system[i, i] ** 2) + system[width, i] ** 2
    return total / 2


@kernel
def _flip(submodel: Submodel, size: int, state: State, prior: TermSelection, term: int) -> int:
    """Take a term's columns in or out, and return the model's new size."""
    for column in range(prior.bounds[term, 0], prior.bounds[term, 1]):
        if submodel.slot[column] < 0:
            add(submodel, size, column, state.z, state.precision, prior.precision)
            size += 1
        else:
            drop(submodel, size, submodel.slot[column], prior.precision)
            size -= 1
    return size


@kernel
def _scan(
    rng: Generator,
    submodel: Submodel,
    size: int,
    state: State,
    prior: TermSelection,
    inclusion: np.ndarray,
) -> int:
    """Redraw each term's indicator, adding its conditional probability to `inclusion`."""
    for a in range(prior.forced):
        inclusion[submodel.members[a]] += 1.0
    count = _terms_in(prior, submodel)
    for term in range(len(prior.bounds)):
        held = submodel.slot[prior.bounds[term, 0]] >= 0
        if held:
            count -= 1
            log_factor = _log_factor_held(submodel, prior, term)
        else:
            log_factor = _log_factor_if_added(submodel, size, state, prior, term)
        odds = prior.odds[count] * math.exp(min(log_factor, 600.0))
        for column in range(prior.bounds[term, 0], prior.bounds[term, 1]):
            inclusion[column] += odds / (1 + odds)
        wanted = rng.random() < odds / (1 + odds)
        if wanted != held:
            size = _flip(submodel, size, state, prior, term)
        count += wanted
    return size


@kernel
def _swap(rng: Generator, submodel: Submodel, size: int, state: State, prior: TermSelection) -> int:
    """Take a random term out, and redraw which fills its place among all that are then out."""
    count = _terms_in(prior, submodel)
    for _ in range(min(count, _MOST_SWAPS) if count < len(prior.bounds) else 0):
        holder, passed = -1, int(count * rng.random())
        while passed >= 0:
            holder += 1
            passed -= submodel.slot[prior.bounds[holder, 0]] >= 0
        size = _flip(submodel, size, state, prior, holder)
        chosen, best = holder, -math.inf
        for term in range(len(prior.bounds)):
            if submodel.slot[prior.bounds[term, 0]] < 0:
                # With Gumbel noise, the largest is a draw in proportion to the Bayes factors.
                score = _log_factor_if_added(submodel, size, state, prior, term)
                score -= math.log(rng.standard_exponential())
                if score > best:
                    chosen, best = term, score
        size = _flip(submodel, size, state, prior, chosen)
    return size


@move.register(TermSelection)
def _move(
    prior: TermSelection,
    rng: Generator,
    submodel: Submodel,
    size: int,
    state: State,
    inclusion: np.ndarray,
) -> int:
    return _swap(rng, submodel, _scan(rng, submodel, size, state, prior, inclusion), state, prior)


@count_included.register(TermSelection)
def _count_included(prior: TermSelection, submodel: Submodel, size: int) -> int:
    return _terms_in(prior, submodel)


@split_afresh.register(TermSelection)
def _split_afresh(
    prior: TermSelection,
    rng: Generator,
    submodel: Submodel,
    size: int,
    coef: np.ndarray,
    spikes: np.ndarray,
) -> int:
    members, slot, count = submodel.members, submodel.slot, _terms_in(prior, submodel)
    for term in range(len(prior.bounds) if spikes.size else 0):
        first, last = prior.bounds[term, 0], prior.bounds[term, 1]
        count -= slot[first] >= 0
        log_factor = 0.0
        for j in range(first, last):
            if slot[j] >= 0:
                size -= 1
                members[slot[j]] = members[size]
                slot[members[size]] = slot[j]
                slot[j] = -1
            narrow = prior.spike_sd[j] ** 2
            share = narrow / (narrow + 1 / prior.precision[j])
            log_factor += (math.log(share) + coef[j] ** 2 * (1 - share) / narrow) / 2
            spikes[j] = coef[j]
        odds = prior.odds[count] * math.exp(min(log_factor, 600.0))
        if size + last - first <= members.size and rng.random() < odds / (1 + odds):
            count += 1
            for j in range(first, last):
                members[size], slot[j] = j, size
                size += 1
                narrow = prior.spike_sd[j] ** 2
                share = narrow / (narrow + 1 / prior.precision[j])
                spread = math.sqrt(narrow * (1 - share))
                spikes[j] = share * coef[j] + spread * rng.standard_normal()
    return size
