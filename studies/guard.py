"""Which guard forecasts best from unusual predictors, on FRED-QD before 2019 alone."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from sph_stan.workflows.result import analysis_of
from sph_stan.workflows.windows import Window, make_window
from studies import fits, gdp, reporting
from studies.runner import Cell, Row, Study

# Output, spending, work, prices, money and rates: GDP alone meets too few shocks to choose by.
_TARGETS = (
    *("GDPC1", "PCECC96", "GPDIC1", "DPIC96", "INDPRO", "PAYEMS", "UNRATE", "HOUST"),
    *("CPIAUCSL", "M2REAL", "FEDFUNDS", "GS10"),
)
_FIRST, _LAST, _SHOCKS = "1990Q1", "2018Q4", 10
_ROWS = 116  # the longest window that 1990 allows


def _window(target: str, quarter: str) -> Window:
    table = gdp.series().loc[:quarter]
    past = table.iloc[-_ROWS - gdp.LAGS - 1 : -1]
    return make_window(past, table.index[-1:], target, gdp.LAGS, None)


def _beyond(seen: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which values are outside the range seen, and which are far enough for `predict` to warn."""
    low, middle, high = np.quantile(seen, [0, 0.5, 1], axis=0)
    half = (high - low) / 2
    below, above = low - np.maximum(middle - low, half), high + np.maximum(high - middle, half)
    return (new < low) | (new > high), (new < below) | (new > above)


@cache
def _shocks() -> list[str]:
    """The quarters with the most far predictors. No outcome has a part in choosing them."""
    windows = {str(q): _window("GDPC1", str(q)) for q in pd.period_range(_FIRST, _LAST, freq="Q")}
    far = {
        q: _beyond(cut.x.to_numpy(), cut.ahead.to_numpy())[1].sum() for q, cut in windows.items()
    }
    return sorted(sorted(far, key=lambda quarter: -far[quarter])[:_SHOCKS])


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells = [
        ({"target": target, "quarter": quarter, "prior": letters}, 1)
        for quarter in _shocks()
        for target in _TARGETS
        for letters in gdp.PRIORS
    ]
    return cells[:2] if mode == "quick" else cells


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    cut = _window(cell["target"], cell["quarter"])
    options: Row = fits.LENGTHS[mode] | {"seed": fits.seed_from(rng), "cores": 1, "progress": False}
    fit = sph.fit_arrays(cut.x, cut.y, prior=gdp.PRIORS[cell["prior"]], **options)
    seen, new = cut.x.to_numpy()[~analysis_of(fit).posterior.excluded], cut.ahead.to_numpy()[0]
    outside, far = _beyond(seen, new)
    edge, median = np.clip(new, seen.min(axis=0), seen.max(axis=0)), np.median(seen, axis=0)
    guarded = {
        "none": new,
        "outside: to the edge": edge,
        "outside: to the median": np.where(outside, median, new),
        "far: to the edge": np.where(far, edge, new),
        "far: to the median": np.where(far, median, new),
    }
    coef, actual = fit.coef.to_numpy(), gdp.series().loc[cell["quarter"], cell["target"]]
    return [
        {"guard": name, "loss": (actual - coef[0] - row @ coef[1:]) ** 2 / cut.y.var()}
        for name, row in guarded.items()
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    """The guard with the least RMSE over both priors is the one that `backtest` has."""
    loss = reporting.wide(
        results.set_index(["prior", "quarter", "target", "guard"])["loss"], "guard"
    )
    table = np.sqrt(loss.groupby("prior").mean().T.assign(both=loss.mean()))
    # Forecasts of one quarter share its shock, so the quarters give the standard error.
    gain = loss.rsub(loss["none"], axis=0).groupby("quarter").mean()
    table["gain in MSE"] = gain.agg(reporting.mean_with_error)
    return {f"RMSE in sds of the target, in {', '.join(gain.index)}": table}


STUDY = Study(plan, replicate, report)
