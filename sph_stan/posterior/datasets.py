"""A posterior as xarray datasets, in the groups and names that ArviZ expects."""

import numpy as np
import pandas as pd
import xarray as xr

from sph_stan.posterior.record import Posterior

SAMPLE = ("chain", "draw")
# Up to this many values, an array of draws by terms or by rows is built without being asked for.
SMALL_ARRAY = 20_000_000


def _dataset(posterior: Posterior, variables: dict, **coords: object) -> xr.Dataset:
    sample = dict(zip(SAMPLE, map(np.arange, posterior.shape), strict=True))
    return xr.Dataset(variables, sample | coords, {"inference_library": "sph_stan"})


def _of_levels(posterior: Posterior, large_effects: bool) -> tuple[dict, dict]:
    """Return the variables and coordinates of the groupings."""
    variables, coords = {}, {}
    for name, levels in posterior.levels.items():
        name, grouping = name.replace("/", "_"), levels.grouping  # netCDF reads "/" as a path
        level, term, pair = (f"{name}_{part}" for part in ("level", "term", "pair"))
        found: dict = {"sd": ([term], levels.sd)}
        coords[term] = np.array(grouping.terms, dtype=object)
        if large_effects or levels.draws.effects.size <= SMALL_ARRAY:
            found["effect"] = ([level, term], levels.draws.effects.swapaxes(1, 2))
            labels = pd.Index(grouping.levels)
            numbers = labels.dtype.kind in "if"
            coords[level] = labels.to_numpy() if numbers else labels.map(str).to_numpy(dtype=object)
        if pairs := levels.correlated:
            found["cor"] = ([pair], np.column_stack([levels.correlation(*two) for two in pairs]))
            names = [", ".join(grouping.terms[t] for t in two) for two in pairs]
            coords[pair] = np.array(names, dtype=object)
        if levels.draws.share is not None:
            found["contamination"] = ([], levels.draws.share)
        for part, (dims, values) in found.items():
            by_chain = values.reshape(*posterior.shape, *values.shape[1:]).copy()
            variables[f"{name}_{part}"] = ((*SAMPLE, *dims), by_chain)
    return variables, coords


def parameter_groups(posterior: Posterior, *, large_effects: bool = True) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups "posterior" and, if there are any, "sample_stats".

    Fixed values are left out, as diagnostics of a constant mislead.
    """
    terms = np.arange(posterior.mean.size)
    if terms.size * posterior.size > SMALL_ARRAY:
        terms = terms[posterior.leading]
    variables: dict = {
        "coef": ((*SAMPLE, "term"), posterior.reported.line.coefficients(terms).copy())
    }
    coords: dict = {"term": np.array(posterior.design.terms, dtype=object)[terms]}
    with_dimensions = ("ar[", "scale: ", *(f"{name}: " for name in posterior.levels))
    for name, draws in posterior.free_parameters().items():
        if not name.startswith(with_dimensions):
            variables[name] = (SAMPLE, draws.copy())
    for whole, more in zip((variables, coords), _of_levels(posterior, large_effects), strict=True):
        whole |= more
    scale_terms = np.array(posterior.design.scale_columns, dtype=object)
    for name, dimension, labels, values in (
        ("scale", "scale_term", scale_terms, posterior.draws.spread),
        ("ar", "lag", np.arange(posterior.options.ar) + 1, posterior.draws.ar),
    ):
        if values is not None and values.size:
            variables[name], coords[dimension] = ((*SAMPLE, dimension), values.copy()), labels
    groups = {"posterior": _dataset(posterior, variables, **coords)}
    if stats := {name: (SAMPLE, draws.copy()) for name, draws in posterior.draws.stats.items()}:
        groups["sample_stats"] = _dataset(posterior, stats)
    return groups


def _row_labels(posterior: Posterior) -> np.ndarray:
    """Return the user's labels if netCDF and ArviZ can take them, and else places in the table."""
    index = posterior.design.index[posterior.rows]
    if not index.is_unique or index.nlevels > 1:
        return posterior.design.positions[posterior.rows]
    if pd.api.types.is_integer_dtype(index) and not index.hasnans:
        return index.to_numpy(dtype=np.int64)
    return np.array([str(label) for label in index], dtype=object)


def observed_data(posterior: Posterior) -> xr.Dataset:
    observed = {"y": ("row", posterior.design.y[posterior.rows])}
    return xr.Dataset(observed, {"row": _row_labels(posterior)})


def by_row(posterior: Posterior, values: np.ndarray) -> xr.Dataset:
    """Return values (rows, draws) as a dataset by chain, draw and row."""
    variable = ((*SAMPLE, "row"), values.T.reshape(*posterior.shape, -1))
    return _dataset(posterior, {"y": variable}, row=_row_labels(posterior))
