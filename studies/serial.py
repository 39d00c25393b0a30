"""Coverage of 90% intervals with default options, with and without serial correlation."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

_INDEPENDENT = ("normal", "t4", "t2", "t1", "10% U(1e10)", "50% U(1e10)")
_SERIAL = ("normal", "t4", "AR t2", "5% C(0,10)")


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells = [{"n": 200, "rho": 0.0, "errors": kind} for kind in _INDEPENDENT]
    cells += [{"n": 400, "rho": 0.8, "errors": kind} for kind in _SERIAL]
    if mode == "quick":
        return [(cells[0], 2), (cells[-2], 2)]
    return [(cell, grids.FULL_REPLICATES) for cell in cells]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    n, rho, kind = cell["n"], cell["rho"], cell["errors"]
    beta = simulate.coefficients(rng, 10, sparse=False)
    x = simulate.predictors(rng, n, beta.size, rho, 0.0)
    noise, contaminated = simulate.errors(rng, n, kind, rho)
    sample = simulate.Sample(x, x @ beta + noise, beta, contaminated)
    length = fits.DEFAULT_LENGTH[mode]
    plain = fits.fit_default(sample, rng, **length)
    about = {"flagged": plain.outliers()["flagged"].mean(), "noted": "autocorrel" in repr(plain)}
    rows = [
        {"method": method} | fits.interval_row(plain, beta, method) | about
        for method in ("auto", "posterior", "adjusted", "sandwich", "hac")
    ]
    if rho:
        fit = fits.fit_default(sample, rng, ar=1, **fits.LENGTHS[mode])
        phi = fit.draws("ar").mean()
        rows.append({"method": "ar=1", "phi": phi} | fits.interval_row(fit, beta))
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    setting = ["n", "rho", "errors"]
    grouped = results.groupby([*setting, "method"], sort=False)
    rmse = np.sqrt(reporting.wide(grouped["squared_error"].mean(), "method"))
    others = results.groupby(setting, sort=False)[["phi", "flagged", "noted"]].mean().astype(float)
    others.insert(0, "RMSE", rmse["posterior"])
    others.insert(1, "ar=1 over plain", rmse["ar=1"] / rmse["posterior"])
    coverage = reporting.wide(grouped["coverage"].agg(reporting.mean_with_error), "method")
    return {
        "Coverage (standard error)": coverage,
        "RMSE, mean phi, share of rows flagged, share of fits that note correlation": others,
    }


STUDY = Study(plan, replicate, report)
