"""How far selections can be trusted: Stan's relaxation, and two seeds on the riboflavin data."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, reporting, simulate
from studies.runner import Cell, Row, Study


def plan(mode: str) -> list[tuple[Cell, int]]:
    if mode == "quick":
        return [({"data": "simulated", "n": 50, "p": 4}, 1)]
    shapes = {(100, 5): 6, (100, 20): 6, (100, 50): 4, (75, 200): 2}
    many = 10 if mode == "full" else 1
    cells: list[tuple[Cell, int]] = [
        ({"data": "simulated", "n": n, "p": p}, count * many) for (n, p), count in shapes.items()
    ]
    return [*cells, ({"data": "riboflavin"}, 2)]


def _relaxed(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    beta = simulate.coefficients(rng, cell["p"], sparse=True)
    beta[np.flatnonzero(beta == 0)[:2]] = 0.3  # about three standard errors, so in real doubt
    sample = simulate.regression(rng, cell["n"], beta, "t4")
    length = fits.DEFAULT_LENGTH[mode]
    exact, relaxed = (
        fits.fit_plain(sample, rng, prior="spike_slab", engine=engine, **length)
        for engine in ("gibbs", "stanli")
    )
    return [
        {
            "gap": (exact.inclusion - relaxed.inclusion).abs().max(),
            "same selection": exact.selected() == relaxed.selected(),
            "Stan converged": relaxed.converged,
            "Gibbs converged": exact.converged,
        }
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    if cell["data"] == "simulated":
        return _relaxed(cell, rng, mode)
    genes = pd.read_csv(fits.real_data("riboflavin.csv.gz"))
    y, seed, began = genes.pop("y"), fits.seed_from(rng), time.process_time()
    fit = sph.fit_arrays(genes, y, prior="spike_slab", seed=seed, cores=1)
    return [
        {
            "inclusion": fit.inclusion.to_numpy().round(4),
            "converged": fit.converged,
            "draws": fit.draws("sigma").shape[1],
            "seconds": time.process_time() - began,
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    parts = dict(list(results.groupby("data")))
    shapes = parts["simulated"].groupby(["n", "p"], sort=False)
    flags = shapes[["same selection", "Stan converged", "Gibbs converged"]].agg(reporting.tally)
    gaps = shapes["gap"].agg(["median", "max"]).add_suffix(" gap")
    tables = {"Relaxed against exact: the largest gap in inclusion": gaps.join(flags)}
    if "riboflavin" in parts:
        runs = parts["riboflavin"].groupby("data")
        tables["Riboflavin, two seeds"] = runs.agg(
            gap=("inclusion", lambda pair: np.ptp(pair.tolist(), axis=0).max()),
            converged=("converged", reporting.tally),
            draws=("draws", "max"),
            seconds=("seconds", "mean"),
        )
    return tables


STUDY = Study(plan, replicate, report)
