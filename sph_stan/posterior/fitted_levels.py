"""What the levels of a grouping add to the line, for known levels and for new ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_stan.design.design import Grouping, Membership
from sph_stan.model.outlying_levels import enough_draws, implied_probability
from sph_stan.model.spec import LevelDraws
from sph_stan.support.memory import blocks


@dataclass(frozen=True)
class FittedLevels:
    """A grouping with the draws of its levels' effects."""

    grouping: Grouping
    draws: LevelDraws
    seed: tuple[int, ...]  # for the effects of new levels
    keeps_sides: bool = False  # whether a new outlying level lies on the side of those seen

    @cached_property
    def mean(self) -> np.ndarray:
        """The posterior mean effects, as (term, level)."""
        return self.draws.effects.mean(axis=0)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the ordinary levels' effects, as (draw, term, term)."""
        return self.draws.root @ self.draws.root.swapaxes(1, 2)

    @property
    def posterior_covariance(self) -> np.ndarray:
        """The posterior covariance of each level's own effects, as (term, term, level)."""
        effects = self.draws.effects[enough_draws(self.draws)]
        centred = effects - self.mean
        return np.asarray(np.einsum("isj,itj->stj", centred, centred) / len(effects))

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.einsum("itt->it", self.covariance))

    @property
    def correlated(self) -> list[tuple[int, int]]:
        """The pairs of terms whose correlation is estimated."""
        sets = self.grouping.sets
        return [(s, t) for t in range(len(sets)) for s in range(t) if sets[s] == sets[t]]

    def correlation(self, first: int, second: int) -> np.ndarray:
        return self.covariance[:, first, second] / self.sd[:, [first, second]].prod(axis=1)

    def parameters(self) -> dict[str, np.ndarray]:
        """Return the draws of the sds, correlations and share of outlying levels, by name."""
        name, terms = self.grouping.name, self.grouping.terms
        found = {f"{name}: sd({term})": sd for term, sd in zip(terms, self.sd.T, strict=True)}
        for s, t in self.correlated:
            found[f"{name}: cor({terms[s]}, {terms[t]})"] = self.correlation(s, t)
        if self.draws.share is not None:
            found[f"{name}: contamination"] = self.draws.share
        return found

    @cached_property
    def outlying(self) -> tuple[np.ndarray, np.ndarray]:
        """Each level's distance from 0, in ordinary levels' sds, and its outlier probability."""
        draws, some = self.draws, enough_draws(self.draws)
        effects, inverse = draws.effects[some], np.linalg.inv(draws.root[some])
        size, d, count = effects.shape
        distance = np.empty(count)
        for block in blocks(count, 4 * size * d):
            standard = inverse @ effects[..., block]
            distance[block] = np.linalg.norm(np.median(standard, axis=0), axis=0)
        known = draws.probability
        return distance, implied_probability(draws) if known is None else known

    def _new_level(self, code: int, outlier: bool) -> np.ndarray:
        """Return (draw, term) of a new level's effects. An outlying one copies one seen."""
        rng, root = np.random.default_rng([*self.seed, code]), self.draws.root
        effects = np.einsum("its,is->it", root, rng.standard_normal(root.shape[:2]))
        if outlier and self.draws.share is not None:
            chance = self.outlying[1]
            chosen = np.flatnonzero(rng.random(len(root)) < chance.mean())
            like = rng.choice(chance.size, chosen.size, p=chance / chance.sum())
            signs = 1.0 if self.keeps_sides else rng.choice([-1.0, 1.0], (chosen.size, 1))
            effects[chosen] = signs * self.draws.effects[chosen, :, like]
        return effects

    def linear(self, rows: Membership, draws: slice | np.ndarray, outlier: bool) -> np.ndarray:
        """Return (rows, draws) of what the levels add. `outlier` lets a new level be outlying."""
        count, effects = self.mean.shape[1], self.draws.effects
        known = np.where(rows.codes < count, rows.codes, 0)
        which = np.arange(len(effects))[draws, None]
        values = np.zeros((known.size, which.size))
        for term, column in enumerate(rows.columns.T):
            values += column[:, None] * effects[which, term, known].T
        for code in np.unique(rows.codes[rows.codes >= count]):
            own = rows.codes == code
            values[own] = rows.columns[own] @ self._new_level(int(code), outlier)[draws].T
        values[rows.codes < 0] = np.nan
        return values

    def linear_mean(self, rows: Membership) -> np.ndarray:
        """Return what the levels add to each row at the posterior mean. A new level adds 0."""
        seen = rows.codes < self.mean.shape[1]
        values = np.einsum("it,ti->i", rows.columns, self.mean[:, rows.codes * seen] * seen)
        return np.where(rows.codes < 0, np.nan, values)
