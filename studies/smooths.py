"""Simulated curves: the coverage of bands, the degrees of freedom of a line, and a test's size."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_CURVES = {
    "flat": lambda x: 0 * x,
    "line": lambda x: 2 * x,
    "slight bend": lambda x: 2 * (x - 0.5) ** 2,
    "wave": lambda x: 1.5 * np.sin(2 * np.pi * x),
    "peak": lambda x: 2 * x + 3 * np.exp(-50 * (x - 0.4) ** 2),
}
# By kind of errors, what the formula and the options then have.
_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "normal": ("", {}),
    "t3": ("", {}),
    "outliers": ("", {}),
    "unequal spread": ("", {}),
    "scale formula": ("", {"scale": "~ s(x)"}),
    "mean": ("", {"estimand": "mean"}),
    "clusters": ("", {"cluster": "unit"}),
    "groups": (" + (1 | unit)", {}),
    "absorbed": ("", {"absorb": "unit", "cluster": "unit"}),
    "autoregressive": ("", {"ar": 1}),
    "censored": ("", {"limits": (-0.3, None)}),
    "quantile 0.9": ("", {"quantile": 0.9}),
}
_GRID, _UNITS = np.linspace(0.02, 0.98, 25), 40


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells = [{"errors": kind, "n": 400, "curve": curve} for kind in _SETTINGS for curve in _CURVES]
    cells += [{"errors": "normal", "n": n, "curve": curve} for n in (50, 4000) for curve in _CURVES]
    if mode == "quick":
        return [(cell, 2) for cell in cells[: len(_CURVES)]]
    times = {"standard": 1, "full": 5}[mode]
    return [(cell, times * (200 if cell["curve"] == "flat" else 30)) for cell in cells]


def simulated(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    """Units share much of their x and half of their errors. A series' x is smooth in time."""
    kind, n = cell["errors"], cell["n"]
    unit, x, errors = np.arange(n) % _UNITS, rng.random((n,)), rng.standard_normal((n,))
    if kind in ("clusters", "groups", "absorbed"):
        x = special.ndtr(0.8 * rng.standard_normal(_UNITS)[unit] + 0.6 * special.ndtri(x))
        errors = (errors + rng.standard_normal(_UNITS)[unit]) / np.sqrt(2)
    if kind == "autoregressive":
        x = np.linspace(0, 1, n)
        for t in range(1, n):
            errors[t] = 0.6 * errors[t - 1] + 0.8 * errors[t]
    if kind in ("unequal spread", "scale formula", "mean", "quantile 0.9"):
        errors = (errors - special.ndtri(0.9) * (kind == "quantile 0.9")) * np.exp(2 * x - 1)
    errors = rng.standard_t(3, (n,)) if kind == "t3" else errors
    errors += 15 * (rng.random(n) < 0.05) * (kind == "outliers")
    return pd.DataFrame({"x": x, "unit": unit, "y": _CURVES[cell["curve"]](x) + errors})


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table, (terms, options) = simulated(cell, rng), _SETTINGS[cell["errors"]]
    fit = sph.fit(
        f"y ~ s(x){terms}", table, seed=fits.seed_from(rng), cores=1, progress=False, **options
    )
    truth = _CURVES[cell["curve"]](_GRID)
    if cell["errors"] == "absorbed":  # whose curve has the height of these units
        truth = truth + np.mean(table["y"] - _CURVES[cell["curve"]](table["x"]))
    band = fit.means(at={"x": _GRID}, level=0.9)
    smooth = fit.smooths().loc["s(x)"]
    return [
        {
            "covered": np.mean((band["lower"] <= truth) & (truth <= band["upper"])),
            "edf": smooth["edf"],
            "rejected": float(smooth["p"] < 0.05),
            "converged": float(fit.converged),
            "stiff": float("too stiff" in repr(fit)),
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    by = ["errors", "n"]
    table = results.groupby([*by, "curve"])["covered"].mean().unstack("curve")[list(_CURVES)]
    flat, line = (results[results["curve"] == curve].groupby(by) for curve in ("flat", "line"))
    table["flat rejected at 5%"] = flat["rejected"].mean()
    table["median edf of a line"] = line["edf"].median()
    table["k said to be too small"] = results.groupby(by)["stiff"].mean()
    table["converged"] = results.groupby(by)["converged"].mean()
    return {"Coverage of 90% bands along each curve": table.round(3)}


STUDY = Study(plan, replicate, report)
