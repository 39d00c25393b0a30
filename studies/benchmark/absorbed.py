"""python -m studies.benchmark.absorbed ROWS WHO prints the cost of a fit with two large factors."""

import json
import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph


def matched(rows: int) -> pd.DataFrame:
    """Workers have ten rows each, and change among a tenth as many firms once in five rows."""
    rng, worker = np.random.default_rng(0), np.arange(rows) // 10
    spell = np.cumsum((rng.random(rows) < 0.2) | (np.arange(rows) % 10 == 0))
    firm = rng.integers(rows // 100, size=spell.max() + 1)[spell]
    effects = rng.normal(size=rows // 10)[worker] + rng.normal(size=rows // 100)[firm]
    x = rng.normal(size=(rows, 2)) + effects[:, None]
    y = x @ [1.0, -0.5] + effects + rng.standard_t(6, rows)
    return pd.DataFrame({"y": y, "x": x[:, 0], "z": x[:, 1], "worker": worker, "firm": firm})


def _fit(who: str, data: pd.DataFrame) -> float:
    if who == "pyfixest":
        import pyfixest

        return pyfixest.feols("y ~ x + z | worker + firm", data, {"CRV1": "worker"}).se()["x"]
    options: Any = {"absorb": ["worker", "firm"], "cluster": "worker", "estimand": who}
    return sph.fit("y ~ x + z", data, seed=1, **options).summary().loc["x", "sd"]


def measure(rows: int, who: str) -> dict[str, float]:
    _fit(who, matched(10_000))  # which loads the kernels
    data, seconds = matched(rows), []
    for _ in range(3):
        began = time.perf_counter()
        sd = _fit(who, data)
        seconds.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gib = peak / (2**30 if sys.platform == "darwin" else 2**20)
    return {"fit, s": float(np.median(seconds)), "peak GiB": peak_gib, "sd x 1000": 1000 * sd}


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), sys.argv[2])))
