"""Take a term in or out of a selection while the levels' effects make up for it.

Given the effects, a term that is constant within levels looks far better determined than it is,
and would stay in or out for good. Here its coefficients move by t and the effects by -C t, where C
is each level's regression of the term on the factor's columns. That leaves a normal in t.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan.engines.gibbs.level_plan import EFFECTS_AT, LEVELS_AT, Levels
from sph_stan.engines.gibbs.selection_chain import SelectionChain, prior_odds
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Model, covariance_root
from sph_stan.start.factors import level_regressions

_MOSTLY_BETWEEN = 0.6  # of a term's sum of squares
_MOST_TERMS, _FLIPS_A_SWEEP = 200, 2


@dataclass(frozen=True)
class _Between:
    factor: int
    columns: np.ndarray
    passing: np.ndarray  # C, as (level, the factor's term, column)
    within: np.ndarray  # (column, n) what that leaves of the columns


class LevelFlips:
    def __init__(self, model: Model[SelectionPrior]) -> None:
        problem, self.prior = model.problem, model.prior
        assert problem.groups is not None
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

    def flip_some(self, chain: SelectionChain, levels: Levels, included: int) -> None:
        """`included` counts the optional terms that are in. The chain's response goes stale."""
        for place in chain.rng.permutation(len(self.terms))[:_FLIPS_A_SWEEP]:
            included = self._flip(chain, levels, self.terms[place], included)

    def _flip(self, chain: SelectionChain, levels: Levels, term: _Between, included: int) -> int:
        state, tableau, own, rng = chain.state, chain.tableau, term.columns, chain.rng
        count, d, width = term.passing.shape
        at, first = levels.layout[term.factor, [EFFECTS_AT, LEVELS_AT]]
        effects = levels.effects[at : at + d * count].reshape(d, count)
        inverse = np.linalg.inv(covariance_root(levels.spread[term.factor, :d, :d]))
        wild = np.sqrt(levels.wild[at : at + d * count].reshape(d, count).T)[..., None] * np.eye(d)
        roots = levels.ordinary[first : first + count, None, None] * inverse + wild
        # The levels' priors are like further rows, of unit variance.
        as_rows = (roots @ term.passing).reshape(-1, width)
        within = term.within * chain.data.root_weight
        weighted = within * state.precision
        information = weighted @ within.T + as_rows.T @ as_rows
        score = weighted @ state.residual + (roots @ effects.T[..., None]).ravel() @ as_rows

        held = bool(tableau.slot[own[0]] >= 0)
        slab = held * (state.coef[own] - (chain.spikes[own] if chain.spikes.size else 0.0))
        precision = chain.prior.precision[own]
        root = np.linalg.inv(np.linalg.cholesky(information + np.diag(precision)))
        pull = root @ (score + information @ slab)
        log_odds = np.log(precision * root.diagonal() ** 2).sum() / 2 + pull @ pull / 2
        others = chain.size - held * width
        log_odds += np.log(self.odds[included - held])
        wanted = bool(others + width <= tableau.members.size and rng.logistic() < log_odds)
        step = wanted * (pull + rng.standard_normal(width)) @ root - slab
        state.coef[own] += step
        state.residual[:] -= step @ within
        effects -= (term.passing @ step).T
        if wanted != held:
            members = tableau.members[: chain.size]
            members = np.append(members, own) if wanted else members[~np.isin(members, own)]
            chain.size, tableau.slot[own] = members.size, -1
            tableau.members[: chain.size], tableau.slot[members] = members, np.arange(chain.size)
        return included + wanted - held
