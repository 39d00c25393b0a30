"""The terms that may be in the slab, and the moves that take them in, out and about.

As a column's coefficient moves by 1, the block's x moves by what makes up for it under the guide,
and so do the other columns that are in. A term is therefore judged as if all those were integrated
out, however correlated with it they are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.events.block import (
    Block,
    Guide,
    Root,
    add_times,
    colour,
    prior_pull,
    solve_lower,
    transposed_times,
    whiten,
)
from sph_stan.engines.gibbs.events.likelihood import Outcomes, Point, copy_point, evaluate
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    copy_into,
    dot,
    factorise,
    multiply,
    solve_upper,
)
from sph_stan.model.priors.adaptive import SLAB_FREEDOM, SLAB_SCALE

COLUMNS, TERMS, TRIED, ACCEPTED = range(4)  # places in `Slab.counts`
_REFRESHES = 2


class Slab(NamedTuple):
    """The optional columns, their prior, and a chain's state among them."""

    columns: np.ndarray  # (column, row)
    bounds: np.ndarray  # (term, 2) of its columns
    lengths: np.ndarray  # of each column that is a term by itself, and else infinity
    sd: np.ndarray  # by column, before the factor
    odds: np.ndarray  # of one more term, by how many are in
    learns_factor: bool
    factor: np.ndarray  # its one value
    coef: np.ndarray
    tries: np.ndarray  # (term, 2) the chances that a sweep tries to take it in, and out
    counts: np.ndarray
    # By column that is in: its place, what is left of it once x makes up for it, how far x moves
    # to do so, and its row of the Cholesky factor of the precision of all such columns.
    members: np.ndarray
    left: np.ndarray
    follows: np.ndarray
    root: np.ndarray


class Scene(NamedTuple):
    """All that a move needs besides the slab."""

    rows: Outcomes
    log_dispersion: float
    block: Block
    guide: Guide
    root: Root
    here: Point
    trial: Point


@kernel
def _sd(slab: Slab, column: int) -> float:
    return slab.factor[0] * slab.sd[column]


@kernel
def _prepare(scene: Scene, slab: Slab, first: int, last: int) -> None:
    """Work out the rows of `left`, `follows` and `root` for some of the members."""
    block, weighted = scene.block, np.empty(scene.here.eta.size)
    for a in range(first, last):
        column, follows = slab.columns[slab.members[a]], slab.follows[a, : scene.here.x.size]
        multiply(column, scene.guide.weight, weighted)
        transposed_times(block, weighted, follows)
        whiten(block, scene.root, follows)
        colour(block, scene.root, follows)
        copy_into(slab.left[a], column)
        add_times(block, -1.0, follows, slab.left[a])
        row, prior = slab.root[a, :a], 1 / square(_sd(slab, slab.members[a]))
        for b in range(a):
            row[b] = dot(weighted, slab.left[b])
        solve_lower(slab.root, row)
        slab.root[a, a] = math.sqrt(max(dot(weighted, slab.left[a]) - dot(row, row), 0.0) + prior)


@kernel
def _height(scene: Scene, slab: Slab, point: Point, coef: np.ndarray, slope: np.ndarray) -> float:
    """Return the log posterior where the members are `coef`, and set its `slope` in each.

    The slab's normalising constants are left out.
    """
    pull = np.empty(point.x.size)
    total = point.fit[0] + prior_pull(scene.block, scene.root, point.x, pull)
    for a in range(coef.size):
        own = coef[a] / square(_sd(slab, slab.members[a]))
        slope[a] = dot(point.score, slab.left[a]) - dot(pull, slab.follows[a]) - own
        total -= own * coef[a] / 2
    return total


@kernel
def _try(scene: Scene, slab: Slab, coef: np.ndarray, step: np.ndarray) -> None:
    """Add a step to the members' `coef`, and put the trial point there."""
    trial = scene.trial
    copy_into(trial.x, scene.here.x)
    copy_into(trial.eta, scene.here.eta)
    for a in range(step.size):
        coef[a] += step[a]
        add_multiple(trial.eta, step[a], slab.left[a])
        add_multiple(trial.x, -step[a], slab.follows[a])
    evaluate(scene.rows, scene.log_dispersion, trial)


@kernel
def _coefficients(slab: Slab, size: int) -> np.ndarray:
    coef = np.empty(size)
    for a in range(size):
        coef[a] = slab.coef[slab.members[a]]
    return coef


@kernel
def _accept(scene: Scene, slab: Slab, coef: np.ndarray) -> None:
    copy_point(scene.here, scene.trial)
    for a in range(coef.size):
        slab.coef[slab.members[a]] = coef[a]


@kernel
def _flip(rng: Generator, scene: Scene, slab: Slab, term: int, is_in: bool) -> None:
    """Try to take one term in or out. It enters at a draw from Newton's step for it."""
    first, width = slab.bounds[term, 0], slab.bounds[term, 1] - slab.bounds[term, 0]
    at = size = slab.counts[COLUMNS]
    if is_in:
        at = 0
        while slab.members[at] != first:
            at += 1
    elif (size := size + width) > slab.members.size:
        return
    else:
        for t in range(width):
            slab.members[at + t] = first + t
        _prepare(scene, slab, at, size)

    # The term's rows of the members' covariance, and the root of its own block of that.
    rows, spread = np.zeros((width, size)), np.empty((width, width))
    for t in range(width):
        rows[t, at + t] = 1.0
        solve_lower(slab.root, rows[t])
        solve_upper(slab.root, rows[t])
        copy_into(spread[t], rows[t, at:])
    factorise(spread, width)

    coef, slope, step = _coefficients(slab, size), np.empty(size), np.zeros(size)
    before, own, miss = (
        _height(scene, slab, scene.here, coef, slope),
        np.empty(width),
        np.empty(width),
    )
    for t in range(width):
        miss[t] = rng.standard_normal()
        own[t] = -coef[at + t] if is_in else dot(rows[t], slope) + dot(miss[: t + 1], spread[t])
    shares = own.copy()
    solve_lower(spread, shares)
    solve_upper(spread, shares)
    for t in range(width):
        add_multiple(step, shares[t], rows[t])
    copy_into(step[at : at + width], own)
    _try(scene, slab, coef, step)
    gain = _height(scene, slab, scene.trial, coef, slope) - before
    if is_in:
        for t in range(width):
            miss[t] = -own[t] - dot(rows[t], slope)
        solve_lower(spread, miss)

    odds = slab.odds[slab.counts[TERMS] - is_in] * slab.tries[term, 1] / slab.tries[term, 0]
    entry = math.log(odds) + dot(miss, miss) / 2
    for t in range(width):
        entry += math.log(spread[t, t] / _sd(slab, first + t))
    slab.counts[TRIED] += 1
    if gain + (-entry if is_in else entry) > -rng.standard_exponential():
        _accept(scene, slab, coef)
        slab.counts[ACCEPTED] += 1
        slab.counts[TERMS] += -1 if is_in else 1
        slab.counts[COLUMNS] = size - width * is_in
        if is_in:
            for a in range(at, size - width):
                slab.members[a] = slab.members[a + width]
            _prepare(scene, slab, at, size - width)


@kernel
def _refresh(rng: Generator, scene: Scene, slab: Slab) -> None:
    """Move all the members' coefficients, by a Langevin step of a random length."""
    size, turn = slab.counts[COLUMNS], math.pi / 2 * math.sqrt(rng.random())
    drift, noise = 1 - math.cos(turn), math.sin(turn)
    coef, slope, white = _coefficients(slab, size), np.empty(size), np.empty(size)
    gain = -_height(scene, slab, scene.here, coef, slope)
    solve_lower(slab.root, slope)
    for a in range(size):
        normal = rng.standard_normal()
        white[a] = drift * slope[a] + noise * normal
        gain += normal * normal / 2
    step = white.copy()
    solve_upper(slab.root, step)
    _try(scene, slab, coef, step)
    gain += _height(scene, slab, scene.trial, coef, slope)
    solve_lower(slab.root, slope)
    for a in range(size):
        gain -= square((white[a] + drift * slope[a]) / noise) / 2
    if gain > -rng.standard_exponential():
        _accept(scene, slab, coef)


@kernel
def _likeness(slab: Slab, column: int, weights: np.ndarray) -> float:
    """Set `weights` to a high power of each other column's correlation, and return their sum."""
    total, own = 1e-300, slab.columns[column]
    for j in range(weights.size):
        correlation = dot(own, slab.columns[j]) / (slab.lengths[j] * slab.lengths[column])
        weights[j] = square(square(square(correlation))) * (j != column)
        total += weights[j]
    return total


@kernel
def _swap(rng: Generator, scene: Scene, slab: Slab) -> None:
    """Try to hand one member's effect to a column that is closely correlated with it."""
    place, weights = int(rng.random() * slab.counts[COLUMNS]), np.empty(slab.coef.size)
    old, new = slab.members[place], 0
    total = _likeness(slab, old, weights)
    mark = total * rng.random() - weights[0]
    while mark > 0 and new < weights.size - 1:
        new += 1
        mark -= weights[new]
    if weights[new] == 0 or slab.coef[new] != 0:
        return
    ratio, trial, before = slab.lengths[old] / slab.lengths[new], scene.trial, slab.coef[old]
    after = before * (ratio if dot(slab.columns[old], slab.columns[new]) > 0 else -ratio)
    copy_point(trial, scene.here)
    add_multiple(trial.eta, -before, slab.columns[old])
    add_multiple(trial.eta, after, slab.columns[new])
    gain = evaluate(scene.rows, scene.log_dispersion, trial) - scene.here.fit[0]
    gain += (square(before / _sd(slab, old)) - square(after / _sd(slab, new))) / 2
    gain += math.log(ratio * slab.sd[old] / slab.sd[new] * total / _likeness(slab, new, weights))
    if gain > -rng.standard_exponential():
        copy_point(scene.here, trial)
        slab.members[place], slab.coef[old], slab.coef[new] = new, 0.0, after


@kernel
def select(rng: Generator, scene: Scene, slab: Slab) -> None:
    """Make one round of each move, and draw the slab's factor if that is learned."""
    if slab.counts[COLUMNS]:
        _swap(rng, scene, slab)
    size = slab.counts[COLUMNS]
    _prepare(scene, slab, 0 * size, size)  # A literal 0 would compile it again.
    for term in range(len(slab.bounds)):
        is_in = slab.coef[slab.bounds[term, 0]] != 0
        if rng.random() < slab.tries[term, int(is_in)]:
            _flip(rng, scene, slab, term, is_in)
    size = slab.counts[COLUMNS]
    for _ in range(_REFRESHES if size else 0):
        _refresh(rng, scene, slab)
    if slab.learns_factor:
        squares = SLAB_FREEDOM * square(SLAB_SCALE)
        for a in range(size):
            squares += square(slab.coef[slab.members[a]] / slab.sd[slab.members[a]])
        slab.factor[0] = math.sqrt(squares / (2 * rng.standard_gamma((SLAB_FREEDOM + size) / 2)))
