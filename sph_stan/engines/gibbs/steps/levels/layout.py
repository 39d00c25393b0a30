"""The factors of a model in the flat arrays that the group step takes, and their draws."""

from dataclasses import replace
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from sph_stan.model.spec import LevelDraws, Model, covariance_root
from sph_stan.problem.factors import Factor, parent_levels

# Places in a row of `Levels.layout`, and of `Levels.links`.
TERMS, COUNT, EFFECTS_AT, LEVELS_AT, COLUMNS_AT, FIXED, OUTLIER, WITH_SIGMA = range(8)
OUTER, INNER, LEFTOVER_AT = range(3)
_FEW_ROWS = 3  # spare rows for each effect. With more, sigma mixes well given the effects


class Levels(NamedTuple):
    """All the factors' data and current state, in flat arrays that a kernel can take."""

    y: np.ndarray  # (n,) with the effects still in it
    layout: np.ndarray  # (factor, 8)
    codes: np.ndarray  # (factor, n)
    columns: np.ndarray  # (column, n)
    shapes: np.ndarray  # (factor, D, D); see `Factor.correlation_shapes`
    effects: np.ndarray  # each factor's (term, level), end to end
    ordinary: np.ndarray  # each factor's levels, end to end; see `LevelPriors`
    outlier: np.ndarray  # laid out as `effects`; see `LevelPriors`
    certain: np.ndarray  # laid out as `ordinary`; see `Factor`
    outlier_widths: np.ndarray  # laid out as `columns`
    spread: np.ndarray  # (factor, D, D); see `covariance_root`
    shares: np.ndarray  # (factor,)
    # An outer factor's effects can pass to an inner factor's with little change to any row.
    links: np.ndarray  # (link, 3)
    parents: np.ndarray  # (link, inner level), or -1 where a level spans several outer ones
    passing: np.ndarray  # (link, D, D): the inner effects that stand for a unit of each outer one
    sigma_prior: np.ndarray  # a row of `Errors.priors`


def _link(outer: Factor, inner: Factor) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return each inner level's parent, the passing matrix, and the columns that it leaves over.

    Return None if the factors are not nested.
    """
    parents = parent_levels(outer, inner)
    if parents is None:
        return None
    nested = parents[inner.codes] >= 0
    passing = np.linalg.lstsq(inner.columns[nested], outer.columns[nested], rcond=None)[0]
    return parents, passing, outer.columns - nested[:, None] * (inner.columns @ passing)


def _lay_out(model: Model) -> Levels:
    problem, noise = model.problem, model.noise
    factors = problem.groups.factors
    widest, most = (max(f.effects.shape[axis] for f in factors) for axis in (1, 0))

    def padded(matrices: list[np.ndarray]) -> np.ndarray:
        stack = np.zeros((len(matrices), widest, widest))
        for place, matrix in enumerate(matrices):
            stack[place, : matrix.shape[0], : matrix.shape[1]] = matrix
        return stack

    layout, at, spare = [], np.zeros(3, dtype=np.int64), problem.y.size - problem.z.shape[1]
    # `update_scale` knows only the inverse gamma prior, and an outlying row's precision does not
    # depend on sigma.
    rescales = noise.sample_sigma and not noise.log_sigma_sd
    for factor in factors:
        count, d = factor.effects.shape
        with_sigma = rescales and spare <= _FEW_ROWS * count * d
        layout.append([d, count, *at, factor.fixed, factor.outlier, with_sigma])
        at += [count * d, count, d]
    columns = [column for factor in factors for column in factor.columns.T]
    links, parents, passing = [], [], []
    for outer, inner in permutations(range(len(factors)), 2):
        if link := _link(factors[outer], factors[inner]):
            links.append([outer, inner, len(columns)])
            parents.append(np.pad(link[0], (0, most - link[0].size)))
            passing.append(link[1])
            columns += list(link[2].T)
    outlier = np.concatenate([factor.outlier_variance.ravel() for factor in factors])
    return Levels(
        problem.y + problem.groups.explained,
        np.array(layout, dtype=np.int64),
        np.array([factor.codes for factor in factors], dtype=np.uint32),
        np.array(columns),
        padded([factor.correlation_shapes for factor in factors]),
        np.concatenate([factor.effects.T.ravel() for factor in factors]),
        np.concatenate([1.0 * (factor.outlier_variance[0] == 0) for factor in factors]),
        np.divide(1, outlier, out=outlier, where=outlier > 0),
        np.concatenate([factor.certain for factor in factors]),
        np.concatenate([factor.outlier_width for factor in factors]),
        padded([np.diag(np.log(factor.sd)) for factor in factors]),
        np.full(len(factors), 0.05),
        np.array(links, dtype=np.int64).reshape(-1, 3),
        np.array(parents, dtype=np.int64).reshape(-1, most),
        padded(passing),
        np.array([noise.sigma, 0.0, noise.sigma_floor]),
    )


class LevelRecord(NamedTuple):
    """The draws of the levels. Each array has a row for each kept sweep."""

    effects: np.ndarray
    spread: np.ndarray
    shares: np.ndarray


Grouped: TypeAlias = tuple[Levels, LevelRecord] | None  # what a sweep's kernel takes


class NoLevels:
    """What the chains of a model without levels have in the place of `SharedLevels`."""

    def __init__(self, model: Model, chains: int, draws: int) -> None:
        self.model = model  # with a response that is net of the effects that the chains start from

    def new_record(self, chains: int, draws: int) -> None: ...

    def start(self, rng: Generator) -> Levels | None:
        return None

    def of_chain(self, number: int) -> Grouped:
        return None

    def gathered(self) -> tuple[LevelDraws, ...]:
        return ()


class SharedLevels(NoLevels):
    """What a fit's chains have in common: the layout, and one record that is never copied."""

    def __init__(self, model: Model, chains: int, draws: int) -> None:
        self.groups, self.levels, self.own = model.problem.groups, _lay_out(model), list[Levels]()
        y = self.levels.y - sum(factor.fitted for factor in self.groups.factors)
        self.model = replace(model, problem=replace(model.problem, y=y))
        self.new_record(chains, draws)

    def new_record(self, chains: int, draws: int) -> None:
        self.draws, parts = draws, (self.levels.effects, self.levels.spread, self.levels.shares)
        self.record = LevelRecord(*(np.empty((chains * draws, part.size)) for part in parts))

    def of_chain(self, number: int) -> tuple[Levels, LevelRecord]:
        """Return one chain's state, and a view of its part of the record."""
        own = slice(number * self.draws, (number + 1) * self.draws)
        return self.own[number], LevelRecord(*(part[own] for part in self.record))

    def start(self, rng: Generator) -> Levels:
        """Make the next chain's own state, whose sds start apart from the others'."""
        levels = self.levels
        changing = ("y", "effects", "ordinary", "outlier", "spread", "shares")
        names = (*changing, "columns") if self.model.changes_design else changing
        levels = levels._replace(**{name: getattr(levels, name).copy() for name in names})
        sds = np.einsum("ftt->ft", levels.spread)
        sds += 0.3 * (levels.layout[:, [FIXED]] == 0) * rng.standard_normal(sds.shape)
        self.own.append(levels)
        return levels

    def gathered(self) -> tuple[LevelDraws, ...]:
        """Return each factor's draws, from all the chains."""
        record, found = self.record, []
        spread = record.spread.reshape(-1, *self.levels.spread.shape)
        for place, (d, count, at, *_) in enumerate(self.levels.layout):
            effects = record.effects[:, at : at + d * count].reshape(-1, d, count)
            share = record.shares[:, place] if self.groups.factors[place].outlier else None
            found.append(LevelDraws(effects, covariance_root(spread[:, place, :d, :d]), share))
        return tuple(found)


def shared_levels(model: Model, chains: int, draws: int) -> NoLevels:
    return (SharedLevels if model.problem.groups.factors else NoLevels)(model, chains, draws)
