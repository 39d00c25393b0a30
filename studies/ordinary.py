"""Ratings, rounding, unequal spread, clusters and spikes; and how often each warning is raised."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, simulate
from studies.runner import Cell, Row, Study

_SOUND = [
    {"data": f"sound {errors}{factors}", "n": n}
    for n in (50, 300, 5000)
    for errors in ("normal", "t5")
    for factors in ("", ", factors")
]
_FAULTS = (
    "rounded, sd 0.5",
    "rounded, sd 0.5, typo",
    "rounded, sd 2, typo",
    "noisy tenth",
    "noisy tenth, scale formula",
    "30 clusters",
    "level of two rows",
    "5% wild",
    "30% wild",
    "45% zeros",
    "two lines",
    "autocorrelated",
    "1% spikes, ar=1",
    "predictor typo, l1",
)


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells: list[Cell] = [*_SOUND, *({"data": kind, "n": 300} for kind in _FAULTS)]
    if mode == "quick":
        return [(cell, 1) for cell in cells[-len(_FAULTS) :]]
    return [(cell, 500 if mode == "full" else 25 if cell in _SOUND else 100) for cell in cells]


def simulated(kind: str, n: int, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A table in which the slope of x is 0.3, and the options to fit it with."""
    row, options = np.arange(n), dict[str, Any]()
    x: np.ndarray = rng.standard_normal(n)
    e: np.ndarray = rng.standard_t(5, n) if "t5" in kind else rng.standard_normal(n)
    if kind.startswith("noisy"):
        x = 1.0 * (row % 10 == 0)
        e, options = e * (1 + 7 * x), {"scale": "~ x"} if "formula" in kind else {}
    elif "clusters" in kind:
        x, e = 0.3 * x + rng.standard_normal(30)[row % 30], e + rng.standard_normal(30)[row % 30]
    elif "two rows" in kind:
        x = 1.0 * (row < 2)
    elif "wild" in kind:
        e = simulate.errors(rng, n, kind.replace("wild", "U(1e10)"))[0]
    elif "two lines" in kind:
        e = e + 10 * x * (row % 2)
    elif "autocorrelated" in kind or "spikes" in kind:
        e = simulate.autoregressive(rng, (n,), 0.7)
    if "spikes" in kind:
        e[rng.permutation(n)[: n // 100]] += 10 ** rng.uniform(0.5, 9, n // 100)
        options = {"ar": 1}
    y: np.ndarray = (
        rng.random() + 0.3 * x + e * (0.5 if "sd 0.5" in kind else 2 if "sd 2" in kind else 1)
    )
    if "rounded" in kind:
        y = np.round(y) + 200 * (row == 5) * ("typo" in kind)
    elif "zeros" in kind:
        y = np.maximum(y - np.quantile(y, 0.45), 0)
    elif "predictor typo" in kind:
        x[5], options = 1000, {"loss": "l1"}
    table = {"y": y, "x": x, "z": rng.standard_normal(n), "unit": row // 5 % 10, "firm": row % 30}
    return table, options


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    kind = cell["data"]
    table, options = simulated(kind, cell["n"], rng)
    formula = "y ~ x + z" + " + C(unit)" * ("factors" in kind)
    # Fits that take a step in Python at each sweep are run shorter, and not judged on convergence.
    short = mode == "quick" or "ar" in options or "scale" in options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        options |= fits.LENGTHS[mode] if short else {}
        fit = sph.fit(formula, table, seed=fits.seed_from(rng), cores=1, progress=False, **options)
    kinds = {getattr(each.message, "kind", "other") for each in caught}
    how: Any = {"method": "sandwich" if "two rows" in kind else None}
    how = {"method": "cluster", "cluster": "firm"} if "clusters" in kind else how
    lower, upper = fit.intervals(**how).loc["x"]
    z, sound = np.column_stack([np.ones(cell["n"]), table["x"], table["z"]]), abs(table["y"]) < 100
    least_squares = np.linalg.lstsq(z[sound], table["y"][sound], rcond=None)[0][1]
    return [
        {
            "covers": lower <= 0.3 <= upper,
            "error": fit.coef["x"] - 0.3,
            "least_squares": least_squares - 0.3,
            "phi": fit.draws("ar").sum(axis=2).mean(),
            "warnings": sorted(kinds - {"convergence"} if short else kinds),
        }
    ]


def _alarms(raised: pd.Series) -> str:
    counts = raised.explode().value_counts()
    return ", ".join(f"{kind} {count / len(raised):.1%}" for kind, count in counts.items())


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    sound = results["data"].str.startswith("sound")
    setting = results["data"].mask(sound, "sound, n = " + results["n"].astype(str))
    grouped = results.groupby(setting, sort=False)
    squares = grouped[["error", "least_squares"]].agg(lambda e: np.mean(e**2))
    table = {
        "fits": grouped.size(),
        "95% coverage": grouped["covers"].mean(),
        "RMSE over least squares on sound rows": np.sqrt(
            squares["error"] / squares["least_squares"]
        ),
        "phi": grouped["phi"].mean(),
        "any warning": grouped["warnings"].agg(lambda raised: raised.map(bool).mean()),
        "warnings": grouped["warnings"].agg(_alarms),
    }
    return {"The slope of x, and the warnings raised": pd.DataFrame(table)}


STUDY = Study(plan, replicate, report)
