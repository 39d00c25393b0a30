"""Coverage of 90% intervals for slopes and forecasts, from no autocorrelation to a unit root."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_AHEAD, _BURN_IN, _LEVEL = 8, 2000, 0.9
_SLOPES = pd.Series({"x": 1.0, "trend": 0.5})
_SECOND_ROOT = 0.5
_SHOCKS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda rng, count: rng.standard_normal(count),
    "t3": lambda rng, count: rng.standard_t(3, count),
    "lognormal": lambda rng, count: rng.lognormal(size=count) - np.exp(0.5),
}


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells = [
        {"order": order, "phi": phi, "n": n, "errors": "normal"}
        for order in (1, 2)
        for phi in (0.0, 0.5, 0.9, 0.99)
        for n in (40, 100, 400)
    ]
    cells += [
        {"order": 1, "phi": phi, "n": 100, "errors": errors}
        for errors in ("t3", "lognormal")
        for phi in (0.5, 0.99)
    ]
    return [(cells[9], 2)] if mode == "quick" else [(cell, 200) for cell in cells]


def simulated(rng: np.random.Generator, cell: Cell) -> pd.DataFrame:
    """`phi` is the largest root of the errors. The predictor x has an autocorrelation of 0.5."""
    size = cell["n"] + _AHEAD
    roots = [cell["phi"], _SECOND_ROOT][: cell["order"]]
    errors = signal.lfilter([1], np.poly(roots), _SHOCKS[cell["errors"]](rng, size + _BURN_IN))[
        -size:
    ]
    x = signal.lfilter([1], [1, -0.5], rng.standard_normal(size + _BURN_IN))[-size:]
    table = pd.DataFrame({"x": x, "trend": np.arange(size) / 10})
    return table.assign(y=table @ _SLOPES + errors)


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table, n, rows = simulated(rng, cell), cell["n"], []
    options = {"ar": cell["order"], "seed": fits.seed_from(rng), "cores": 1, "progress": False}
    for formula, data in [
        ("y ~ x", table.assign(y=table["y"] - _SLOPES["trend"] * table["trend"])),
        ("y ~ x + trend", table),
    ]:
        fit = sph.fit(formula, data[:n], draws=500, **options)
        bounds, forecast = fit.intervals(_LEVEL).iloc[1:], fit.forecast(_AHEAD, data[n:], _LEVEL)
        slopes = _SLOPES[bounds.index].between(bounds["lower"], bounds["upper"])
        ahead = data["y"][n:].between(forecast["lower"], forecast["upper"]).tolist()
        row = {"formula": formula, "1 ahead": ahead[0], f"{_AHEAD} ahead": ahead[-1]}
        rows.append(row | {term: bool(covered) for term, covered in slopes.items()})
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    measures = [*_SLOPES.index, "1 ahead", f"{_AHEAD} ahead"]
    results = results.astype(dict.fromkeys(measures, float))
    return {
        f"{formula}: coverage": rows.groupby(["errors", "order", "phi", "n"], sort=False)[measures]
        .mean()
        .dropna(axis=1)
        .round(3)
        for formula, rows in results.groupby("formula", sort=False)
    }


STUDY = Study(plan, replicate, report)
