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
# The splits of each set, by prior and part. The exact prior is slow.
_ROUNDS = {("adaptive", part): 3 for part in ("clean", "responses", "cells", "planted")}
_ROUNDS |= {("learned ridge", "clean"): 1, ("learned ridge", "cells"): 1}
_ROUNDS |= {("exact", "cells"): 1, ("exact", "planted"): 1}


@cache
def _scorer() -> dict[str, Any]:
    return runpy.run_path(str(fits.published_data("../wide/score.py")))


def plan(mode: str) -> list[tuple[Cell, int]]:
    sets = [name for name, *_ in _scorer()["data_sets"](_scorer()["HERE"])]
    cells = [
        {"prior": prior, "part": part, "data": name} for prior, part in _ROUNDS for name in sets
    ]
    return [(cell, 1) for cell in (cells[1:2] if mode == "quick" else cells)]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    options = {"prior": _PRIORS[cell["prior"]], "cores": 1}
    options |= {"draws": 2500} if cell["prior"] == "exact" else {}
    rounds = _ROUNDS[cell["prior"], cell["part"]]
    with np.errstate(invalid="ignore"):
        rows, _ = _scorer()["score"](cell["part"], only=cell["data"], rounds=rounds, **options)
    return rows.to_dict("records")


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    planted = results["part"] == "planted"
    parts = results[~planted].groupby(["prior", "part"], sort=False)
    table = parts[["covers", "discounted", "unconverged"]].mean()
    table[["rmse", "time"]] = parts[["rmse", "time"]].agg(
        lambda ratios: np.exp(np.log(ratios).mean())
    )
    table["worst rmse"] = parts["rmse"].max()
    tables = {"Held-out rows, with ratios to the elastic net's": table}
    if planted.any():
        counts = ["true", "sets", "right", "found", "susie_sets", "susie_right", "susie_found"]
        tables["Planted effects"] = results[planted].groupby("prior", sort=False)[counts].sum()
    return tables


STUDY = Study(plan, replicate, report)
