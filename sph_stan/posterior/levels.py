"""What the levels of a grouping add to the line, for known levels and for new ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sph_stan.design.design import Grouping, Membership
from sph_stan.model.spec import LevelDraws
from sph_stan.start.factors import LEVEL_SHARE_PRIOR, WILD_LEVEL_FREEDOM, WILD_LEVEL_WIDTH
from sph_stan.support.memory import blocks

_ENOUGH_DRAWS = 1000  # for a level's probability of being wild


@dataclass(frozen=True)
class FittedLevels:
    grouping: Grouping
    draws: LevelDraws
    seed: tuple[int, ...]  # for the effects of new levels

    @cached_property
    def mean(self) -> np.ndarray:
        """(term, level)."""
        return self.draws.effects.mean(axis=0)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(draw, term, term), of the ordinary levels."""
        return self.draws.root @ self.draws.root.swapaxes(1, 2)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.einsum("itt->it", self.covariance))

    @property
    def correlated(self) -> list[tuple[int, int]]:
        sets = self.grouping.sets
        return [(s, t) for t in range(len(sets)) for s in range(t) if sets[s] == sets[t]]

    def correlation(self, first: int, second: int) -> np.ndarray:
        return self.covariance[:, first, second] / self.sd[:, [first, second]].prod(axis=1)

    def parameters(self) -> dict[str, np.ndarray]:
        name, terms = self.grouping.name, self.grouping.terms
        found = {f"{name}: sd({term})": sd for term, sd in zip(terms, self.sd.T, strict=True)}
        for s, t in self.correlated:
            found[f"{name}: cor({terms[s]}, {terms[t]})"] = self.correlation(s, t)
        if self.draws.share is not None:
            found[f"{name}: contamination"] = self.draws.share
        return found

    @cached_property
    def outlying(self) -> tuple[np.ndarray, np.ndarray]:
        """By level, its distance from 0 in the ordinary levels' sds, and its chance of being wild.

        A model without wild levels is asked as if it had the share that finding none implies.
        """
        some = slice(None, None, max(len(self.draws.root) // _ENOUGH_DRAWS, 1))
        effects, inverse = self.draws.effects[some], np.linalg.inv(self.draws.root[some])
        size, d, count = effects.shape
        share = np.full(size, LEVEL_SHARE_PRIOR[0] / (sum(LEVEL_SHARE_PRIOR) + count))
        share = share if self.draws.share is None else self.draws.share[some]
        shape, room = (WILD_LEVEL_FREEDOM + d) / 2, WILD_LEVEL_FREEDOM * WILD_LEVEL_WIDTH**2
        at_zero = special.logit(share)[:, None] + d / 2 * np.log(2 / room)
        at_zero += special.gammaln(shape) - special.gammaln(WILD_LEVEL_FREEDOM / 2)
        distance, probability = np.empty((2, count))
        for block in blocks(count, 4 * size * d):
            standard = inverse @ effects[..., block]
            squares = np.sum(standard**2, axis=1)
            log_odds = at_zero + squares / 2 - shape * np.log1p(squares / room)
            probability[block] = special.expit(log_odds).mean(axis=0)
            distance[block] = np.linalg.norm(np.median(standard, axis=0), axis=0)
        return distance, probability

    def _new_level(self, code: int, wild: bool) -> np.ndarray:
        """(draw, term). A wild one is like one of the wild levels that were seen."""
        rng, root = np.random.default_rng([*self.seed, code]), self.draws.root
        effects = np.einsum("its,is->it", root, rng.standard_normal(root.shape[:2]))
        if wild and self.draws.share is not None:
            chance = self.outlying[1]
            chosen = np.flatnonzero(rng.random(len(root)) < chance.mean())
            like = rng.choice(chance.size, chosen.size, p=chance / chance.sum())
            signs = rng.choice([-1.0, 1.0], (chosen.size, 1))
            effects[chosen] = signs * self.draws.effects[chosen, :, like]
        return effects

    def linear(self, rows: Membership, draws: slice | np.ndarray, wild: bool) -> np.ndarray:
        """(rows, draws). `wild` lets a new level be wild."""
        count, effects = self.mean.shape[1], self.draws.effects
        known = np.where(rows.codes < count, rows.codes, 0)
        which = np.arange(len(effects))[draws, None]
        values = np.zeros((known.size, which.size))
        for term, column in enumerate(rows.columns.T):
            values += column[:, None] * effects[which, term, known].T
        for code in np.unique(rows.codes[rows.codes >= count]):
            own = rows.codes == code
            values[own] = rows.columns[own] @ self._new_level(int(code), wild)[draws].T
        values[rows.codes < 0] = np.nan
        return values

    def linear_mean(self, rows: Membership) -> np.ndarray:
        """A new level's effects have the mean 0."""
        seen = rows.codes < self.mean.shape[1]
        values = np.einsum("it,ti->i", rows.columns, self.mean[:, rows.codes * seen] * seen)
        return np.where(rows.codes < 0, np.nan, values)
