"""python -m studies.benchmark.everyday JOB [LABEL] prints the cost of ordinary use.

"new-user" needs an empty SPH_STAN_CACHE, and uses only the released interface.
"""

import io
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import pandas as pd

import sph_stan as sph
from studies.benchmark import tables
from studies.fits import published_data

_SHAPES = ("40 x 3", "200 x 10", "500 x 100", "20000 x 10")


def _first_fits() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    for name in (f"{shape}, t4, {state}" for shape in _SHAPES for state in ("clean", "bad")):
        yield "y ~ .", tables.table(name), {}
    yield "y ~ .", tables.table("200 x 3, t4, clean"), {"ar": 1}
    yield "y ~ .", tables.table("200 x 30, t4, clean"), {"prior": "spike_slab"}
    yield "y ~ x + (1 | unit)", tables.grouped(400, 30), {}


def _timed(formula: str, data: pd.DataFrame, **options: Any) -> tuple[float, bool, bool]:
    """The seconds, whether it had to compile, and whether it converged."""
    with redirect_stderr(io.StringIO()) as told:
        began = time.perf_counter()
        fit = sph.fit(formula, data, seed=1, **options)
    return time.perf_counter() - began, "compiling" in told.getvalue(), fit.converged


def new_user() -> dict[str, Any]:
    first, again = ([_timed(f, data, **own) for f, data, own in _first_fits()] for _ in range(2))
    return {
        "waits": sum(compiled for _, compiled, _ in first),
        "first fit, s": first[0][0],
        "fits that wait, s": sum(seconds for seconds, compiled, _ in first if compiled),
        "all, s": sum(seconds for seconds, *_ in first),
        "all again, s": sum(seconds for seconds, *_ in again),
    }


def published() -> list[dict[str, Any]]:
    """Every published regression with no options, beside lmrob or lmer."""
    listing = published_data("models.tsv")
    command = ["Rscript", str(Path(__file__).with_name("published.R")), str(listing.parent)]
    peers = dict(line.split() for line in subprocess.check_output(command, text=True).splitlines())
    new_user()  # to load the kernels
    rows = []
    for name, formula in (line.split("\t")[:2] for line in listing.read_text().splitlines()):
        data = pd.read_csv(listing.parent / f"data/{name}.csv", keep_default_na=False, na_values="")
        seconds, _, converged = _timed(formula, data)
        rows.append(
            {
                "against": "lmer" if "|" in formula else "lmrob",
                "name": name,
                "ours": seconds,
                "with one draw": _timed(formula, data, chains=1, warmup=0, draws=1)[0],
                "peer": float(peers[name]),
                "converged": converged,
            }
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(new_user() if sys.argv[1] == "new-user" else published()))
