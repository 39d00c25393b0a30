"""The GDP study's lower tail: one-step forecasts of the 5% and 10% quantiles of growth."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, gdp
from studies.quantiles import least_pinball
from studies.runner import Cell, Row, Study

LEVELS = (0.05, 0.1)
_METHODS = ("spike-and-slab", "window quantile", "quantile autoregression")


def plan(mode: str) -> list[tuple[Cell, int]]:
    return [(cell | {"method": method}, 1) for cell in gdp.quarters(mode) for method in _METHODS]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    quarter, window = cell["quarter"], cell["window"]
    y, converged = gdp.series()[gdp.TARGET].loc[:quarter].to_numpy(), True
    now, before = y[-window - 1 : -1], y[-window - 2 : -2, None]
    if cell["method"] == "window quantile":
        forecasts = list(np.quantile(now, LEVELS))
    elif cell["method"] == "quantile autoregression":
        forecasts = [least_pinball(before, now, level) @ [1, y[-2]] for level in LEVELS]
    else:
        options: Any = fits.LENGTHS[mode] | {
            "seed": fits.seed_from(rng),
            "cores": 1,
            "progress": False,
        }
        options |= {"start": quarter, "end": quarter, "window": window, "prior": "spike_slab"}
        row = sph.backtest(gdp.series(), gdp.TARGET, gdp.LAGS, quantiles=LEVELS, **options).iloc[0]
        forecasts, converged = [row[f"forecast_{level:g}"] for level in LEVELS], row["converged"]
    return [
        {
            "level": level,
            "pinball loss": (y[-1] - forecast) * (level - (y[-1] < forecast)),
            "below": float(y[-1] < forecast),
            "converged": float(converged),
        }
        for level, forecast in zip(LEVELS, forecasts, strict=True)
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    cells = results.groupby(["period", "level", "method"], sort=False)
    means = cells[["pinball loss", "below", "converged"]].mean().round(3)
    return {"Growth at risk": means.sort_index(level=["period", "level"], sort_remaining=False)}


STUDY = Study(plan, replicate, report)
