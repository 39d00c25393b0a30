"""python -m studies.benchmark.wide ROWS COLUMNS prints the costs of a fit and its peers."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import sph_stan as sph

_NEW_ROWS, _LARGE = 200, (0.5, -0.5, 0.4, -0.4, 0.3)


def _sample(n: int, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Five large slopes, small ones that add a variance of 0.5, and t5 errors. Also the line."""
    rng = np.random.default_rng(0)
    x, beta = rng.normal(size=(n + _NEW_ROWS, p)), rng.normal(size=p) * np.sqrt(0.5 / p)
    beta[: len(_LARGE)] += _LARGE
    return x, x[:n] @ beta + 0.7 * rng.standard_t(5, n), x[n:] @ beta


def _peers(x: np.ndarray, y: np.ndarray, line: np.ndarray) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.concatenate([x.ravel(), y, line]).tofile(path := Path(folder) / "data")
        script, sizes = Path(__file__).with_name("wide.R"), map(str, (y.size, *x.shape))
        lines = subprocess.check_output(["Rscript", script, path, *sizes], text=True).splitlines()
    return {name: float(value) for name, value in (each.split("\t") for each in lines)}


def measure(n: int, p: int) -> dict[str, Any]:
    x, y, line = _sample(n, p)
    sph.fit_arrays(x[:30, :60], y[:30], seed=0, draws=20)  # to load the kernels
    began, used = time.perf_counter(), time.process_time()
    fit = sph.fit_arrays(x[:n], y, seed=1)
    cost = {"fit, s": time.perf_counter() - began, "CPU, s": time.process_time() - used}
    error = fit.predict(x[n:])["mean"] - line
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = {
        "peak GiB": peak / (2**30 if sys.platform == "darwin" else 2**20),
        "draws": fit.draws("sigma").size,
        "converged": "yes" if fit.converged else "no",
        "RMSE": float(np.sqrt(np.mean(error**2))),
    }
    del fit
    return cost | found | _peers(x, y, line)


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
