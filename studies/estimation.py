"""Estimation and prediction MSE of L1, L2 and SPH, under both priors."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

_SIZES = {
    "quick": ([("low", 40, 4)], [("low", 60, 20)]),
    "standard": (
        [
            (c, n, p)
            for c in ("low", "moderate")
            for n, p in ((100, 20), (100, 75), (200, 50), (500, 50))
        ],
        [("none", 75, 100), ("low", 100, 200), ("moderate", 100, 100)],
    ),
    "full": (grids.RIDGE_SIZES, grids.SPARSE_SIZES),
}
_REPLICATES = {"quick": 2, "standard": 15, "full": grids.FULL_REPLICATES}


def plan(mode: str) -> list[tuple[Cell, int]]:
    errors = (grids.RIDGE_ERRORS, grids.SPARSE_ERRORS)
    return [
        (cell | {"prior": prior}, _REPLICATES[mode])
        for prior, sizes, kinds in zip(("ridge", "spike_slab"), _SIZES[mode], errors, strict=True)
        for cell in grids.cells(sizes, grids.one_of_each(kinds) if mode == "quick" else kinds)
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    sparse = cell["prior"] == "spike_slab"
    beta = simulate.coefficients(rng, cell["p"], sparse=sparse)
    train, test = (
        simulate.regression(rng, n, beta, cell["errors"], cell["correlation"])
        for n in (cell["n"], 200)
    )
    rows = []
    for name, loss in fits.LOSSES.items():
        options = fits.paper_options(loss, sparse=sparse) | fits.LENGTHS[mode]
        fit = fits.fit_default(train, rng, **options)
        rows.append(
            {
                "method": name,
                "estimation": fits.posterior_mse(fit, beta),
                "prediction": fits.prediction_mse(fit, test),
            }
        )
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    setting = ["prior", "tail", "errors", "correlation", "n", "p"]
    figure, axes = reporting.panels(2, 2)
    tables = {}
    for column, measure in enumerate(("estimation", "prediction")):
        medians = results.groupby([*setting, "method"], sort=False)[measure].median().unstack()
        ratios = medians[["L1", "L2"]].div(medians["SPH"], axis=0)
        grouped = ratios.groupby(["prior", "tail"], sort=False)
        table = grouped.agg(lambda r: f"{r.median():.2f} ({r.min():.2f} to {r.max():.2f})")
        table["SPH is best"] = grouped.apply(lambda r: reporting.tally((r > 1).all(axis=1)))
        tables[f"{measure} MSE over SPH's: the median and range over settings"] = table
        for row, (prior, own) in enumerate(ratios.groupby("prior")):
            groups = {
                f"{tail}: {loss}": values[loss].to_numpy()
                for tail, values in own.groupby("tail")
                for loss in ("L1", "L2")
            }
            reporting.boxes(axes[row, column], groups)
            axes[row, column].axvline(1, color="black", linewidth=0.8)
            axes[row, column].set(title=f"{measure}, {prior}", xlabel="MSE over SPH's")
    figure.set_figwidth(10)
    reporting.save(figure, folder / "estimation.png")
    return tables


STUDY = Study(plan, replicate, report)
