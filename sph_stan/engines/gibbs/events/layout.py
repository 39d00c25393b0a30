"""A model's effects, coefficients and scales in the flat arrays that the sweep takes."""

import numpy as np
from scipy import sparse

from sph_stan.engines.gibbs.events.block import Block, Guide
from sph_stan.engines.gibbs.events.coefficients import columns_of
from sph_stan.engines.gibbs.events.likelihood import Outcomes
from sph_stan.engines.gibbs.events.scales import (
    CORRELATION,
    HALF_T,
    LOG_DISPERSION,
    OF_DISPERSION,
    UNIT,
    Scales,
)
from sph_stan.model.spec import LevelDraws, Model, covariance_root
from sph_stan.numerics.convex import weighted_gram
from sph_stan.problem.factors import Factor, parent_levels

_MOST_IN_TAIL = 40  # orthogonal columns. More go in the head, which keeps the first weights
_FIRST_WINDOW = 1.5


def _exact_parents(outer: Factor, inner: Factor) -> np.ndarray | None:
    """Return the outer level of each inner one, or None if any inner level spans two."""
    parents = parent_levels(outer, inner)
    return parents if parents is not None and (parents[inner.codes] >= 0).all() else None


def _nested_chains(factors: tuple[Factor, ...]) -> list[list[int]]:
    """Cover the factors with chains, the finest first, in which each is nested in the next."""
    order = np.argsort([len(f.effects) for f in factors], kind="stable").tolist()
    chains: list[list[int]] = []
    for place, outermost in enumerate(order):
        if not any(outermost in chain for chain in chains):
            chains.append([outermost])
            for inner in order[place + 1 :]:
                if _exact_parents(factors[chains[-1][0]], factors[inner]) is not None:
                    chains[-1].insert(0, inner)
    return chains or [[]]


class Layout:
    """What the chains of one model share. Its x has the effects, and then the coefficients."""

    def __init__(self, model: Model) -> None:
        problem, noise = model.problem, model.noise
        assert noise.events is not None
        assert noise.power is not None
        self.factors, self.columns = problem.groups.factors, columns_of(model)
        self.rows = Outcomes.of(noise.events, noise.power)
        self.z = np.ascontiguousarray(self.columns.z)
        self.effects_at = np.cumsum([0, *(f.effects.size for f in self.factors)])
        self.spreads_at = np.cumsum([LOG_DISPERSION + 1, *(f.sd.size**2 for f in self.factors)])
        self.x = np.concatenate([*(f.effects.ravel() for f in self.factors), self.columns.start])
        # The first effects have been taken off the problem's response already.
        self.eta = noise.events.anchor - problem.y + self.columns.start @ self.z
        self.first_weight, self.first_response = problem.root_weight**2, noise.events.anchor
        self.scales, self.free = self._scales(model)
        many = self.columns.orthogonal > _MOST_IN_TAIL and not self.factors
        self.orthogonal = self.columns.orthogonal * many
        self.blocks = [self._block(chain) for chain in _nested_chains(self.factors)]
        self.first_guides = self.guides(self.first_weight, self.first_weight * self.first_response)

    def _scales(self, model: Model) -> tuple[Scales, np.ndarray]:
        """Return the scales that the chains start near, and which of them are sampled."""
        dispersion = model.start.parameters.get("dispersion", 1.0)
        own = [
            (0.0, HALF_T, 0.0, False),
            (np.log(dispersion), OF_DISPERSION, 0.0, bool(model.noise.learned)),
        ]
        for factor in self.factors:
            for (t, s), shape in np.ndenumerate(factor.correlation_shapes):
                sd = np.log(factor.sd[t]), HALF_T, 0.0, True
                own.append(sd if s == t else (0.0, CORRELATION, shape, shape > 0))
        own += [(each.start, each.kind, each.parameter, True) for each in self.columns.shared]
        values, kinds, parameters, free = map(np.array, zip(*own, strict=True))
        return Scales(values, kinds, parameters, np.full(values.size, _FIRST_WINDOW)), free

    def _block(self, chain: list[int]) -> Block:
        factors, n = [self.factors[f] for f in chain], self.eta.size
        firsts = np.cumsum([0, *(f.effects.size for f in factors)])
        places = [np.arange(*self.effects_at[f : f + 2]) for f in chain]
        places.append(np.arange(self.effects_at[-1], self.x.size))
        table, codes, parents = [], [], [np.full(self.orthogonal, -1)]
        free = self.free.copy()
        free[self.spreads_at[0] : self.spreads_at[-1]] = False
        for j, (f, factor) in enumerate(zip(chain, factors, strict=True)):
            (count, d), own = factor.effects.shape, slice(*self.spreads_at[f : f + 2])
            table.append([own.start, firsts[j], count, d])
            codes += [firsts[j] + d * factor.codes + t for t in range(d)]
            parents.append(parent := firsts[j] + 1 + np.arange(count * d))
            parent[d - 1 :: d], free[own] = -1, self.free[own]
            for outer in factors[j + 1 : j + 2]:
                above = np.asarray(_exact_parents(outer, factor))
                parent[d - 1 :: d] = np.where(above < 0, -1, firsts[j + 1] + outer.sd.size * above)
        scale_of = np.full(len(self.z), UNIT)
        for place, shared in enumerate(self.columns.shared, self.spreads_at[-1]):
            scale_of[shared.members] = place
        return Block(
            np.concatenate(places),
            np.array(table, dtype=np.int64).reshape(-1, 4),
            np.array(codes, dtype=np.uint32).reshape(-1, n),
            np.array([column for f in factors for column in f.columns.T]).reshape(-1, n),
            self.z,
            np.ascontiguousarray(self.columns.sd),
            scale_of,
            np.concatenate(parents),
            np.flatnonzero(free),
        )

    def guides(self, weight: np.ndarray, pull: np.ndarray) -> list[Guide]:
        """Return each block's guide, for rows that have these parabolas."""
        leading, rest = self.z[: self.orthogonal], self.z[self.orthogonal :]
        tail, found = weighted_gram(rest.T, weight), []
        for block in self.blocks:
            m, depth = block.parent.size, len(block.codes)
            head = np.zeros((m, max(depth, 1)))
            head[: self.orthogonal, 0] = np.einsum("ji,ji,i->j", leading, leading, weight)
            cross = np.zeros((len(rest), m)) if depth else (rest * weight) @ leading.T
            for t, (codes, column) in enumerate(zip(block.codes, block.columns, strict=True)):
                weighted = weight * column
                for a in range(depth - t):
                    head[:, a] += np.bincount(codes, weighted * block.columns[t + a], m)
                rows = np.arange(codes.size + 1)
                cross += rest @ sparse.csr_array((weighted, codes, rows), (codes.size, m))
            found.append(Guide(weight, pull, head, cross, tail))
        return found

    def level_draws(self, x: np.ndarray, scales: np.ndarray) -> tuple[LevelDraws, ...]:
        """Return each factor's draws, from (draw, any) of x and of the scales."""
        found = []
        for f, factor in enumerate(self.factors):
            count, d = factor.effects.shape
            effects = x[:, slice(*self.effects_at[f : f + 2])].reshape(-1, count, d).swapaxes(1, 2)
            spread = scales[:, slice(*self.spreads_at[f : f + 2])].reshape(-1, d, d)
            found.append(LevelDraws(effects, covariance_root(spread)))
        return tuple(found)
