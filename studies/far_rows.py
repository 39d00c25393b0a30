"""Data whose far rows are the point: rare buyers, rare events, and responses with few values."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_REPLICATES = {"quick": 1, "standard": 20, "full": 200}
_FEW_VALUES = ("rare yes", "common yes", "low count", "count", "rating", "top rating")


def plan(mode: str) -> list[tuple[Cell, int]]:
    sizes = (500,) if mode == "quick" else (500, 3000, 20_000)
    cells: list[Cell] = [
        {"data": "buyers", "n": n, "share": share}
        for n in sizes
        for share in (0.01, 0.06, 0.2, 0.5)
    ]
    cells += [{"data": "events", "n": n, "share": s} for n in (300, 2000) for s in (0.05, 0.1, 0.3)]
    cells += [{"data": kind, "n": n, "share": 1.0} for kind in _FEW_VALUES for n in (200, 2000)]
    return [(cell, _REPLICATES[mode]) for cell in cells]


def _least_squares(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes, and their HC2 standard errors."""
    z = np.column_stack([np.ones(len(table)), table[["arm", "x"]]])
    to_coef = np.linalg.pinv(z)
    coef = to_coef @ table["y"].to_numpy()
    squares = (table["y"].to_numpy() - z @ coef) ** 2 / (1 - np.sum(z * to_coef.T, axis=1))
    return coef[1:], np.sqrt(to_coef**2 @ squares)[1:]


def _fit(table: pd.DataFrame, rng: np.random.Generator, **options: Any) -> sph.Fit:
    given: dict = {"seed": fits.seed_from(rng), "cores": 1, "progress": False, "draws": 500}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sph.fit("y ~ arm + x", table, **given | options)


def _buyers(table: pd.DataFrame, share: float, rng: np.random.Generator) -> Row:
    buys = rng.random(len(table)) < share * (0.7 + 0.6 * table["arm"])
    buys[:3] = True  # With none, there would be nothing to fit.
    table["y"] = buys * rng.lognormal(3.5, rng.uniform(0.5, 1.5), len(table)).round(2)
    found = {"discounted": _fit(table, rng).outliers()["flagged"][buys].mean()}
    for name, value in {"clean": None, "-9999": -9999.0, "1e9": 1e9}.items():
        spoiled = table.index[-2:] if value else table.index[:0]
        coef, sd = _least_squares(table.drop(spoiled))
        given = table.assign(y=table["y"].mask(table.index.isin(spoiled), value))
        ours = _fit(given, rng, estimand="mean").coef.to_numpy()[1:]
        found[f"gap, {name}"] = np.max(np.abs(ours - coef) / sd)
    return found


def _events(table: pd.DataFrame, share: float, rng: np.random.Generator) -> Row:
    logs = 0.5 * table["x"] + 0.5 * table["arm"] + rng.normal(size=len(table))
    ends = rng.normal(size=len(table)) * rng.choice([0, 0.5])  # of follow-up, the same or not
    ends += np.quantile(logs - ends, share)
    table = table.assign(y=np.minimum(logs, ends), side=np.where(logs < ends, "none", "right"))
    flagged = _fit(table, rng, censored="side").outliers()["flagged"]
    return {"discounted": flagged[logs < ends].mean()}


def _few_values(table: pd.DataFrame, kind: str, rng: np.random.Generator) -> Row:
    line = (0.3 * table["x"] + 0.8 * table["arm"]).to_numpy()
    table["y"] = {
        "rare yes": rng.random(line.size) < special.expit(line - 3.5),
        "common yes": rng.random(line.size) < special.expit(line),
        "low count": rng.poisson(np.exp(line - 1.5)),
        "count": rng.poisson(np.exp(line / 2 + 0.5)),
        "rating": np.clip(np.round(rng.normal(3 + line / 2)), 1, 5),
        "top rating": np.clip(np.round(rng.normal(5.5 + line)), 1, 5),
    }[kind].astype(float)
    fit = _fit(table, rng)
    ratios = fit.summary()["sd"].to_numpy()[1:3] / _least_squares(table)[1]
    found = {"least sd ratio": ratios.min(), "largest sd ratio": ratios.max()}
    return found | {"discounted": fit.outliers()["flagged"].mean()}


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table = pd.DataFrame({"arm": np.arange(cell["n"]) % 2, "x": rng.normal(size=cell["n"])})
    if cell["data"] in _FEW_VALUES:
        return [_few_values(table, cell["data"], rng)]
    return [(_buyers if cell["data"] == "buyers" else _events)(table, cell["share"], rng)]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    def of(kinds: tuple[str, ...], by: list[str], how: dict[str, str]) -> pd.DataFrame:
        return results[results["data"].isin(kinds)].groupby(by, sort=False).agg(how)

    share, gaps = {"discounted": "mean"}, {name: "max" for name in results if "gap" in str(name)}
    ratios = {"least sd ratio": "min", "largest sd ratio": "max"}
    return {
        "Buyers, and the mean's largest gap from least squares": of(
            ("buyers",), ["n", "share"], share | gaps
        ),
        "Events among censored rows": of(("events",), ["n", "share"], share),
        "Few values: sds over HC2's": of(_FEW_VALUES, ["data", "n"], share | ratios),
    }


STUDY = Study(plan, replicate, report)
