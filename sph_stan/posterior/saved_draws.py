"""The coefficients' draws of a saved fit, in each of their three forms, and their indicators."""

from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.model.spec import Draws
from sph_stan.numerics.factored import Coefficients, FactoredDraws

Arrays = dict[str, np.ndarray]
_FACTORS = ("left", "right", "row_scale", "column_scale", "noise", "starts")


def coefficient_arrays(draws: Draws) -> Arrays:
    coef, arrays = draws.coef, dict[str, np.ndarray]()
    if draws.in_slab is not None:
        arrays |= {"slab_terms": draws.in_slab.indices, "slab_starts": draws.in_slab.indptr}
    if isinstance(coef, np.ndarray):
        return arrays | {"coef": coef}
    if isinstance(coef, FactoredDraws):
        arrays |= {f"factored_{name}": getattr(coef, name) for name in _FACTORS}
        coef, prefix = coef.exact, "factored_exact"
    else:
        prefix = "coef"
    parts = {"values": coef.data, "terms": coef.indices, "starts": coef.indptr}
    return arrays | {f"{prefix}_{name}": values for name, values in parts.items()}


def _sparse(arrays: Arrays, prefix: str, shape: tuple[int, int]) -> sparse.csr_array:
    terms = arrays.get(f"{prefix}_terms", np.empty(0, dtype=int))
    values = arrays.get(
        f"{prefix}_values", np.ones(terms.size, dtype=bool if terms.size else float)
    )
    found = sparse.csr_array((values, terms, arrays[f"{prefix}_starts"]), shape=shape)
    found.check_format(full_check=True)
    return found


def read_coefficients(arrays: Arrays, shape: tuple[int, int]) -> Coefficients:
    if "coef" in arrays:
        return arrays["coef"]
    if "factored_starts" not in arrays:
        return _sparse(arrays, "coef", shape)
    empty = {"factored_left": np.empty((shape[0], 0)), "factored_right": np.empty((0, shape[1]))}
    factors: dict[str, Any] = {name: (empty | arrays)[f"factored_{name}"] for name in _FACTORS}
    return FactoredDraws(_sparse(arrays, "factored_exact", shape), **factors)


def read_indicators(arrays: Arrays, shape: tuple[int, int]) -> sparse.csr_array | None:
    return _sparse(arrays, "slab", shape) if "slab_starts" in arrays else None
