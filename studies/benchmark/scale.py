"""python -m studies.benchmark.scale JOB ARGUMENTS prints the cost of one default fit."""

import json
import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies.benchmark import tables
from studies.benchmark.samplers import in_r

_SMALL = 5000  # rows. Such a fit is timed as the median of several


def _cost(formula: str, data: pd.DataFrame, peer: str = "", **options: Any) -> dict[str, Any]:
    calls, seconds = 5 if data.size <= 11 * _SMALL else 1, []
    # A smaller fit loads the kernels.
    part = data.iloc[:_SMALL, -200:]
    sph.fit(formula, part, seed=0, draws=200, **options)
    for seed in range(1, calls + 1):
        began = time.perf_counter()
        fit = sph.fit(formula, data, seed=seed, **options)
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    fit.outliers()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    cost = {
        "fit, s": np.median(seconds),
        "outliers(), s": time.perf_counter() - began,
        "peak GiB": peak / (2**30 if sys.platform == "darwin" else 2**20),
        "converged": "yes" if fit.converged else "no",
    }
    if peer:
        timed = in_r(peer, formula, data, calls, options.get("quantile", 0.5))
        cost[f"{peer}, s"] = np.median([taken for taken, _ in timed])
    return cost


def measure(job: str, *arguments: str) -> dict[str, Any]:
    if job == "lmrob":
        return _cost("y ~ .", tables.table(arguments[0]), "lmrob")
    if job == "rq":
        level = tables.quantile_of(arguments[0])
        return _cost("y ~ .", tables.table(arguments[0]), "rq", quantile=level)
    if job == "lmer":
        return _cost(tables.FORMULAS[arguments[0]], tables.table(arguments[0]), "lmer")
    if job == "ar=1":
        return _cost("y ~ x + (1 | unit)", tables.grouped(*map(int, arguments)), ar=1)
    if job == "selection":
        return _cost("y ~ .", tables.table(arguments[0]), prior="spike_slab")
    return _cost(job, tables.grouped(*map(int, arguments)))


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
