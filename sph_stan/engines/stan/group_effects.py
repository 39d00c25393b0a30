"""The data of stan/parts/groups.stan, and the effects that its free parameters stand for."""

from typing import Any

import numpy as np
from scipy import sparse, special

from sph_stan.model.spec import LevelDraws, covariance_root
from sph_stan.problem.factors import (
    LEVEL_SHARE_PRIOR,
    OUTLYING_LEVEL_FREEDOM,
    SD_FREEDOM,
    Factor,
    Groups,
    level_sums,
    parent_levels,
)
from sph_stan.problem.standardise import Problem
from sph_stan.support.memory import blocks

_LOGIT_SHARE_CENTRE = -3.0


def _spread_places(factor: Factor) -> list[tuple[int, int]]:
    """Return the sampled places of `covariance_root`'s matrix, in the program's order."""
    shapes = factor.correlation_shapes
    rows = [[t, *np.flatnonzero(shapes[t])] for t in range(0 if factor.fixed else len(shapes))]
    return [(t, s) for t, row in enumerate(rows) for s in row]


def _coarse_first(groups: Groups) -> list[int]:
    return sorted(range(len(groups.factors)), key=lambda k: len(groups.factors[k].effects))


def _shaping(groups: Groups, factor: Factor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three (term, level) arrays that shape a factor's free parameters.

    They are the information, the share of it that no inner grouping takes away, and the extra prior
    variance of a level that looks outlying.
    """
    count = len(factor.effects)
    known = np.einsum("jtt->tj", level_sums(factor, groups.precision, factor.columns))
    blur = np.zeros(count)
    for inner in groups.factors:
        parents = None if inner is factor else parent_levels(factor, inner)
        if parents is not None and len(inner.effects) > count:
            blur += inner.sd[0] ** 2 / np.bincount(parents[parents >= 0], minlength=count).clip(1)
    return known, 1 / (1 + known * blur), factor.outlier_variance


def _beyond_start(groups: Groups) -> np.ndarray:
    """Return what the response has had taken off, besides the first effects."""
    return groups.explained - sum(factor.fitted for factor in groups.factors)


def level_data(groups: Groups) -> dict[str, Any]:
    """Return the program's data on the groupings and wide factors, the coarsest first."""
    factors = [groups.factors[place] for place in _coarse_first(groups)]
    shaping = [_shaping(groups, factor) for factor in factors]
    sizes = [np.bincount(f.codes, minlength=len(f.effects)) for f in factors]
    widest = max((factor.sd.size for factor in factors), default=0)

    def joined(arrays: Any) -> np.ndarray:
        return np.concatenate([np.empty(0), *map(np.ravel, arrays)])

    def each(values: Any) -> np.ndarray:
        return np.array(list(values), dtype=int)

    known, trust, looseness = (joined(own[part] for own in shaping) for part in range(3))
    shapes = [np.pad(f.correlation_shapes, ((0, 0), (0, widest - f.sd.size))) for f in factors]
    nothing = np.empty((0, 0))
    return {
        "G": len(factors),
        "level_count": each(len(f.effects) for f in factors),
        "term_count": each(f.sd.size for f in factors),
        "fixed_spread": each(f.fixed for f in factors),
        "outlying_levels": each(f.outlier for f in factors),
        "all_terms": sum(f.sd.size for f in factors),
        "all_effects": known.size,
        "all_levels": sum(len(f.effects) for f in factors),
        "all_spreads": sum(len(_spread_places(f)) + f.outlier for f in factors),
        "widest": widest,
        "level_of": each(f.codes + 1 for f in factors) if factors else nothing.astype(int),
        "level_columns": np.hstack([f.columns for f in factors]) if factors else nothing,
        "beyond_start": _beyond_start(groups) if factors else np.empty(0),
        "by_level": each(f.codes.argsort() + 1 for f in factors)
        if factors
        else nothing.astype(int),
        "level_bounds": joined(np.cumsum([1, *size]) for size in sizes).astype(int),
        "row_precision": groups.precision if factors else np.empty(0),
        "log_sd_centre": joined(np.log(f.sd) for f in factors),
        "correlation_shape": np.vstack(shapes) if factors else nothing,
        "effect_start": joined(f.effects.T for f in factors),
        "effect_trust": trust,
        "effect_information": known,
        "effect_looseness": looseness,
        "effect_follows": 1.0 * (looseness == 0),
        "sd_freedom": SD_FREEDOM,
        "outlying_level_freedom": OUTLYING_LEVEL_FREEDOM,
        "outlying_level_width": joined(f.outlier_width for f in factors),
        "level_is_outlying": joined(f.certain for f in factors),
        "level_share_prior": np.array(LEVEL_SHARE_PRIOR),
    }


def level_start(groups: Groups, rng: np.random.Generator) -> dict[str, np.ndarray]:
    factors = groups.factors
    spreads = sum(len(_spread_places(factor)) + factor.outlier for factor in factors)
    return {
        "effect_free": rng.uniform(-0.5, 0.5, sum(factor.effects.size for factor in factors)),
        "spread_free": rng.uniform(-0.3, 0.3, spreads),
    }


def _effects(
    groups: Groups, factor: Factor, root: np.ndarray, free: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Compute the effects as the program does, from `free` (draw, term, level).

    They are also taken off the residuals `r` (draw, row), in place.
    """
    effects, standard = np.empty((2, *free.shape))
    rows, shape = np.arange(factor.codes.size), (factor.codes.size, len(factor.effects))
    for t, (known, trust, looseness) in enumerate(zip(*_shaping(groups, factor), strict=True)):
        column, start, left = factor.columns[:, t], factor.effects[:, t], root[:, t, t, None]
        score = r @ sparse.csr_array((groups.precision * column, (rows, factor.codes)), shape)
        expected = np.einsum("is,isj->ij", root[:, t, :t], standard[:, :t])
        centre = expected * (looseness == 0)
        variance = 1 / (trust * known + 1 / (left**2 + looseness))
        change = variance * trust * (known * (start - centre) + score)
        change += np.sqrt(variance) * free[:, t]
        effects[:, t], standard[:, t] = centre + change, (centre - expected + change) / left
        r -= column * (effects[:, t] - start)[:, factor.codes]
    return effects


def level_draws(
    problem: Problem, raw: dict[str, np.ndarray], coef: np.ndarray
) -> tuple[LevelDraws, ...]:
    """Return each factor's draws, from the free parameters that the program sampled."""
    groups, size = problem.groups, len(coef)
    if not groups.factors:
        return ()
    effect_free, first, found = raw["effect_free"].reshape(size, -1), 0, {}
    spread_free = iter(np.reshape(raw.get("spread_free", []), (size, -1)).T)
    for place in _coarse_first(groups):
        factor = groups.factors[place]
        spread = np.tile(np.diag(np.log(factor.sd)), (size, 1, 1))
        for t, s in _spread_places(factor):
            spread[:, t, s] += next(spread_free)
        share = special.expit(next(spread_free) + _LOGIT_SHARE_CENTRE) if factor.outlier else None
        free = effect_free[:, first : first + factor.effects.size]
        effects = free.reshape(size, *factor.effects.T.shape).copy()
        found[place] = LevelDraws(effects, covariance_root(spread), share)
        first += factor.effects.size
    for block in blocks(size, problem.y.size):
        r = problem.y + _beyond_start(groups) - coef[block] @ problem.z.T
        for place, own in found.items():
            factor, free = groups.factors[place], own.effects[block]
            own.effects[block] = _effects(groups, factor, own.root[block], free, r)
    return tuple(found[place] for place in sorted(found))
