"""Join the draws of chains that went on, and thin those of a run that grew long."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.model.spec import Draws, LevelDraws
from sph_stan.numerics.factored import FactoredDraws


def _above(earlier: Any, later: Any) -> Any:
    """Stack two sets of sparse or factored draws."""
    if isinstance(earlier, FactoredDraws):
        return earlier.above(later)
    return sparse.csr_array(sparse.vstack([earlier, later]))


def _combined(parts: Sequence[Draws], combine: Callable[[list[np.ndarray]], np.ndarray]) -> Draws:
    """Apply `combine` to each field of the parts, whose values it takes as (chain, draw, ...)."""
    last, chains = parts[-1], len(parts[-1].sigma)

    def by_chain(values: list[Any]) -> Any:
        return None if values[0] is None else combine(values)

    def stacked(values: list[Any]) -> Any:
        if values[0] is None:
            return None
        if not isinstance(values[0], np.ndarray):
            places = np.arange(len(parts) * last.sigma.size).reshape(len(parts), chains, -1)
            return reduce(_above, values)[combine(list(places)).ravel()]
        shape = values[0].shape[1:]
        joined = combine([v.reshape(chains, len(v) // chains, *shape) for v in values])
        return joined.reshape(chains * joined.shape[1], *shape)

    def of_levels(own: Sequence[LevelDraws]) -> LevelDraws:
        fields = (
            stacked([getattr(each, name) for each in own]) for name in ("effects", "root", "share")
        )
        chances = [each.probability for each in own if each.probability is not None]
        return replace(
            LevelDraws(*fields), probability=np.mean(chances, axis=0) if chances else None
        )

    arrays: dict[str, Any] = {
        name: by_chain([getattr(p, name) for p in parts]) for name in ("sigma", "ar", "spread")
    }
    arrays |= {
        field: {
            name: combine([getattr(p, field)[name] for p in parts]) for name in getattr(last, field)
        }
        for field in ("parameters", "hyper", "stats")
    }
    levels = tuple(map(of_levels, zip(*(part.levels for part in parts), strict=True)))
    arrays["in_slab"] = stacked([part.in_slab for part in parts])
    return replace(last, coef=stacked([part.coef for part in parts]), levels=levels, **arrays)


def joined(earlier: Draws, later: Draws) -> Draws:
    """Join two equally long segments of the same chains."""
    both = _combined([earlier, later], lambda values: np.concatenate(values, axis=1))
    if earlier.inclusion is None or later.inclusion is None:
        return both
    batches = np.concatenate([earlier.inclusion, later.inclusion], axis=1)
    return replace(both, inclusion=(batches[:, 0::2] + batches[:, 1::2]) / 2)


def thinned(draws: Draws, step: int) -> Draws:
    return _combined([draws], lambda values: values[0][:, ::step])
