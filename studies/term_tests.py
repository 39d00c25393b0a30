"""How often anova rejects, at the 5% level, a term that has no effect."""

from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, reporting, simulate
from studies.runner import Cell, Row, Study

_ERRORS = ("normal", "t2", "10% N(0,10)", "10% U(1e10)")
_METHODS = ("posterior", "adjusted", "sandwich", "hc1", "hac", "cluster")
_FORMULA = "y ~ x + z + g + h + x:g"
_IDLE = ["z", "g", "h", "x:g"]  # of 1, 2, 5 and 2 columns
_CLUSTERS = 20
_REPLICATES = {"quick": 2, "standard": 200, "full": 4000}


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells = [{"n": n, "errors": kind} for n in (60, 300) for kind in _ERRORS]
    return [(cell, _REPLICATES[mode]) for cell in (cells[:2] if mode == "quick" else cells)]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    n = cell["n"]
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    for name, levels in {"g": "abc", "h": "abcdef", "c": range(_CLUSTERS)}.items():
        table[name] = rng.permutation(np.resize(list(levels), n))
    table["y"] = table["x"] + simulate.errors(rng, n, cell["errors"])[0]
    seed = fits.seed_from(rng)
    fit = sph.fit(_FORMULA, table, seed=seed, cores=1, progress=False, **fits.LENGTHS[mode])
    rows = []
    for method in _METHODS:
        p = fit.anova(method, cluster="c" if method == "cluster" else None).loc[_IDLE, "p"]
        rows.append({"method": method, "rejected": np.mean(p < 0.05), **(p < 0.05).to_dict()})
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    rejected = results.groupby(["n", "errors", "method"], sort=False)["rejected"]
    return {
        "Share of idle terms rejected (standard error)": reporting.wide(
            rejected.agg(reporting.mean_with_error), "method"
        ),
        "By term, over all errors": results.groupby(["n", "method"], sort=False)[_IDLE].mean(),
    }


STUDY = Study(plan, replicate, report)
