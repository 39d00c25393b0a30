"""Coverage and length of 90% intervals as n grows: plain, the paper's adjustment, and ours."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

_REPLICATES = {
    "quick": {50: 2, 80: 2},
    "standard": {50: 60, 100: 60, 200: 60, 1000: 30, 20_000: 12},
    "full": dict.fromkeys(grids.INDEPENDENT_ROWS, grids.FULL_REPLICATES),
}
# Each fit's options, and the intervals that are taken from it.
_FITS = [
    (fits.paper_options("l2"), {"L2": "posterior"}),
    (fits.paper_options("l1"), {"L1": "posterior", "L1-adj": "adjusted"}),
    (fits.paper_options("sph"), {"SPH": "posterior", "SPH-adj": "adjusted"}),
    ({}, {"default": "posterior", "default sandwich": "hc1"}),
]


def plan(mode: str) -> list[tuple[Cell, int]]:
    errors = grids.INDEPENDENT_ERRORS
    errors = grids.one_of_each(errors) if mode == "quick" else errors
    return [
        (cell, count)
        for n, count in _REPLICATES[mode].items()
        for cell in grids.cells([("none", n, 10)], errors)
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    beta = simulate.coefficients(rng, cell["p"], sparse=False)
    sample = simulate.regression(rng, cell["n"], beta, cell["errors"])
    rows = []
    for options, methods in _FITS:
        fit = fits.fit_plain(sample, rng, **options, **fits.LENGTHS[mode])
        rows += [{"method": name} | fits.interval_row(fit, beta, m) for name, m in methods.items()]
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    grouped = results.groupby(["tail", "n", "method"], sort=False)
    coverage = reporting.wide(grouped["coverage"].mean(), "method")
    length = reporting.wide(grouped["length"].median(), "method")
    tails = list(coverage.index.unique("tail"))
    figure, axes = reporting.panels(2, len(tails), share=True)
    for column, tail in enumerate(tails):
        reporting.lines(axes[0, column], coverage.loc[tail])
        axes[0, column].axhline(0.9, color="black", linewidth=0.8)
        axes[0, column].set(title=f"{tail} tails", ylim=(0.45, 1.01))
        reporting.lines(axes[1, column], length.loc[tail].div(length.loc[tail, "SPH"], axis=0))
        axes[1, column].set(yscale="log", ylim=(0.5, 10))
    axes[0, 0].set_ylabel("coverage of 90% intervals")
    axes[1, 0].set_ylabel("length over SPH's")
    reporting.save(figure, folder / "coverage.png")
    coverage["largest standard error"] = grouped["coverage"].sem().groupby(["tail", "n"]).max()
    error = reporting.wide(grouped["squared_error"].median(), "method")
    relative = error[["L1", "L2", "default"]].div(error["SPH"], axis=0)
    return {
        "Coverage": coverage.loc[tails].round(3),
        "Median length": length.loc[tails],
        "Squared error of the posterior mean over SPH's, median over n": relative.groupby(
            "tail", sort=False
        ).median(),
    }


STUDY = Study(plan, replicate, report)
