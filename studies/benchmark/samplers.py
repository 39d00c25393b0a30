"""Time one sampler on one table, after a short call that imports and compiles.

python -m studies.benchmark.samplers NAME TABLE CALLS prints [seconds, least ESS] for each call.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studies import boom
from studies.benchmark.tables import FORMULAS, family_of, quantile_of, table

Timed = tuple[float, np.ndarray]  # seconds, and draws (chain, draw, coefficient or group's sd)
_IN_BAMBI = {"binomial": "bernoulli", "negative_binomial": "negativebinomial"}
Drawn = Callable[[], np.ndarray]


def _ours(formula: str, data: pd.DataFrame, seed: int, **options: Any) -> Drawn:
    import sph_stan as sph

    fit = sph.fit(formula, data, seed=seed, cores=1, **options)
    sds = [f"{group}: sd({term})" for group, term in fit.groups().index] if "|" in formula else []
    return lambda: np.dstack([fit.draws(), *map(fit.draws, sds)])


def _bambi(formula: str, data: pd.DataFrame, seed: int, family: str = "t") -> Drawn:
    import bambi

    formula = formula.replace("~ .", f"~ {' + '.join(data.columns.drop('y', errors='ignore'))}")
    model = bambi.Model(formula, data, family=_IN_BAMBI.get(family, family))
    length = {} if seed else {"draws": 10, "tune": 10}
    fit = model.fit(
        inference_method="nutpie", cores=1, random_seed=seed, progressbar=False, **length
    )
    kept = ["Intercept", *data.columns]
    names = [name for name in fit.posterior if name in kept or name.endswith("_sigma")]
    return lambda: np.dstack([fit.posterior[name] for name in names])


def _boom(formula: str, data: pd.DataFrame, seed: int) -> Drawn:
    x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    warmup, kept = (500, 4500) if seed else (0, 2)
    draws = boom.draws(x, y, math.ceil(x.shape[1] / 20), seed, warmup, kept)  # the true size
    return lambda: draws[None]


_IN_PYTHON: dict[str, Callable[..., Drawn]] = {
    "sph_stan": _ours,
    "sph_stan stanli": partial(_ours, engine="stanli"),
    "sph_stan spike_slab": partial(_ours, prior="spike_slab", chains=1, warmup=500, draws=4500),
    "bambi": _bambi,
    "Boom": _boom,
}


def _in_python(
    name: str, formula: str, data: pd.DataFrame, calls: int, **options: Any
) -> Iterator[Timed]:
    _IN_PYTHON[name](formula, data, 0, **options)
    for seed in range(1, calls + 1):
        began = time.perf_counter()
        draws = _IN_PYTHON[name](formula, data, seed, **options)
        yield time.perf_counter() - began, draws()


def in_r(
    name: str,
    formula: str,
    data: pd.DataFrame,
    calls: int,
    quantile: float = 0.5,
    family: str = "student",
) -> Iterator[Timed]:
    with tempfile.TemporaryDirectory() as folder:
        path, script = f"{folder}/data", Path(__file__).with_name("peers.R")
        data.to_csv(path, index=False)
        command = ["Rscript", str(script), name, formula, path, str(calls), str(quantile), family]
        output = subprocess.check_output(command, text=True)
        records = [line.split()[1:] for line in output.splitlines() if line.startswith("timed ")]
        for call, (seconds, *shape) in enumerate(records, start=1):
            draws = np.fromfile(f"{path}{call}").reshape(list(map(int, shape)), order="F")
            yield float(seconds), draws.swapaxes(0, 1)


def _least_ess(draws: np.ndarray) -> float:
    """Of bulk and tail, by ArviZ for every sampler, over all that are mostly non-zero."""
    import arviz

    sizes = [
        float(arviz.ess(draws[..., j], **method))
        for j in np.flatnonzero(np.mean(draws != 0, axis=(0, 1)) > 0.5)
        for method in ({"method": "bulk"}, {"method": "tail", "prob": (0.05, 0.95)})
    ]
    return min(sizes, default=0.0)


if __name__ == "__main__":
    sampler, name, count = sys.argv[1:]
    run = _in_python if sampler in _IN_PYTHON else in_r
    options: Any = {"quantile": quantile_of(name)} if quantile_of(name) else {}
    options |= {"family": family_of(name)} if family_of(name) else {}
    formula = FORMULAS.get(name.split(", ")[0], "y ~ .")
    timed = list(run(sampler, formula, table(name), int(count), **options))
    print("\n" + json.dumps([(seconds, _least_ess(draws)) for seconds, draws in timed]))
