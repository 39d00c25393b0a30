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


def parameter_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """Fixed values are left out, as diagnostics of a constant mislead."""
    terms = np.arange(posterior.mean.size)
    if terms.size * posterior.size > SMALL_ARRAY:
        terms = terms[posterior.nonzero_share >= 0.01]
    variables: dict = {"coef": ((*SAMPLE, "term"), posterior.coefficients(terms).copy())}
    coords: dict = {"term": np.array(posterior.design.terms, dtype=object)[terms]}
    for name, draws in posterior.free_parameters().items():
        if not name.startswith(("ar[", "scale: ")):
            variables[name] = (SAMPLE, draws.copy())
    if posterior.draws.spread is not None:
        variables["scale"] = ((*SAMPLE, "scale_term"), posterior.draws.spread.copy())
        coords["scale_term"] = np.array(posterior.design.scale_columns, dtype=object)
    if posterior.options.ar:
        variables["ar"] = ((*SAMPLE, "lag"), posterior.draws.ar.copy())
        coords["lag"] = np.arange(1, posterior.options.ar + 1)
    groups = {"posterior": _dataset(posterior, variables, **coords)}
    if stats := {name: (SAMPLE, draws.copy()) for name, draws in posterior.draws.stats.items()}:
        groups["sample_stats"] = _dataset(posterior, stats)
    return groups


def _row_labels(posterior: Posterior) -> np.ndarray:
    """The user's labels where netCDF and ArviZ can take them, else places in the table."""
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
    """From (rows, draws)."""
    variable = ((*SAMPLE, "row"), values.T.reshape(*posterior.shape, -1))
    return _dataset(posterior, {"y": variable}, row=_row_labels(posterior))
