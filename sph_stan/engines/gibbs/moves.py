"""Step 4: moves between models. Both are Gibbs draws, with coefficients and q integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.jit import kernel, row_kernel
from sph_stan.engines.gibbs.state import State
from sph_stan.engines.gibbs.tableau import Tableau, add, drop

_MOST_SWAPS = 20
_NEGLIGIBLE = 45.0  # a candidate this far below the best, in log likelihood, is lost in rounding


class Selection(NamedTuple):
    precision: np.ndarray  # (k,) of each slab
    forced: int  # the first slots hold the terms that are always in
    odds: np.ndarray  # prior odds of one more term, by the size of the model without it
    spike_sd: np.ndarray  # (k,) under the relaxed prior; empty under the point mass


@kernel
def scan(
    rng: Generator,
    tableau: Tableau,
    size: int,
    state: State,
    prior: Selection,
    inclusion: np.ndarray,
) -> int:
    """Redraw each indicator given the others, adding its conditional probability to `inclusion`."""
    slot, information, pull = tableau.slot, tableau.information, tableau.pull
    for term in range(slot.size):
        a = slot[term]
        if a < 0:
            variance = 1 / (information[term] + prior.precision[term])
            gain = 0.5 * pull[term] ** 2 * variance
            odds = prior.odds[size]
        elif a >= prior.forced:
            variance = tableau.covariance[a, a]
            gain = 0.5 * tableau.mean[a] ** 2 / variance
            odds = prior.odds[size - 1]
        else:
            inclusion[term] += 1.0
            continue
        odds *= math.sqrt(variance * prior.precision[term]) * math.exp(min(gain, 600.0))
        probability = odds / (1 + odds)
        inclusion[term] += probability
        if rng.random() < probability:
            if a < 0:
                add(tableau, size, term, state.z, state.precision, prior.precision)
                size += 1
        elif a >= 0:
            drop(tableau, size, a, prior.precision)
            size -= 1
    return size


@row_kernel
def _replacements(
    tableau: Tableau, a: int, precision: np.ndarray, gain: np.ndarray, shrinkage: np.ndarray
) -> None:
    """Each term's Bayes factor, sqrt(shrinkage) exp(gain), were slot `a` empty."""
    row, information, pull = tableau.regression[a], tableau.information, tableau.pull
    own, mean = 1 / tableau.covariance[a, a], tableau.mean[a]
    for j in range(row.size):
        variance = 1 / (information[j] + row[j] * row[j] * own + precision[j])
        score = pull[j] + row[j] * mean * own
        gain[j] = 0.5 * score * score * variance
        shrinkage[j] = precision[j] * variance


@kernel
def swap(rng: Generator, tableau: Tableau, size: int, state: State, prior: Selection) -> None:
    """Redraw which term fills a random slot, among its holder and all that are left out.

    This is how one of two correlated predictors gives way to the other.
    """
    gain, weight = np.empty(tableau.slot.size), np.empty(tableau.slot.size)
    free = size - prior.forced
    for _ in range(min(free, _MOST_SWAPS)):
        a = prior.forced + int(free * rng.random())
        holder, variance = tableau.members[a], tableau.covariance[a, a]
        _replacements(tableau, a, prior.precision, gain, weight)
        for b in range(size):
            gain[tableau.members[b]] = -math.inf
        best = gain[holder] = 0.5 * tableau.mean[a] ** 2 / variance
        weight[holder] = prior.precision[holder] * variance
        for j in range(gain.size):
            if gain[j] > best:
                best = gain[j]
        total = 0.0
        for j in range(gain.size):
            # Near a perfect fit, best - _NEGLIGIBLE would round to best and exclude every term.
            if best - gain[j] < _NEGLIGIBLE:
                total += math.sqrt(weight[j]) * math.exp(gain[j] - best)
            weight[j] = total
        mark, chosen = total * rng.random(), 0
        while weight[chosen] <= mark and chosen < weight.size - 1:
            chosen += 1
        if chosen != holder:
            drop(tableau, size, a, prior.precision)
            add(tableau, size - 1, chosen, state.z, state.precision, prior.precision)
