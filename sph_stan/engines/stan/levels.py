"""The data of stan/parts/groups.stan, and the effects that its free parameters stand for."""

from typing import Any

import numpy as np
from scipy import special

from sph_stan.model.spec import LevelDraws, covariance_root
from sph_stan.start.factors import (
    LEVEL_SHARE_PRIOR,
    SD_FREEDOM,
    WILD_LEVEL_FREEDOM,
    WILD_LEVEL_WIDTH,
    Factor,
    Groups,
)

_LOGIT_SHARE_CENTRE = -3.0


def _spread_places(factor: Factor) -> list[tuple[int, int]]:
    """Those in `covariance_root`'s matrix, in the program's order."""
    shapes = factor.correlation_shapes
    rows = [[t, *np.flatnonzero(shapes[t])] for t in range(0 if factor.fixed else len(shapes))]
    return [(t, s) for t, row in enumerate(rows) for s in row]


def _shaping(factor: Factor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(term, level) each: an estimate without shrinkage, its information, and the looseness."""
    looseness = np.broadcast_to(
        1 / factor.tightness if factor.wild else 1.0, factor.effects.T.shape
    )
    known = factor.information.T
    shrinkage = 1 / (1e-3 + known * looseness * factor.sd[:, None] ** 2)
    return factor.effects.T * (1 + shrinkage), known, looseness


def level_data(groups: Groups | None) -> dict[str, Any]:
    factors = groups.factors if groups else ()
    widest = max((factor.sd.size for factor in factors), default=0)

    def joined(arrays: Any) -> np.ndarray:
        return np.concatenate([np.empty(0), *map(np.ravel, arrays)])

    def each(values: Any) -> np.ndarray:
        return np.array(list(values), dtype=int)

    estimate, known, looseness = (joined(_shaping(f)[part] for f in factors) for part in range(3))
    shapes = [np.pad(f.correlation_shapes, ((0, 0), (0, widest - f.sd.size))) for f in factors]
    nothing = np.empty((0, 0))
    return {
        "G": len(factors),
        "level_count": each(len(f.effects) for f in factors),
        "term_count": each(f.sd.size for f in factors),
        "fixed_spread": each(f.fixed for f in factors),
        "wild_levels": each(f.wild for f in factors),
        "all_terms": sum(f.sd.size for f in factors),
        "all_effects": estimate.size,
        "all_spreads": sum(len(_spread_places(f)) + f.wild for f in factors),
        "widest": widest,
        "level_of": each(f.codes + 1 for f in factors) if groups else nothing.astype(int),
        "level_columns": np.hstack([f.columns for f in factors]) if groups else nothing,
        "explained": groups.explained if groups else np.empty(0),
        "log_sd_centre": joined(np.log(f.sd) for f in factors),
        "correlation_shape": np.vstack(shapes) if groups else nothing,
        "effect_estimate": estimate,
        "effect_information": known,
        "effect_looseness": looseness,
        "sd_freedom": SD_FREEDOM,
        "wild_level_freedom": WILD_LEVEL_FREEDOM,
        "wild_level_width": WILD_LEVEL_WIDTH,
        "level_share_prior": np.array(LEVEL_SHARE_PRIOR),
    }


def level_start(groups: Groups | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    factors = groups.factors if groups else ()
    spreads = sum(len(_spread_places(factor)) + factor.wild for factor in factors)
    return {
        "effect_free": rng.uniform(-0.5, 0.5, sum(factor.effects.size for factor in factors)),
        "spread_free": rng.uniform(-0.3, 0.3, spreads),
    }


def level_draws(groups: Groups, raw: dict[str, np.ndarray]) -> tuple[LevelDraws, ...]:
    effect_free = raw["effect_free"].reshape(-1, raw["effect_free"].shape[2])
    size, first, found = len(effect_free), 0, []
    spread_free = iter(np.reshape(raw.get("spread_free", []), (size, -1)).T)
    for factor in groups.factors:
        count, d = factor.effects.shape
        spread = np.tile(np.diag(np.log(factor.sd)), (size, 1, 1))
        for t, s in _spread_places(factor):
            spread[:, t, s] += next(spread_free)
        root = covariance_root(spread)
        effects, standard = np.empty((2, size, d, count))
        for t, (estimate, known, looseness) in enumerate(zip(*_shaping(factor), strict=True)):
            expected = np.einsum("is,isj->ij", root[:, t, :t], standard[:, :t])
            variance = 1 / (known + 1 / (root[:, t, t, None] ** 2 * looseness))
            change = variance * known * (estimate - expected)
            change += np.sqrt(variance) * effect_free[:, first : first + count]
            effects[:, t], standard[:, t] = expected + change, change / root[:, t, t, None]
            first += count
        share = special.expit(next(spread_free) + _LOGIT_SHARE_CENTRE) if factor.wild else None
        found.append(LevelDraws(effects, root, share))
    return tuple(found)
