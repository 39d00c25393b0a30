"""A posterior as xarray datasets, in the groups and names that ArviZ expects."""

import numpy as np
import pandas as pd
import xarray as xr

from sph_stan.model.density import log_density
from sph_stan.results.memory import require_memory
from sph_stan.results.posterior import Posterior, blocks
from sph_stan.results.predict import replicate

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
        if not name.startswith("ar["):
            variables[name] = (SAMPLE, draws.copy())
    if posterior.options.ar:
        variables["ar"] = ((*SAMPLE, "lag"), posterior.draws.ar.copy())
        coords["lag"] = np.arange(1, posterior.options.ar + 1)
    groups = {"posterior": _dataset(posterior, variables, **coords)}
    if stats := {name: (SAMPLE, draws.copy()) for name, draws in posterior.draws.stats.items()}:
        groups["sample_stats"] = _dataset(posterior, stats)
    return groups


def pointwise_log_likelihood(posterior: Posterior) -> np.ndarray:
    """(rows, draws), normalised in the response's units so that losses can be compared."""
    _require_room(posterior)
    draws, loss = posterior.draws, posterior.options.loss
    result = np.empty((posterior.rows.size, posterior.size))
    for block in blocks(len(result), posterior.size):
        result[block] = log_density(loss, posterior.error_draws(block), draws.alpha.ravel())
        result[block] += np.log(posterior.root_weight[block, None] / draws.sigma.ravel())
    return result


def _require_room(posterior: Posterior) -> None:
    n = posterior.rows.size
    what = f"An array of {posterior.size:,} draws by {n:,} rows, with room to work on it,"
    require_memory(4.0 * n * posterior.size, what, "Refit with fewer draws or rows.")


def _row_labels(posterior: Posterior) -> np.ndarray:
    """The user's labels where netCDF and ArviZ can take them, else places in the table."""
    index = posterior.design.index[posterior.rows]
    if not index.is_unique or index.nlevels > 1:
        return posterior.design.positions[posterior.rows]
    if pd.api.types.is_integer_dtype(index) and not index.hasnans:
        return index.to_numpy(dtype=np.int64)
    return np.array([str(label) for label in index], dtype=object)


def data_groups(
    posterior: Posterior, *, log_likelihood: bool, posterior_predictive: bool
) -> dict[str, xr.Dataset]:
    labels = _row_labels(posterior)

    def by_row(values: np.ndarray) -> xr.Dataset:
        variable = ((*SAMPLE, "row"), values.T.reshape(*posterior.shape, -1))
        return _dataset(posterior, {"y": variable}, row=labels)

    observed = {"y": ("row", posterior.design.y[posterior.rows])}
    groups = {"observed_data": xr.Dataset(observed, {"row": labels})}
    if log_likelihood:
        groups["log_likelihood"] = by_row(pointwise_log_likelihood(posterior))
    if posterior_predictive:
        _require_room(posterior)
        groups["posterior_predictive"] = by_row(replicate(posterior))
    return groups
