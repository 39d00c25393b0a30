"""Time one sampler on one table. Each runs in a process of its own, so first calls are honest.

python -m studies.benchmark.samplers NAME DATA CALLS prints [seconds, least ESS] for each call.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Timed = tuple[float, np.ndarray]  # seconds, and coefficient draws (chain, draw, term)


def _ours(data: pd.DataFrame, seed: int, **options: Any) -> Callable[[], np.ndarray]:
    import sph_stan as sph

    return sph.fit("y ~ .", data, contamination=0, seed=seed, cores=1, **options).draws


def _bambi(data: pd.DataFrame, seed: int) -> Callable[[], np.ndarray]:
    import bambi

    columns = list(data.columns.drop("y"))
    model = bambi.Model(f"y ~ {' + '.join(columns)}", data, family="t")
    fit = model.fit(inference_method="nutpie", cores=1, random_seed=seed, progressbar=False)
    return lambda: np.stack([fit.posterior[name] for name in ["Intercept", *columns]], axis=-1)


_IN_PYTHON: dict[str, Callable[[pd.DataFrame, int], Callable[[], np.ndarray]]] = {
    "sph_stan": _ours,
    "sph_stan stanli": partial(_ours, engine="stanli"),
    "sph_stan cmdstan": partial(_ours, engine="cmdstan"),
    "sph_stan spike_slab": partial(_ours, prior="spike_slab", chains=1, warmup=500, draws=4500),
    "bambi": _bambi,
}


def _in_python(name: str, path: str, calls: int) -> Iterator[Timed]:
    data = pd.read_csv(path)
    for seed in range(1, calls + 1):
        began = time.perf_counter()
        draws = _IN_PYTHON[name](data, seed)
        yield time.perf_counter() - began, draws()


def _in_r(name: str, path: str, calls: int) -> Iterator[Timed]:
    script, prefix = Path(__file__).with_name("peers.R"), f"{path}.draws"
    output = subprocess.check_output(["Rscript", script, name, path, prefix, str(calls)], text=True)
    records = [line.split()[1:] for line in output.splitlines() if line.startswith("timed ")]
    for call, (seconds, *shape) in enumerate(records, start=1):
        draws = np.fromfile(f"{prefix}{call}").reshape(list(map(int, shape)), order="F")
        yield float(seconds), draws.swapaxes(0, 1)


def _least_ess(draws: np.ndarray) -> float:
    """By ArviZ for every sampler, over the coefficients that are mostly non-zero."""
    import arviz

    terms = np.flatnonzero(np.mean(draws != 0, axis=(0, 1)) > 0.5)
    return min((float(arviz.ess(draws[..., j], method="bulk")) for j in terms), default=0.0)


if __name__ == "__main__":
    sampler, table, count = sys.argv[1:]
    timed = list((_in_python if sampler in _IN_PYTHON else _in_r)(sampler, table, int(count)))
    print("\n" + json.dumps([(seconds, _least_ess(draws)) for seconds, draws in timed]))
