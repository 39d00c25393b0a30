"""Two moves between models, a scan and a swap, with the coefficients and q integrated out.

They take one column at a time. `whole_terms` has the forms of `move`, `count_included` and
`split_afresh` for whole terms.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import by_type, kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.selection.bayes_factors import Submodel, add, drop
from sph_stan.engines.gibbs.state import State

_FIRST: Any = np.int64(0)  # for a literal 0, numba would compile the callee a second time
_MOST_SWAPS = 20
_AHEAD = 128  # terms whose odds are worked out together, and wasted if an indicator changes
_HESITATION = 0.1  # with none, terms at even odds would all change at every sweep, in lockstep
_WEAK = 5.0  # odds, below which a term soon leaves unaided
_NEGLIGIBLE = 45.0  # a candidate this far below the best, in log likelihood, is lost in rounding


class Selection(NamedTuple):
    """A spike-and-slab prior on single columns, as kernels take it."""

    precision: np.ndarray  # (k,) of each slab
    forced: int  # the first slots hold the terms that are always in
    odds: np.ndarray  # prior odds of one more term, by the size of the model without it
    spike_sd: np.ndarray  # (k,) under the relaxed prior; empty under the point mass
    restless: bool = False  # see `_next_flip` and `swap`


@row_kernel
def _entry_factors(
    information: np.ndarray, pull: np.ndarray, precision: np.ndarray, factor: np.ndarray
) -> None:
    """Fill in the Bayes factor for adding each term."""
    for j in range(information.size):
        variance = 1 / (information[j] + precision[j])
        gain = 0.5 * pull[j] * pull[j] * variance
        factor[j] = math.sqrt(variance * precision[j]) * elementary.exp(min(gain, 600.0))


@kernel
def _next_flip(
    rng: Generator,
    submodel: Submodel,
    size: int,
    prior: Selection,
    inclusion: np.ndarray,
    first: int,
) -> int:
    """Draw indicators from `first` on, and return the first to change, or k if none does.

    Few change, so one uniform serves the run.
    A `restless` one changes with chance r / (max(r, 1) + h min(r, 1)), for odds r in favour. Any h
    is in detailed balance: 1 gives a Gibbs draw, and 0 Metropolis's rule, which stays put least.
    """
    _, slot, covariance, mean, _, information, pull = submodel
    precision, prior_odds, factor = prior.precision, prior.odds, np.empty(_AHEAD)
    mark, unchanged = rng.random(), 1.0
    for low in range(first, slot.size, _AHEAD):
        high = min(low + _AHEAD, slot.size)
        _entry_factors(information[low:high], pull[low:], precision[low:], factor)
        for term in range(low, high):
            a = slot[term]
            if a < 0:
                odds = prior_odds[size] * factor[term - low]
            elif a >= prior.forced:
                variance = covariance[a, a]
                gain = min(0.5 * square(mean[a]) / variance, 600.0)
                odds = prior_odds[size - 1] * math.sqrt(variance * precision[term]) * math.exp(gain)
            else:
                inclusion[term] += 1.0
                continue
            left_out = 1 / (1 + odds)
            inclusion[term] += odds * left_out
            if prior.restless:
                whole = 1 + _HESITATION * odds if odds < 1 else odds + _HESITATION
                unchanged *= 1 - (odds if a < 0 else 1.0) / whole
            else:
                unchanged *= left_out if a < 0 else odds * left_out
            if unchanged <= mark:
                return term
    return slot.size


@kernel
def scan(
    rng: Generator,
    submodel: Submodel,
    size: int,
    state: State,
    prior: Selection,
    inclusion: np.ndarray,
) -> int:
    """Redraw each indicator given the others, adding its conditional probability to `inclusion`."""
    term = _next_flip(rng, submodel, size, prior, inclusion, _FIRST)
    while term < inclusion.size:
        if submodel.slot[term] < 0:
            add(submodel, size, term, state.z, state.precision, prior.precision)
            size += 1
        else:
            drop(submodel, size, submodel.slot[term], prior.precision)
            size -= 1
        term = _next_flip(rng, submodel, size, prior, inclusion, term + 1)
    return size


@row_kernel
def _replacements(
    submodel: Submodel, a: int, precision: np.ndarray, gain: np.ndarray, shrinkage: np.ndarray
) -> None:
    """Fill in each term's Bayes factor, as sqrt(shrinkage) exp(gain), were slot `a` empty."""
    row, information, pull = submodel.regression[a], submodel.information, submodel.pull
    own, mean = 1 / submodel.covariance[a, a], submodel.mean[a]
    for j in range(row.size):
        variance = 1 / (information[j] + row[j] * row[j] * own + precision[j])
        score = pull[j] + row[j] * mean * own
        gain[j] = 0.5 * score * score * variance
        shrinkage[j] = precision[j] * variance


@row_kernel
def _rivals(gain: np.ndarray, holder: float) -> int:
    """Count the terms whose gain is not negligible beside the `holder`'s."""
    count = 0
    for j in range(gain.size):
        count += holder - gain[j] < _NEGLIGIBLE
    return count


@row_kernel
def _weigh(gain: np.ndarray, best: float, weight: np.ndarray) -> float:
    """Turn each shrinkage in `weight` into a Bayes factor over exp(best), and sum them."""
    total = 0.0
    for j in range(gain.size):
        behind = best - gain[j]
        factor = math.sqrt(weight[j]) * elementary.exp(-behind)
        # Near a perfect fit, best - _NEGLIGIBLE would round to best and exclude every term.
        weight[j] = factor if behind < _NEGLIGIBLE else 0.0
        total += weight[j]
    return total


@kernel
def swap(rng: Generator, submodel: Submodel, size: int, state: State, prior: Selection) -> None:
    """Redraw which term fills a random slot, among its holder and all that are left out.

    This is how one of two correlated predictors gives way to the other.
    """
    gain, weight = np.empty(submodel.slot.size), np.empty(submodel.slot.size)
    free = size - prior.forced
    for _ in range(min(free, _MOST_SWAPS)):
        a = prior.forced + int(free * rng.random())
        holder, variance = submodel.members[a], submodel.covariance[a, a]
        _replacements(submodel, a, prior.precision, gain, weight)
        for b in range(size):
            gain[submodel.members[b]] = -math.inf
        best = 0.5 * square(submodel.mean[a]) / variance
        if not _rivals(gain, best):
            continue
        gain[holder] = best
        weight[holder] = prior.precision[holder] * variance
        if _rivals(gain, best + 2 * _NEGLIGIBLE):  # far ahead, so that its factor could overflow
            for j in range(gain.size):
                best = max(best, gain[j])
        mark, chosen = _weigh(gain, best, weight) * rng.random(), holder
        for j in range(weight.size):
            mark -= weight[j]
            if mark < 0:
                chosen = j
                break
        # The scan moves two weak terms as well. Passing them over is symmetric, and so exact.
        factor = max(weight[holder], weight[chosen]) * math.exp(min(best, 600.0))
        if chosen != holder and not (prior.restless and prior.odds[size - 1] * factor < _WEAK):
            drop(submodel, size, a, prior.precision)
            add(submodel, size - 1, chosen, state.z, state.precision, prior.precision)


@by_type
def move(
    prior: Selection,
    rng: Generator,
    submodel: Submodel,
    size: int,
    state: State,
    inclusion: np.ndarray,
) -> int:
    """Update which terms are in, by a scan and then swaps, and return the model's new size."""
    size = scan(rng, submodel, size, state, prior, inclusion)
    swap(rng, submodel, size, state, prior)
    return size


@by_type
def count_included(prior: Selection, submodel: Submodel, size: int) -> int:
    """Return how many of the indicators that q governs are on."""
    return size - prior.forced


@by_type
def split_afresh(
    prior: Selection,
    rng: Generator,
    submodel: Submodel,
    size: int,
    coef: np.ndarray,
    spikes: np.ndarray,
) -> int:
    """Redraw each relaxed coefficient's indicator and narrow part, given the whole.

    The data pin down only the whole, so a wide spike would otherwise give way very slowly.
    """
    members, slot = submodel.members, submodel.slot
    for term in range(spikes.size):
        a = slot[term]
        if a >= prior.forced:
            size -= 1
            members[a] = members[size]
            slot[members[a]] = a
            slot[term] = -1
        elif a >= 0:
            continue
        narrow = square(prior.spike_sd[term])
        share = narrow / (narrow + 1 / prior.precision[term])
        gain = 0.5 * square(coef[term]) * (1 - share) / narrow
        odds = prior.odds[size] * math.sqrt(share) * math.exp(min(gain, 600.0))
        spikes[term] = coef[term]
        if rng.random() < odds / (1 + odds):
            members[size], slot[term] = term, size
            size += 1
            spread = math.sqrt(narrow * (1 - share))
            spikes[term] = share * coef[term] + spread * rng.standard_normal()
    return size
