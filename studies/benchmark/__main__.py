"""Measure speed beside the peers, cost at scale, and start-up. Prints Markdown tables."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan
from studies import reporting
from studies.benchmark.processes import ONE_THREAD, measured, on_one_core

_ROOT, _ROUNDS = Path(__file__).parents[2], 3
_DENSE = ("sph_stan", "sph_stan stanli", "MCMCquantreg", "bambi", "brms")
_SPARSE = ("sph_stan spike_slab", "SSVSquantreg", "Boom")
_SHAPES = {
    "200 x 10, t2": _DENSE,
    "500 x 100, t4": _DENSE,
    "20000 x 10, t4": _DENSE,
    "100 x 250, t4": _SPARSE,
}
_TABLES = {"sleepstudy": ("sph_stan", "bambi", "brms")} | {
    f"{shape}, {state}": samplers
    for shape, samplers in _SHAPES.items()
    for state in ("clean", "bad")
}
_TABLES |= {f"{n} x 10, t4, clean, 0.9": ("sph_stan", "MCMCquantreg") for n in (200, 2000)}
_OF_EVENTS = ("sph_stan", "bambi", "brms")
_TABLES |= {f"{n} x 10, binomial": (*_OF_EVENTS, "MCMClogit") for n in (200, 5000)}
_TABLES |= dict.fromkeys(["500 x 10, poisson", "500 x 10, negative_binomial"], _OF_EVENTS)
_TABLES |= dict.fromkeys(["grouseticks, poisson", "VerbAgg, binomial"], _OF_EVENTS)
_LARGE = [("lmrob", f"{n} x 10, normal, bad") for n in (1000, 100_000, 1_000_000)]
_LARGE += [("rq", "20000 x 10, t4, clean, 0.9"), ("selection", "200 x 2000, t4, clean")]
_GROUPED = [("lmer", "InstEval"), ("y ~ x", 2000, 250), ("y ~ x + C(unit)", 2000, 250)]
_GROUPED += [("y ~ x + (1 | unit)", 8 * levels, levels) for levels in (1000, 10_000)]
_GROUPED += [("ar=1", 8 * levels, levels) for levels in (1000, 10_000)]
_WIDE = [(100, 1000), (500, 50_000), (5000, 5000)]
_FIRST_FITS = ("engine='stanli'", "engine='gibbs'", "contamination='learn'", "prior='spike_slab'")


def speed(skip: Sequence[str], tables: Sequence[str]) -> pd.DataFrame:
    rows = {}
    with on_one_core():
        for data in (data for data in _TABLES if data.startswith(tuple(tables))):
            for name in (name for name in _TABLES[data] if name not in skip):
                quick = name in ("sph_stan", "sph_stan spike_slab")
                count = 3 if quick or data.startswith(("200 ", "sleep")) else 1
                if calls := measured("samplers", name, data, count, **ONE_THREAD):
                    seconds, ess = np.transpose(calls)
                    rows[data, name] = {
                        "warm call, s": np.median(seconds),
                        "least ESS": np.median(ess),
                        "ESS a second": np.median(ess / seconds),
                    }
    table = pd.DataFrame(rows).T.rename_axis(["data", "sampler"])
    rate = table["ESS a second"]
    return table.assign(ratio=rate.groupby("data").transform("first") / rate)


def costs(jobs: Sequence[Sequence[object]]) -> pd.DataFrame:
    found = {", ".join(map(str, job)): measured("scale", *job) for job in jobs}
    return pd.DataFrame(found).T.rename_axis("fit")


def wide() -> pd.DataFrame:
    found = {f"{n:,} x {p:,}": measured("wide", n, p) for n, p in _WIDE}
    return pd.DataFrame(found).T.rename_axis("data")


def absorbed() -> pd.DataFrame:
    jobs = product((100_000, 1_000_000), ("pyfixest", "mean", "typical"))
    found = {f"{rows:,} rows, {who}": measured("absorbed", rows, who) for rows, who in jobs}
    return pd.DataFrame(found).T.rename_axis("fit")


def smooths() -> pd.DataFrame:
    jobs = product((1000, 10_000, 100_000), (1, 4))
    found = {f"{rows:,} rows, {k} smooth(s)": measured("smooths", rows, k) for rows, k in jobs}
    return pd.DataFrame(found).T.rename_axis("fit")


def events() -> pd.DataFrame:
    from studies.published_events import models

    grouped = {name: each[0] for name, each in models().items() if "|" in each[0].formula}
    found = {name: measured("events", name, model.family) for name, model in grouped.items()}
    table = pd.DataFrame(found).T.rename_axis("model")
    table.loc["all"] = table.sum()
    return table


def start_up() -> pd.DataFrame:
    def seconds(code: str, **environment: str) -> float:
        began = time.perf_counter()
        command = [sys.executable, "-c", code]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - began

    compileall.compile_dir(Path(sph_stan.__file__).parent, quiet=1)  # as pip does on installing
    names = ("pandas", "sph_stan")
    rows = {f"import {n}": np.median([seconds(f"import {n}") for _ in range(5)]) for n in names}
    fit = "import sph_stan as s; s.fit('stack_loss ~ .', s.datasets.load('stackloss'), {})"

    def after_install() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as cache:
            return {
                f"{option}, {when}": seconds(fit.format(option), SPH_STAN_CACHE=cache)
                for option in _FIRST_FITS
                for when in ("first ever", "new process")
            }

    rows |= pd.DataFrame([after_install() for _ in range(5)]).median().to_dict()
    return pd.Series(rows).rename_axis("whole process").to_frame("seconds")


def new_user(beside: Sequence[str]) -> pd.DataFrame:
    """This code and those commits take turns, so that they meet the same machine."""
    runs = []
    for number, commit in product(range(_ROUNDS), ["this code", *beside]):
        with tempfile.TemporaryDirectory() as folder:
            source = _exported(commit, folder) if commit in beside else _ROOT
            compileall.compile_dir(source / "sph_stan", quiet=1)  # as pip does on installing
            path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": f"{source}{os.pathsep}{_ROOT}"}
            found = measured("everyday", "new-user", commit, number, SPH_STAN_CACHE=folder, **path)
        runs.append({"eleven fits": commit} | found)
    return pd.DataFrame(runs).groupby("eleven fits", sort=False).median()


def _exported(commit: str, folder: str) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "sph_stan", "stan"], cwd=_ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder)


def published() -> pd.DataFrame:
    runs = [row for number in range(_ROUNDS) for row in measured("everyday", "published", number)]
    by_fit = pd.DataFrame(runs).groupby(["against", "name"], sort=False).median()
    kinds = by_fit.reset_index("against").groupby("against", sort=False)
    return pd.DataFrame(
        {
            "fits": kinds.size(),
            "converged": kinds["converged"].sum(),
            "ours, s": kinds["ours"].sum(),
            "with one draw, s": kinds["with one draw"].sum(),
            "peer, s": kinds["peer"].sum(),
            "our median, s": kinds["ours"].median(),
            "our slowest, s": kinds["ours"].max(),
            "which is": kinds["ours"].idxmax(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.benchmark", description=__doc__)
    names = ["speed", "scale", "wide", "groups", "absorbed", "smooths", "events"]
    names += ["start-up", "new-user", "published"]
    parser.add_argument("--only", choices=names)
    samplers = sorted(set().union(*_TABLES.values()))
    parser.add_argument("--skip", nargs="+", default=[], choices=samplers, help="samplers")
    parser.add_argument("--data", nargs="+", default=[""], help="how the tables' names begin")
    parser.add_argument("--beside", nargs="+", default=[], help="commits, for a new user's fits")
    arguments = parser.parse_args()
    parts = {
        "start-up": start_up,
        "new-user": lambda: new_user(arguments.beside),
        "published": published,
        "groups": lambda: costs(_GROUPED),
        "scale": lambda: costs(_LARGE),
        "wide": wide,
        "absorbed": absorbed,
        "smooths": smooths,
        "events": events,
        "speed": lambda: speed(arguments.skip, arguments.data),
    }
    for name, measure in parts.items():
        if arguments.only in (None, name):
            print(f"## {name}\n\n{reporting.markdown(measure())}\n", flush=True)


if __name__ == "__main__":
    main()
