"""Measure speed beside the peers, cost at scale, and start-up. Prints Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studies import reporting, simulate

_DENSE = ("sph_stan", "sph_stan stanli", "sph_stan cmdstan", "MCMCquantreg", "bambi", "brms")
_SHAPES = {
    (200, 10, "t2"): _DENSE,
    (500, 100, "t4"): _DENSE,
    (20_000, 10, "t4"): _DENSE,
    (100, 250, "t4"): ("sph_stan spike_slab", "SSVSquantreg"),
}
_SIZES = [(n, 10, "ridge") for n in (2000, 20_000, 200_000)]
_SIZES += [(1_000_000, 20, "ridge"), (500, 20_000, "spike_slab")]
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Child processes inherit the limit. Where the system has none, thread counts do the job."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(before)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _child(module: str, *arguments: object, **environment: str) -> Any:
    """What the module printed last, or None, with the reason shown, if it could not run."""
    command = [sys.executable, "-m", f"studies.benchmark.{module}", *map(str, arguments)]
    process = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if process.returncode:
        print(f"{arguments[0]} did not run:\n{process.stderr[-600:]}", file=sys.stderr)
        return None
    return json.loads(process.stdout.splitlines()[-1])


def speed(skip: Sequence[str]) -> pd.DataFrame:
    rows = {}
    with tempfile.TemporaryDirectory() as folder, _on_one_core():
        for (n, p, errors), samplers in _SHAPES.items():
            rng, path = np.random.default_rng(0), Path(folder) / "data.csv"
            sample = simulate.regression(
                rng, n, simulate.coefficients(rng, p, sparse=p > n), errors
            )
            pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y).to_csv(path, index=False)
            for name in (name for name in samplers if name not in skip):
                warm = 3 if n == 200 or name in ("sph_stan", "sph_stan spike_slab") else 1
                calls = _child("samplers", name, path, 1 + warm, **_ONE_THREAD)
                if calls:
                    seconds, ess = np.transpose(calls[1:])
                    rows[f"{n} x {p}, {errors}", name] = {
                        "first call, s": calls[0][0],
                        "warm call, s": np.median(seconds),
                        "least ESS": np.median(ess),
                        "ESS a second": np.median(ess / seconds),
                    }
    table = pd.DataFrame(rows).T.rename_axis(["data", "sampler"])
    rate = table["ESS a second"]
    return table.assign(ratio=rate.groupby("data").transform("first") / rate)


def scale() -> pd.DataFrame:
    return pd.DataFrame({size: _child("scale", *size) for size in _SIZES}).T.rename_axis(
        ["n", "p", "prior"]
    )


def start_up() -> pd.DataFrame:
    def seconds(code: str, **environment: str) -> float:
        began = time.perf_counter()
        command = [sys.executable, "-c", code]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - began

    names = ("pandas", "sph_stan")
    rows = {f"import {n}": np.median([seconds(f"import {n}") for _ in range(5)]) for n in names}
    fit = "import sph_stan as s; s.fit('stack_loss ~ .', s.datasets.load('stackloss'), {})"
    with tempfile.TemporaryDirectory() as cache:
        for option in ("engine='stanli'", "engine='gibbs'", "prior='spike_slab'"):
            for when in ("first ever", "new process"):
                rows[f"{option}, {when}"] = seconds(fit.format(option), SPH_STAN_CACHE=cache)
    return pd.Series(rows).rename_axis("whole process").to_frame("seconds")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.benchmark", description=__doc__)
    parser.add_argument("--only", choices=["speed", "scale", "start-up"])
    parser.add_argument("--skip", nargs="+", default=[], choices=_DENSE, help="samplers")
    arguments = parser.parse_args()
    parts = {"start-up": start_up, "speed": lambda: speed(arguments.skip), "scale": scale}
    for name, measure in parts.items():
        if arguments.only in (None, name):
            print(f"## {name}\n\n{reporting.markdown(measure())}\n", flush=True)


if __name__ == "__main__":
    main()
