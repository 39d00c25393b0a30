"""Real data with many columns, beside cv.glmnet and susieR, scored by their own `score.py`."""

import runpy
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_PRIORS = {"adaptive": "adaptive", "learned ridge": sph.Ridge(sd="learn"), "exact": "spike_slab"}
_PRIORS |= {"default": "auto"}
# The splits of each set, by prior and part. The exact prior is slow.
_ROUNDS = {("adaptive", part): 3 for part in ("clean", "responses", "cells", "planted")}
_ROUNDS |= {("learned ridge", "clean"): 1, ("learned ridge", "cells"): 1}
_ROUNDS |= {("exact", "cells"): 1, ("exact", "planted"): 1, ("adaptive", "tails"): 1}
_ROUNDS |= {("default", part): 3 for part in ("clean", "responses", "cells")}


@cache
def _scorer() -> dict[str, Any]:
    return runpy.run_path(str(fits.published_data("../wide/score.py")))


def plan(mode: str) -> list[tuple[Cell, int]]:
    sets = [name for name, *_ in _scorer()["data_sets"](_scorer()["HERE"])]
    cells = [
        {"prior": prior, "part": part, "data": name} for prior, part in _ROUNDS for name in sets
    ]
    return [(cell, 1) for cell in (cells[1:2] if mode == "quick" else cells)]


def _tails(name: str, options: dict[str, Any]) -> Row:
    """Return the shares of held-out rows beyond the quantiles 0.1 and 0.9, on the first split."""
    _, x, y, peers = next(_scorer()["data_sets"](_scorer()["HERE"], name))
    rows, row = peers["splits"][0]["rows"], {}
    for side, level, sign in (("below 0.1", 0.1, -1), ("above 0.9", 0.9, 1)):
        fit = sph.fit_arrays(x.iloc[rows], y.iloc[rows], quantile=level, seed=1, **options)
        errors = y.drop(index=rows) - fit.predict(x.drop(index=rows))["mean"]
        row[side] = float(np.mean(sign * errors > 0))
    return row


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    options = {"prior": _PRIORS[cell["prior"]], "cores": 1}
    options |= {"draws": 2500} if cell["prior"] == "exact" else {}
    if cell["part"] == "tails":
        return [_tails(cell["data"], options | {"progress": False})]
    rounds = _ROUNDS[cell["prior"], cell["part"]]
    with np.errstate(invalid="ignore"):
        rows, _ = _scorer()["score"](cell["part"], only=cell["data"], rounds=rounds, **options)
    return rows.to_dict("records")


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    planted, tails = (results["part"] == part for part in ("planted", "tails"))
    parts = results[~planted & ~tails].groupby(["prior", "part"], sort=False)
    table = parts[["covers", "discounted", "unconverged"]].mean()
    table[["rmse", "time"]] = parts[["rmse", "time"]].agg(
        lambda ratios: np.exp(np.log(ratios).mean())
    )
    table["worst rmse"] = parts["rmse"].max()
    tables = {"Held-out rows, with ratios to the elastic net's": table}
    if planted.any():
        counts = ["true", "sets", "right", "found", "susie_sets", "susie_right", "susie_found"]
        tables["Planted effects"] = results[planted].groupby("prior", sort=False)[counts].sum()
    if tails.any():
        beyond = results.loc[tails, ["below 0.1", "above 0.9"]]
        tables["Held-out rows beyond a quantile"] = beyond.agg(["mean", "min", "max"])
    return tables


STUDY = Study(plan, replicate, report)
