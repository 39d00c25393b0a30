"""What widening the draws costs and buys, and whether predictions have the data's shape."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, simulate
from studies.runner import Cell, Row, Study

_NEW_ROWS = 300
_SHAPES = {"normal": (200, 10), "t3": (200, 10), "normal, wide": (500, 100), "t3, wide": (500, 100)}
_SHAPES |= dict.fromkeys(("noisy tenth", "lognormal", "half zeros"), (300, 3))


def plan(mode: str) -> list[tuple[Cell, int]]:
    count = {"quick": 1, "standard": 200, "full": 1000}[mode]
    return [({"data": kind}, count // 5 + 1 if "wide" in kind else count) for kind in _SHAPES]


def simulated(rng: np.random.Generator, kind: str, n: int) -> simulate.Sample:
    """`beta` is the mean's slopes. In a noisy tenth, the first predictor marks those rows."""
    x = rng.standard_normal((n, _SHAPES[kind][1]))
    beta, e = np.full(x.shape[1], 0.5), rng.standard_t(3, n) if "t3" in kind else rng.normal(size=n)
    if kind == "noisy tenth":
        x[:, 0] = np.arange(n) % 10 == 0
        e *= 1 + 7 * x[:, 0]
    y = x @ beta + (np.exp(e) if kind == "lognormal" else e)
    if kind == "half zeros":
        y, beta = np.maximum(y, 0.0), beta / 2
    return simulate.Sample(x, y, beta, np.zeros(n, dtype=bool))


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    kind = cell["data"]
    sample, new = (simulated(rng, kind, n) for n in (_SHAPES[kind][0], _NEW_ROWS))
    fit = fits.fit_default(sample, rng, **fits.DEFAULT_LENGTH[mode])
    band = fit.predict(new.x, 0.9, "response")
    row: Row = {"below": np.mean(new.y < band["lower"]), "above": np.mean(new.y > band["upper"])}
    if kind in ("lognormal", "half zeros"):
        return [row]
    level, slopes = (0.95, slice(1)) if kind == "noisy tenth" else (0.9, slice(None))
    for method in ("auto", "posterior"):
        lower, upper = fit.intervals(level, method).to_numpy()[1:][slopes].T
        row[f"{method} covers"] = np.mean((lower < 0.5) & (upper > 0.5))
        row[f"{method} length"] = np.mean(upper - lower)
    return [row]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    by_kind = results.drop(columns="replicate").groupby("data", sort=False)
    means = by_kind.mean()
    intervals = means.filter(regex="^(auto|posterior)").dropna()
    intervals["standard error"] = by_kind["auto covers"].sem().fillna(0.0)
    return {
        "The slopes' 90% intervals, or the noisy tenth's 95% one": intervals,
        "New responses beyond each end of 90% predictions": means[["below", "above"]],
    }


STUDY = Study(plan, replicate, report)
