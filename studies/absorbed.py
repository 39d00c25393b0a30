"""Two-way fixed effects: placebo laws, and slips and codes beside least squares."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_SHAPES = ((50, 10), (200, 2), (200, 10), (2000, 5))  # units, and periods of each
_FAULTS, _SHARE = ("slip in y", "slip in x", "code in y", "code in x"), 0.005
_ESTIMANDS = ("typical", "mean")
FORMULA, OPTIONS = "y ~ law + x", {"absorb": ["unit", "year"], "cluster": "unit"}


def plan(mode: str) -> list[tuple[Cell, int]]:
    placebo = [{"part": "placebo", "units": n, "periods": t} for n, t in _SHAPES]
    faults = [{"part": "faults", "units": n, "periods": t} for n, t in _SHAPES[:3]]
    if mode == "quick":
        return [(placebo[0], 2), (faults[0], 2)]
    times = {"standard": 1, "full": 5}[mode]
    return [(cell, 300 * times) for cell in placebo] + [(cell, 20 * times) for cell in faults]


def simulated(rng: np.random.Generator, units: int, periods: int) -> pd.DataFrame:
    """Half of the units get a law that does nothing. Their errors persist, and differ in size."""
    unit, year = np.divmod(np.arange(units * periods), periods)
    errors = rng.standard_t(6, (units, periods)) * rng.lognormal(0, 0.3, (units, 1))
    for t in range(1, periods):
        errors[:, t] = 0.7 * errors[:, t - 1] + 0.71 * errors[:, t]
    begins = np.where(rng.permutation(units) % 2, rng.integers(1, periods, units), periods)
    level, trend = rng.normal(0, 3, units)[unit], rng.normal(size=periods)[year]
    x = 20 + level + rng.normal(size=unit.size)
    table = pd.DataFrame({"unit": unit, "year": year, "law": 1.0 * (year >= begins[unit]), "x": x})
    return table.assign(y=30 + level + trend + x + errors.ravel())


def spoiled(table: pd.DataFrame, fault: str, rng: np.random.Generator) -> pd.DataFrame:
    rows, table = rng.choice(len(table), round(_SHARE * len(table)), replace=False), table.copy()
    table.loc[rows, fault[-1]] = -999 if "code" in fault else 10 * table.loc[rows, fault[-1]]
    return table


def _faults(table: pd.DataFrame, rng: np.random.Generator, options: Any) -> list[Row]:
    tables, rows = {fault: spoiled(table, fault, rng) for fault in _FAULTS}, []
    for estimand in _ESTIMANDS:
        clean = sph.fit(FORMULA, table, estimand=estimand, **options).summary()
        for fault, dirty in tables.items():
            # With contamination=0 the mean is fixest's estimate, as it then keeps the codes too.
            kept: Any = {"contamination": 0} if estimand == "mean" else {}
            coef = sph.fit(FORMULA, dirty, estimand=estimand, **kept, **options).coef
            shift = ((coef - clean["mean"]).abs() / clean["sd"]).max()
            rows.append({"estimand": estimand, "fault": fault, "shift": shift})
    return rows


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    options: Any = OPTIONS | {"chains": 2, "draws": 500, "cores": 1, "progress": False}
    options["seed"], rows = fits.seed_from(rng), []
    table = simulated(rng, cell["units"], cell["periods"])
    if cell["part"] == "faults":
        return _faults(table, rng, options)
    for estimand in _ESTIMANDS:
        fit = sph.fit(FORMULA, table, estimand=estimand, **options)
        rejected = fit.intervals().loc["law"].prod() > 0
        discounted = fit.outliers("probability")["flagged"].mean() if estimand == "typical" else 0.0
        rows.append({"estimand": estimand, "rejected": float(rejected), "discounted": discounted})
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    placebo, faults = (results[results["part"] == part] for part in ("placebo", "faults"))
    by_shape = placebo.groupby(["units", "periods", "estimand"])[["rejected", "discounted"]]
    shifts = faults.groupby(["fault", "estimand"])["shift"]
    return {
        "Placebo laws rejected at 5%": by_shape.mean().round(3),
        "The largest shift from the clean fit, in its sds": shifts.agg(["median", "max"]).round(2),
    }


STUDY = Study(plan, replicate, report)
