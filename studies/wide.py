"""Defaults with more predictors than rows: hard selections, and the scale of a ridge."""

from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, reporting, simulate
from studies.runner import Cell, Row, Study

_ROWS, _COLUMNS = 75, 250


def plan(mode: str) -> list[tuple[Cell, int]]:
    selections = {(13, 2.0, "t1"): 100, (5, 0.7, "t4"): 20, (0, 0.0, "t2"): 10}
    ridges = [(p, noise) for p in (60, 100, 500) for noise in (0.3, 1.0, 3.0)]
    if mode == "quick":
        selections, ridges = {(3, 2.0, "t4"): 1}, ridges[:1]
    return [
        ({"part": "selection", "terms": terms, "slope": slope, "errors": errors}, count)
        for (terms, slope, errors), count in selections.items()
    ] + [({"part": "ridge", "p": p, "noise": sd}, 1 if mode == "quick" else 20) for p, sd in ridges]


def sparse_sample(cell: Cell, rng: np.random.Generator) -> simulate.Sample:
    true = rng.permutation(_COLUMNS) < cell["terms"]
    return simulate.regression(rng, _ROWS, cell["slope"] * true, cell["errors"])


def _selection(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    sample = sparse_sample(cell, rng)
    true = sample.beta != 0
    methods: dict[str, Row] = {"defaults": {}}
    if cell["errors"] == "t4":
        methods["contamination=0"] = {"contamination": 0}
    length = fits.DEFAULT_LENGTH[mode]
    rows = []
    for name, options in methods.items():
        fit = fits.fit_default(sample, rng, prior="spike_slab", **options, **length)
        chosen = fit.inclusion.to_numpy() > 0.5
        rows.append(
            {
                "method": name,
                "MCC": simulate.matthews(chosen, true) if true.any() else np.nan,
                "found": np.sum(chosen & true),
                "false": np.sum(chosen & ~true),
                "converged": fit.converged,
                "warned": "Warning" in repr(fit),
            }
        )
    return rows


def _ridge(cell: Cell, rng: np.random.Generator) -> list[Row]:
    """50 rows, with normal errors, and slopes that together have an sd of 1."""
    x = rng.normal(size=(50, cell["p"]))
    beta = rng.normal(size=cell["p"]) / np.sqrt(cell["p"])
    y = x @ beta + cell["noise"] * rng.normal(size=50)
    sample = simulate.Sample(x, y, beta, np.zeros(50, dtype=bool))
    fit = fits.fit_default(sample, rng, prior=sph.Ridge(sd="learn"), **fits.LENGTHS["quick"])
    return [{"ratio": np.median(fit.draws("sigma")) / cell["noise"]}]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    return _ridge(cell, rng) if cell["part"] == "ridge" else _selection(cell, rng, mode)


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    parts = dict(list(results.groupby("part")))
    chosen, setting = parts["selection"], ["terms", "slope", "errors", "method"]
    cells = chosen.groupby(setting, sort=False)
    table = cells[["found", "false"]].agg(reporting.mean_with_error)
    scored = chosen.dropna(subset="MCC").groupby(setting)["MCC"]
    table["mean MCC"] = scored.agg(
        lambda mcc: f"{mcc.mean():.2f} ({mcc.std() / mcc.size**0.5:.2f})"
    )
    table["median MCC"] = scored.median()
    table["converged"] = cells["converged"].agg(reporting.tally)
    failures = chosen[chosen["MCC"] < 0.8].groupby(setting)["warned"]
    table["MCC < 0.8 that warned"] = failures.agg(reporting.tally)
    ratios = parts["ridge"].groupby(["p", "noise"])["ratio"]
    return {
        f"Selection at n = {_ROWS} and p = {_COLUMNS}": table,
        "A learned ridge at n = 50: the scale over the true sd": ratios.agg(
            ["min", "median", "max"]
        ),
    }


STUDY = Study(plan, replicate, report)
