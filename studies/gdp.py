"""One-step forecasts of US GDP growth from two lags of all of FRED-QD."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sph_stan as sph
from studies import fits, reporting
from studies.runner import Cell, Row, Study

TARGET, LAGS = "GDPC1", 2
PERIODS = {"recession": ("2007Q2", "2011Q1"), "pandemic": ("2019Q4", "2023Q4")}
_LEVEL = 0.9
_CLIP = 10  # interquartile ranges: McCracken and Ng's definition of an outlier in these data
PRIORS = {"N": sph.Ridge(sd="learn"), "SS": sph.SpikeSlab()}
_BASELINE = "SPH-SS refit"
_PAPER = {"contamination": 0}
_VARIANTS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "": (("l1", "l2", "sph"), _PAPER),
    " refit": (("l1", "sph"), _PAPER | {"refit_without_outliers": True}),
    " clipped": (("sph",), _PAPER | {"clip": _CLIP}),
    " guarded": (("sph",), _PAPER | {"guard": True}),
    " screened": (("sph",), {}),
    " screened, guarded": (("sph",), {"guard": True}),
}
_MODELS: dict[str, dict[str, Any]] = {
    f"{name}-{letters}{suffix}": {"loss": loss, "prior": prior, **extra}
    for name, loss in fits.LOSSES.items()
    for letters, prior in PRIORS.items()
    for suffix, (losses, extra) in _VARIANTS.items()
    if loss in losses
}
# The default here. These go on until they converge, where the paper's models have a fixed length.
_ADAPTIVE: dict[str, dict[str, Any]] = {"adaptive": {}, "adaptive, guarded": {"guard": True}}


@cache
def series() -> pd.DataFrame:
    """From 1960, with GDP growth in annualised percentage points."""
    table = sph.fred.read(fits.real_data("fred_qd_2024-03.csv")).loc["1960Q1":]
    table[TARGET] *= 400
    return table


def quarters(mode: str) -> list[Cell]:
    """Each has the window of its period's first forecast."""
    return [
        {
            "period": period,
            "quarter": str(quarter),
            "window": series().index.get_loc(start) - LAGS,
        }
        for period, (start, end) in PERIODS.items()
        for quarter in pd.period_range(start, end, freq="Q")[: 1 if mode == "quick" else None]
    ]


def plan(mode: str) -> list[tuple[Cell, int]]:
    methods = ["SPH-N", _BASELINE] if mode == "quick" else [*_MODELS, *_ADAPTIVE]
    methods += ["window mean", "AR(1)"]
    return [(cell | {"method": method}, 1) for cell in quarters(mode) for method in methods]


def _least_squares(quarter: str, window: int, lags: int) -> Row:
    """The classical forecast from a constant and 0 or 1 lags."""
    y = series()[TARGET].loc[:quarter].to_numpy()
    z = np.column_stack([np.ones(window + 1), y[-window - 2 : -1]])[:, : 1 + lags]
    coef, squares = np.linalg.lstsq(z[:-1], y[-window - 1 : -1])[:2]
    freedom = window - 1 - lags
    variance, share = squares[0] / freedom, z[-1] @ np.linalg.solve(z[:-1].T @ z[:-1], z[-1])
    forecast = z[-1] @ coef
    lower, upper = stats.t.interval(_LEVEL, freedom, forecast, np.sqrt(variance * (1 + share)))
    mse = (y[-1] - forecast) ** 2 + variance * share
    interval = {"lower": lower, "upper": upper}
    return {"actual": y[-1], "forecast": forecast, "posterior_mse": mse} | interval


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    quarter, window = cell["quarter"], cell["window"]
    if cell["method"] not in _MODELS | _ADAPTIVE:
        return [_least_squares(quarter, window, int(cell["method"] == "AR(1)"))]
    options: dict[str, Any]
    if cell["method"] in _ADAPTIVE:
        options = _ADAPTIVE[cell["method"]] | {"prior": "adaptive"}
    else:
        options = _MODELS[cell["method"]] | fits.LENGTHS[mode]
    options |= {"seed": fits.seed_from(rng), "cores": 1, "progress": False}
    forecasts = sph.backtest(
        series(), TARGET, LAGS, start=quarter, end=quarter, window=window, level=_LEVEL, **options
    )
    return forecasts.to_dict("records")


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    figure, axes = reporting.panels(1, 2, share=True)
    tables = {}
    for panel, (period, rows) in zip(axes[0], results.groupby("period", sort=False), strict=True):
        baseline = rows[rows["method"] == _BASELINE].set_index("quarter")["posterior_mse"]
        scored = pd.DataFrame(
            {
                "error": (rows["actual"] - rows["forecast"]).abs(),
                "relative": rows["posterior_mse"] / rows["quarter"].map(baseline),
                "covered": rows["actual"].between(rows["lower"], rows["upper"]),
                "converged": rows["converged"].astype(float),
            }
        ).groupby(rows["method"], sort=False)
        title = " to ".join(PERIODS[period])
        tables[title] = pd.DataFrame(
            {
                "RMSE": scored["error"].agg(lambda error: np.sqrt(np.mean(error**2))),
                "median error": scored["error"].median(),
                "median relative MSE": scored["relative"].median(),
                "90% coverage": scored["covered"].mean().round(2),
                "converged": scored["converged"].mean().round(2),
            }
        )
        reporting.boxes(panel, {method: own.to_numpy() for method, own in scored["relative"]})
        panel.axvline(1, color="black", linewidth=0.8)
        panel.set(title=title, xlabel=f"posterior MSE over that of {_BASELINE}")
    figure.set_size_inches(10, 5)
    reporting.save(figure, folder / "gdp.png")
    return tables


STUDY = Study(plan, replicate, report)
