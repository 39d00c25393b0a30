"""A fit in ArviZ's containers. This is the one place that tells ArviZ 0.23 from 1.x."""

import sys
import tempfile
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import platformdirs
import xarray as xr

from sph_stan.errors import EngineError
from sph_stan.inference.likelihood import for_cross_validation, pointwise_log_likelihood
from sph_stan.inference.predict import replicate, to_compare
from sph_stan.numerics.diagnostics import effective_size, split
from sph_stan.posterior.datasets import by_row, observed_data, parameter_groups
from sph_stan.posterior.record import Posterior


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:
            return _import_without_cache()


def _import_without_cache() -> ModuleType:
    """Import ArviZ with a temporary folder for its cache.

    ArviZ 0.23 writes a date to the user's cache folder as it loads, and fails if it cannot.
    """
    from unittest.mock import patch

    for name in [name for name in sys.modules if name.startswith("arviz.")]:
        del sys.modules[name]
    try:
        with (
            tempfile.TemporaryDirectory(prefix="sph_stan_") as scratch,
            patch.object(platformdirs, "user_cache_dir", return_value=scratch),
        ):
            return import_module("arviz")
    except OSError as error:
        raise EngineError(
            f"ArviZ cannot be imported: {error}. It needs a home, cache or temporary folder that "
            "can be written. Set HOME or TMPDIR to one."
        ) from error


def to_arviz(posterior: Posterior, *, log_likelihood: bool, posterior_predictive: bool) -> Any:
    groups = parameter_groups(posterior) | {"observed_data": observed_data(posterior)}
    if log_likelihood:
        groups["log_likelihood"] = by_row(posterior, pointwise_log_likelihood(posterior))
    if posterior_predictive:
        groups["posterior_predictive"] = by_row(posterior, replicate(posterior))
        groups["observed_data"]["y"].values = to_compare(posterior)[posterior.rows]
    return _container(groups)


def _container(groups: dict[str, xr.Dataset]) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def loo(posterior: Posterior) -> Any:
    groups = {"log_likelihood": by_row(posterior, for_cross_validation(posterior))}
    data = _container(parameter_groups(posterior) | groups)
    # ArviZ would take the draws' efficiency from the coefficients, of which some may be constant.
    total = data["log_likelihood"]["y"].to_numpy().sum(axis=2)
    efficiency = effective_size(split(total[None]))[0] / posterior.size
    return _arviz().loo(data, pointwise=True, reff=float(np.nan_to_num(efficiency, nan=1.0)))
