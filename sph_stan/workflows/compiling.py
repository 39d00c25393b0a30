"""Compile the Gibbs sampler ahead of use, by fitting one small case of each kind."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.workflows.fitting import fit

_LAWS: tuple[dict[str, Any], ...] = (
    {},
    {"contamination": "learn"},
    {"loss": "l2"},
    {"quantile": 0.7},
)
_GROUPED = "y ~ x + (1 | g)"


def _cases() -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Yield the formula, the number of rows and the options of each case."""
    for law in _LAWS:
        yield from (("y ~ x", rows, law) for rows in (40, 200))
        yield _GROUPED, 200, law
        yield "y ~ x", 200, law | {"prior": "spike_slab"}
        if "quantile" not in law:
            yield "y ~ x", 200, law | {"ar": 1}
    yield "y ~ x", 200, {"prior": "adaptive"}
    yield _GROUPED, 200, {"prior": "spike_slab"}
    yield "y ~ x", 200, {"prior": "spike_slab", "ar": 1}
    for errors in ({"scale": "~ x"}, {"limits": (-1, None)}):
        yield "y ~ x", 200, errors
    yield _GROUPED, 200, {"ar": 1}
    for prior in ("ridge", "spike_slab"):
        yield "I(y > 0) ~ x", 200, {"family": "binomial", "prior": prior}


def compile_everything() -> None:
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    table = pd.DataFrame({"x": x, "y": y, "g": np.arange(x.size) % 20})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for formula, rows, options in _cases():
            fit(formula, table[:rows], chains=1, draws=20, seed=1, **options)
