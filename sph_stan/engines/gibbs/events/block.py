"""A block's design and prior, and the Cholesky factor of its precision under the guide.

A block's x has a *head* and a *tail*. Each entry of the head meets only its ancestors in a tree,
and the tail: a level's later terms, and then those of the levels that it is nested in. Without
groups, orthogonal columns may form the head. The tail is the other coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    copy_into,
    dot,
    factorise,
    solve_upper,
)
from sph_stan.engines.gibbs.steps.levels.covariance import precision_of
from sph_stan.engines.gibbs.steps.levels.effects import add_by_level

SPREAD_AT, FIRST, COUNT, TERMS = range(4)  # places in a row of `Block.factors`
_JITTER = 1 + 1e-13


class Block(NamedTuple):
    """The effects and coefficients that move together."""

    places: np.ndarray  # of its x among all the effects and coefficients
    factors: np.ndarray  # (factor, 4), the finest first
    codes: np.ndarray  # (term, row) the place in x of the effect that each column multiplies
    columns: np.ndarray  # (term, row)
    z: np.ndarray  # (coefficient, row). The coefficients end x
    sd: np.ndarray  # of each coefficient's prior, before its scale
    scale_of: np.ndarray  # the place among the scales of the log of what multiplies that
    parent: np.ndarray  # of each entry of the head, or -1
    free: np.ndarray  # the places of the scales that it samples


class Guide(NamedTuple):
    """The rows' parabolas, pull * eta - weight * eta^2 / 2, and their information on a block."""

    weight: np.ndarray
    pull: np.ndarray
    head: np.ndarray  # (head, ancestor), starting with the entry itself
    cross: np.ndarray  # (tail, head)
    tail: np.ndarray


class Root(NamedTuple):
    """The Cholesky factor L, laid out as the guide's information, and the prior that is in it."""

    head: np.ndarray  # whose first column holds reciprocals
    cross: np.ndarray
    tail: np.ndarray
    of_levels: np.ndarray  # (factor, term, term) the prior precision of one level's effects
    of_coefficients: np.ndarray
    logs: np.ndarray  # half the log determinant of the prior precision, and that of L


@kernel
def new_root(block: Block, guide: Guide) -> Root:
    (m, depth), k = guide.head.shape, len(guide.tail)
    parts = np.empty((m, depth)), np.empty((k, m)), np.empty((k, k))
    of_levels = np.empty((len(block.factors), depth, depth))
    return Root(parts[0], parts[1], parts[2], of_levels, np.empty(len(block.z)), np.empty(2))


@row_kernel
def add_times(block: Block, factor: float, x: np.ndarray, eta: np.ndarray) -> None:
    """Add to `eta` a multiple of the block's design times `x`."""
    first = x.size - len(block.z)
    for j in range(len(block.z)):
        add_multiple(eta, factor * x[first + j], block.z[j])
    for t in range(len(block.codes)):
        codes, column = block.codes[t], block.columns[t]
        for i in range(eta.size):
            eta[i] += factor * column[i] * x[codes[i]]


@kernel
def transposed_times(block: Block, values: np.ndarray, sums: np.ndarray) -> None:
    """Set `sums` to the products of `values` with each of the block's columns."""
    first = sums.size - len(block.z)
    for j in range(first):
        sums[j] = 0.0
    for j in range(len(block.z)):
        sums[first + j] = dot(values, block.z[j])
    for t in range(len(block.codes)):
        add_by_level(block.codes[t], block.columns[t], values, sums)


@kernel
def prior_pull(block: Block, root: Root, x: np.ndarray, pull: np.ndarray) -> float:
    """Set `pull` to the slope of the log prior at `x`, and return that log density."""
    for f in range(len(block.factors)):
        first, d = block.factors[f, FIRST], block.factors[f, TERMS]
        for at in range(first, first + d * block.factors[f, COUNT], d):
            for t in range(d):
                total = 0.0
                for s in range(d):
                    total -= root.of_levels[f, t, s] * x[at + s]
                pull[at + t] = total
    first = x.size - len(block.z)
    for j in range(len(block.z)):
        pull[first + j] = -root.of_coefficients[j] * x[first + j]
    return root.logs[0] + dot(x, pull) / 2


@kernel
def set_prior(block: Block, scales: np.ndarray, root: Root) -> None:
    """Set the prior precisions in `root` from the scales."""
    total = 0.0
    for f in range(len(block.factors)):
        at, d = block.factors[f, SPREAD_AT], block.factors[f, TERMS]
        spread, precision = np.empty((d, d)), np.empty((d, d))
        for t in range(d):
            copy_into(spread[t], scales[at + t * d :])
        total += block.factors[f, COUNT] * precision_of(spread, precision) / 2
        for t in range(d):
            copy_into(root.of_levels[f, t, :d], precision[t])
    for j in range(len(block.z)):
        log_scale = scales[block.scale_of[j]]
        root.of_coefficients[j] = elementary.exp(-2 * log_scale) / (block.sd[j] * block.sd[j])
        total -= log_scale
    root.logs[0] = total


@kernel
def _add_prior(block: Block, guide: Guide, root: Root) -> None:
    """Fill `root` with the guide's information plus the prior's."""
    (m, depth), k = guide.head.shape, len(guide.tail)
    for j in range(m):
        for a in range(depth):
            root.head[j, a] = guide.head[j, a]
    for c in range(k):
        copy_into(root.cross[c], guide.cross[c])
        copy_into(root.tail[c], guide.tail[c])
        root.tail[c, c] = _JITTER * root.tail[c, c] + root.of_coefficients[len(block.z) - k + c]
    for j in range(len(block.z) - k):
        root.head[j, 0] += root.of_coefficients[j]
    for f in range(len(block.factors)):
        first, d = block.factors[f, FIRST], block.factors[f, TERMS]
        for at in range(first, first + d * block.factors[f, COUNT], d):
            for t in range(d):
                for s in range(t, d):
                    root.head[at + t, s - t] += root.of_levels[f, t, s]


@kernel
def set_root(block: Block, guide: Guide, scales: np.ndarray, root: Root) -> None:
    """Factorise the block's precision at these scales."""
    set_prior(block, scales, root)
    _add_prior(block, guide, root)
    head, cross, tail, parent = root.head, root.cross, root.tail, block.parent
    (m, depth), k, total = head.shape, len(tail), 0.0
    for j in range(m):
        pivot = max(head[j, 0], 1e-300)
        total += elementary.log(pivot) / 2
        head[j, 0] = inverse = 1 / math.sqrt(pivot)
        for a in range(1, depth):
            head[j, a] *= inverse
        for c in range(k):
            cross[c, j] *= inverse
        above, a = parent[j], 1
        while above >= 0:
            for b in range(a, depth):
                head[above, b - a] -= head[j, a] * head[j, b]
            for c in range(k):
                cross[c, above] -= head[j, a] * cross[c, j]
            above, a = parent[above], a + 1
    for c in range(k):
        for e in range(c + 1):
            tail[c, e] -= dot(cross[c], cross[e])
    factorise(tail, k)
    for c in range(k):
        total += elementary.log(tail[c, c])
    root.logs[1] = total


@kernel
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` by L^-1 vector, for a dense L."""
    for i in range(vector.size):
        vector[i] = (vector[i] - dot(vector[:i], factor[i])) / factor[i, i]


@kernel
def whiten(block: Block, root: Root, vector: np.ndarray) -> None:
    """Overwrite `vector` by L^-1 vector."""
    head, m = root.head, len(root.head)
    for j in range(m):
        vector[j] *= head[j, 0]
        above, a = block.parent[j], 1
        while above >= 0:
            vector[above] -= head[j, a] * vector[j]
            above, a = block.parent[above], a + 1
    for c in range(len(root.tail)):
        vector[m + c] -= dot(root.cross[c], vector)
    solve_lower(root.tail, vector[m:])


@kernel
def colour(block: Block, root: Root, vector: np.ndarray) -> None:
    """Overwrite `vector` by L'^-1 vector."""
    head, m = root.head, len(root.head)
    solve_upper(root.tail, vector[m:])
    for c in range(len(root.tail)):
        add_multiple(vector[:m], -vector[m + c], root.cross[c])
    for j in range(m - 1, -1, -1):
        above, a = block.parent[j], 1
        while above >= 0:
            vector[j] -= head[j, a] * vector[above]
            above, a = block.parent[above], a + 1
        vector[j] *= head[j, 0]


@row_kernel
def guide_scores(guide: Guide, eta: np.ndarray, scores: np.ndarray) -> None:
    """Set `scores` to the slopes of the rows' parabolas."""
    for i in range(eta.size):
        scores[i] = guide.pull[i] - guide.weight[i] * eta[i]
