"""The group step. Each factor's effects are drawn jointly with the coefficients.

A factor's own information is block diagonal, so a Schur complement removes it at a cost linear in
the rows (Papaspiliopoulos, Roberts and Zanella 2020). Between nested factors that alone mixes
slowly, so the outer effects are drawn once more with the inner ones making up for them.
"""

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    copy_into,
    cross_products,
    dot,
    multiply,
    set_residual,
)
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.engines.gibbs.steps.coefficients import draw_coefficients
from sph_stan.engines.gibbs.steps.error_parameters import take_off_shift
from sph_stan.engines.gibbs.steps.levels.covariance import (
    LevelPriors,
    eliminate,
    precision_of,
    update_spread,
)
from sph_stan.engines.gibbs.steps.levels.error_scale import update_scale
from sph_stan.engines.gibbs.steps.levels.layout import (
    COLUMNS_AT,
    COUNT,
    EFFECTS_AT,
    FIXED,
    INNER,
    LEFTOVER_AT,
    LEVELS_AT,
    OUTER,
    OUTLIER,
    TERMS,
    WITH_SIGMA,
    LevelRecord,
    Levels,
)
from sph_stan.engines.gibbs.steps.levels.outlying import OutlierLaw, draw_outlying_levels
from sph_stan.engines.gibbs.steps.smoothness import Smooths, update_smoothness


@kernel
def state_of(levels: Levels, factor: int) -> tuple[np.ndarray, LevelPriors, np.ndarray]:
    """Return a factor's effects (term, level), their priors, and an ordinary level's precision."""
    d, count = levels.layout[factor, TERMS], levels.layout[factor, COUNT]
    at, first = levels.layout[factor, EFFECTS_AT], levels.layout[factor, LEVELS_AT]
    precision = np.empty((d, d))
    precision_of(levels.spread[factor], precision)
    effects = levels.effects[at : at + d * count].reshape((d, count))
    outlier = levels.outlier[at : at + d * count].reshape((d, count))
    return effects, LevelPriors(levels.ordinary[first : first + count], outlier), precision


@kernel
def add_by_level(codes: np.ndarray, a: np.ndarray, b: np.ndarray, sums: np.ndarray) -> None:
    """Add the products of `a` and `b` to the `sums` of their rows' levels.

    Rows often come sorted by level, and a run of them is summed before it is stored.
    """
    code, total = codes[0], 0.0
    for i in range(codes.size):
        if codes[i] != code:
            sums[code] += total
            code, total = codes[i], 0.0
        total += a[i] * b[i]
    sums[code] += total


@kernel
def sums_by_level(
    codes: np.ndarray, columns: np.ndarray, z: np.ndarray, state: State, count: int
) -> np.ndarray:
    """Return each level's weighted cross products, as (term, [columns, residual, z], level)."""
    d = len(columns)
    sums, weighted = np.zeros((d, d + 1 + len(z), count)), np.empty(codes.size)
    for t in range(d):
        multiply(columns[t], state.precision, weighted)
        for s in range(t + 1):
            add_by_level(codes, weighted, columns[s], sums[t, s])
        add_by_level(codes, weighted, state.residual, sums[t, d])
        for a in range(len(z)):
            add_by_level(codes, weighted, z[a], sums[t, d + 1 + a])
    return sums


@kernel
def subtract_effects(
    codes: np.ndarray, columns: np.ndarray, effects: np.ndarray, y: np.ndarray
) -> None:
    for t in range(len(effects)):
        column, own = columns[t], effects[t]
        for i in range(y.size):
            y[i] -= column[i] * own[codes[i]]


@kernel
def _add_inner_priors(levels: Levels, link: int, sums: np.ndarray) -> None:
    """Add the inner levels' priors to the outer levels' `sums`, where they act as more rows."""
    effects, priors, precision = state_of(levels, levels.links[link, INNER])
    passing, parents = levels.passing[link], levels.parents[link]
    d = len(sums)
    for t in range(d):
        for a in range(len(effects)):
            for b in range(len(effects)):
                for j in range(effects.shape[1]):
                    if parents[j] >= 0:
                        prior = priors.ordinary[j] * precision[a, b] + priors.outlier[a, j] * (
                            a == b
                        )
                        sums[t, d, parents[j]] += passing[a, t] * prior * effects[b, j]
                        for s in range(t + 1):
                            sums[t, s, parents[j]] += passing[a, t] * prior * passing[b, s]


@kernel
def _pass_to_inner(levels: Levels, link: int, step: np.ndarray) -> None:
    """Move the inner effects to make up for a `step` of the outer ones."""
    effects, parents = state_of(levels, levels.links[link, INNER])[0], levels.parents[link]
    for a in range(len(effects)):
        for t in range(len(step)):
            for j in range(effects.shape[1]):
                if parents[j] >= 0:
                    effects[a, j] -= levels.passing[link, a, t] * step[t, parents[j]]


@kernel
def _draw_along(
    rng: Generator,
    state: State,
    z: np.ndarray,
    gram: np.ndarray,
    coef: np.ndarray,
    prior_precision: np.ndarray,
    work: np.ndarray,
    smooths: Smooths | None,
) -> None:
    """Draw `coef` with the effects integrated out, and update the residuals and `work` to match.

    `work` comes from `eliminate`, and `gram` starts with Z'WZ.
    """
    d, k, before = len(work), len(z), coef.copy()
    products, weighted = gram.copy(), np.empty(state.residual.size)
    multiply(state.residual, state.precision, weighted)
    for a in range(k):
        products[k, a] = dot(weighted, z[a])
    ones = np.empty(work.shape[2])
    ones[:] = 1.0
    for t in range(d):
        explained = cross_products(work[t, d + 1 :], work[t, d], ones)
        for a in range(k + 1):
            for b in range(min(a + 1, k)):
                products[a, b] -= explained[a, b]
    if smooths is not None:
        update_smoothness(rng, smooths, products, prior_precision, coef)
    draw_coefficients(rng, products, prior_precision, coef, 0.0)
    for a in range(k):
        add_multiple(state.residual, before[a] - coef[a], z[a])
        for t in range(d):
            add_multiple(work[t, d], before[a] - coef[a], work[t, d + 1 + a])


@kernel
def draw_effects(rng: Generator, work: np.ndarray) -> np.ndarray:
    """Draw the change in the effects, from the `work` that `eliminate` has filled."""
    d, _, count = work.shape
    step = np.empty((d, count))
    for j in range(count):
        for t in range(d - 1, -1, -1):
            value = work[t, d, j] + rng.standard_normal()
            for s in range(t + 1, d):
                value -= work[s, t, j] * step[s, j]
            step[t, j] = value * work[t, t, j]
    return step


@kernel
def take_off_effects(levels: Levels, data: Data, state: State) -> None:
    """Subtract the effects from the response that the other steps see."""
    copy_into(data.y, levels.y)
    for factor in range(len(levels.layout)):
        columns = levels.columns[levels.layout[factor, COLUMNS_AT] :]
        subtract_effects(levels.codes[factor], columns, state_of(levels, factor)[0], data.y)
    multiply(data.y, data.root_weight, state.y)
    set_residual(state.z, state.y, state.coef, state.residual)
    take_off_shift(state)


@kernel
def update_levels(
    rng: Generator,
    levels: Levels,
    root_weight: np.ndarray,
    state: State,
    z: np.ndarray,
    coef: np.ndarray,
    prior_precision: np.ndarray,
    smooths: Smooths | None,
) -> None:
    """Draw each factor's covariance and effects, and then the outer effects of nested ones again.

    The coefficients `coef`, on the columns `z`, are drawn with them. Their priors are normal,
    and the sds of any `smooths` are drawn too.
    """
    factors, gram = len(levels.layout), cross_products(z, state.residual, state.precision)
    for turn in range(factors + len(levels.links)):
        link = turn - factors
        factor = turn if link < 0 else levels.links[link, OUTER]
        at = levels.layout[factor, COLUMNS_AT] if link < 0 else levels.links[link, LEFTOVER_AT]
        effects, priors, precision = state_of(levels, factor)
        (d, count), codes, spread = effects.shape, levels.codes[factor], levels.spread[factor]
        columns, along = np.empty((d, codes.size)), z[: len(z) if link < 0 else 0]
        for t in range(d):
            multiply(levels.columns[at + t], root_weight, columns[t])
        sums = sums_by_level(codes, columns, along, state, count)
        if link >= 0:
            _add_inner_priors(levels, link, sums)

        if not levels.layout[factor, FIXED]:
            update_spread(rng, sums, priors, effects, spread, levels.shapes[factor])
            precision_of(spread, precision)
        work, rescaled = np.empty(sums.shape), 1.0
        if link < 0 and levels.layout[factor, WITH_SIGMA]:
            rescaled = update_scale(
                rng, state, levels.sigma_prior, sums, precision, priors, effects
            )
            for a in range(len(gram)):
                for b in range(a + 1):
                    gram[a, b] *= rescaled
        eliminate(sums, rescaled, precision, priors, effects, work)
        if len(along):
            _draw_along(rng, state, z, gram, coef, prior_precision, work, smooths)
        step = draw_effects(rng, work)
        subtract_effects(codes, columns, step, state.residual)
        for t in range(d):
            add_multiple(effects[t], 1.0, step[t])
        if link >= 0:
            _pass_to_inner(levels, link, step)
        elif levels.layout[factor, OUTLIER]:
            share, first = levels.shares[factor], levels.layout[factor, LEVELS_AT]
            law = OutlierLaw(levels.outlier_widths[at:], levels.certain[first:])
            levels.shares[factor] = draw_outlying_levels(rng, spread, effects, priors, law, share)


@kernel
def record_levels(levels: Levels, record: LevelRecord, row: int) -> None:
    """Store the levels' state in a row of the record, unless `row` is negative (the warm-up)."""
    if row >= 0:
        copy_into(record.effects[row], levels.effects)
        copy_into(record.spread[row], levels.spread.reshape(levels.spread.size))
        copy_into(record.shares[row], levels.shares)
