"""The group step of a selection, which also takes terms in or out while the effects make up for it.

Given the effects, a term that is constant within levels looks far better determined than it is,
and would stay in or out for good. Here its coefficients move by t and the effects by -C t, where C
is each level's regression of the term on the factor's columns. That leaves a normal in t.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan.engines.gibbs.chain import Step
from sph_stan.engines.gibbs.compiling.jit import for_python
from sph_stan.engines.gibbs.selection.sweep import Selecting, prior_odds
from sph_stan.engines.gibbs.steps.levels.effects import (
    record_levels,
    take_off_effects,
    update_levels,
)
from sph_stan.engines.gibbs.steps.levels.layout import EFFECTS_AT, LEVELS_AT, LevelRecord, Levels
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import Model, covariance_root
from sph_stan.problem.factors import level_regressions

_MOSTLY_BETWEEN = 0.6  # of a term's sum of squares
_MOST_TERMS, _FLIPS_A_SWEEP = 200, 2
_record, _update = for_python(record_levels), for_python(update_levels)
_take_off = for_python(take_off_effects)


@dataclass(frozen=True)
class _Between:
    """A term that varies mostly between the levels of one factor."""

    factor: int
    columns: np.ndarray
    passing: np.ndarray  # C, as (level, the factor's term, column)
    within: np.ndarray  # (column, n) what that leaves of the columns


class LevelFlips:
    """The moves that take terms in or out, for those that vary mostly between levels."""

    def __init__(self, model: Model[SelectionPrior]) -> None:
        problem, self.prior = model.problem, model.prior
        self.dependence = problem.dependence
        numbers, found = self.prior.term_numbers, []
        total = np.bincount(numbers, np.sum(problem.z**2, axis=0))
        optional = (np.bincount(numbers, ~self.prior.forced) > 0) & (total > 0)
        for place, factor in enumerate(problem.groups.factors):
            passing, within = level_regressions(factor, problem.z)
            left = np.bincount(numbers, np.sum(within**2, axis=0)) / np.where(optional, total, 1)
            for term in np.flatnonzero(optional & (left < 1 - _MOSTLY_BETWEEN)):
                own = np.flatnonzero(numbers == term)
                found.append((left[term], _Between(place, own, passing[..., own], within.T[own])))
        self.terms = [term for _, term in sorted(found, key=lambda pair: pair[0])[:_MOST_TERMS]]
        self.odds = prior_odds(self.prior, np.arange(self.prior.optional_terms))

    def flip_some(self, chain: Selecting, levels: Levels, included: int) -> None:
        """Redraw the indicators and coefficients of a few of the terms, chosen at random.

        `included` counts the optional terms that are in. The chain's response goes stale.
        """
        for place in chain.rng.permutation(len(self.terms))[:_FLIPS_A_SWEEP]:
            included = self._flip(chain, levels, self.terms[place], included)

    def _flip(self, chain: Selecting, levels: Levels, term: _Between, included: int) -> int:
        """Redraw one term's indicator and coefficients, and return the new `included`."""
        state, sweep, own, rng = chain.state, chain.sweep, term.columns, chain.rng
        submodel = sweep.submodel
        count, d, width = term.passing.shape
        at, first = levels.layout[term.factor, [EFFECTS_AT, LEVELS_AT]]
        effects = levels.effects[at : at + d * count].reshape(d, count)
        inverse = np.linalg.inv(covariance_root(levels.spread[term.factor, :d, :d]))
        outlier = np.sqrt(levels.outlier[at : at + d * count].reshape(d, count).T)[
            ..., None
        ] * np.eye(d)
        roots = levels.ordinary[first : first + count, None, None] * inverse + outlier
        # The levels' priors are like further rows, of unit variance.
        as_rows = (roots @ term.passing).reshape(-1, width)
        within = self.dependence.filtered(term.within.T, state.scalars[chain.partial], slice(None))
        within = within.T * chain.data.root_weight
        weighted = within * state.precision
        information = weighted @ within.T + as_rows.T @ as_rows
        score = weighted @ state.residual + (roots @ effects.T[..., None]).ravel() @ as_rows

        held = bool(submodel.slot[own[0]] >= 0)
        slab = held * (state.coef[own] - (sweep.spikes[own] if sweep.spikes.size else 0.0))
        precision = sweep.prior.precision[own]
        root = np.linalg.inv(np.linalg.cholesky(information + np.diag(precision)))
        pull = root @ (score + information @ slab)
        log_odds = np.log(precision * root.diagonal() ** 2).sum() / 2 + pull @ pull / 2
        others = sweep.size - held * width
        log_odds += np.log(self.odds[included - held])
        wanted = bool(others + width <= submodel.members.size and rng.logistic() < log_odds)
        step = wanted * (pull + rng.standard_normal(width)) @ root - slab
        state.coef[own] += step
        state.residual[:] -= step @ within
        effects -= (term.passing @ step).T
        if wanted != held:
            members = submodel.members[: sweep.size]
            members = np.append(members, own) if wanted else members[~np.isin(members, own)]
            sweep.size, submodel.slot[own] = members.size, -1
            submodel.members[: sweep.size], submodel.slot[members] = members, np.arange(sweep.size)
        return included + wanted - held


class SelectionLevels(Step):
    """The step that updates the levels after each sweep of a selection."""

    name = "levels"

    def __init__(self, flips: LevelFlips, levels: Levels, record: LevelRecord) -> None:
        self.flips, self.levels, self.record = flips, levels, record

    def run(self, chain: Selecting) -> None:
        state, sweep, last = chain.state, chain.sweep, chain.filled - 1
        _record(self.levels, self.record, last - chain.warmup)
        self.flips.flip_some(chain, self.levels, int(sweep.counts[last]))
        terms = sweep.submodel.members[: sweep.size]
        # Under the relaxed prior, the narrow part of each coefficient stays where it is.
        narrow = sweep.spikes[terms] if sweep.spikes.size else 0.0
        coef, precision = state.coef[terms] - narrow, sweep.prior.precision[terms]
        weight = chain.data.root_weight
        _update(chain.rng, self.levels, weight, state, state.z[terms], coef, precision, None)
        state.coef[terms] = coef + narrow
        _take_off(self.levels, chain.data, state)
        self.tally(chain)
