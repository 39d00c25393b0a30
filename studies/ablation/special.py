"""Kinds of data that users meet and that no other study has."""

from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, simulate
from studies.runner import Cell, Row

_ROWS = 150
KINDS = (
    *("a fifth coded", "doses", "skewed predictor", "slips among 20 rows"),
    *("a floor", "a few low ratings", "an exact relation", "a handful of skewed rows"),
    *("a rate that is held", "a run of spikes", "a lasting shift"),
    *("a missing log", "5% events", "a wide selection", "a panel of unequal units"),
    *("a peak too sharp for a smooth", "an outlier at the end of a smooth"),
)
# More where a rule acts seldom, and fewer where a fit is slow.
REPLICATES = {
    "5% events": 60,
    "a handful of skewed rows": 100,
    "skewed predictor": 40,
    "a wide selection": 6,
}


def _spoil(kind: str, table: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """Change x, the errors e and the marks `bad` in place, and return the fit's options."""
    row, x, e = table.index.to_numpy(), table["x"].to_numpy(), table["e"].to_numpy()
    options: dict[str, Any] = {}
    if kind == "a fifth coded":
        table["bad"] = row % 5 == 0
        table["z"] = np.where(table["bad"], -999, table["z"])
    elif kind == "doses":
        table["z"] = np.where(row % 15 == 0, 100.0, row % 3)
    elif kind == "skewed predictor":
        table["z"] = np.exp(3 * table["z"])
    elif kind == "slips among 20 rows":
        table["x"], table["z"] = np.exp(x), np.exp(table["z"])
        table["bad"] = (table["x"] + table["z"]).rank() > row.size - 2
        table["e"] = np.where(table["bad"], 100 * (table["x"] + e + 10), e)
    elif kind == "a handful of skewed rows":
        table["e"] = np.exp(e)
    elif kind == "a floor":
        table["e"] = np.where(row < 40, 20, np.where(row < 52, -20, x + e)) - x
    elif kind == "a few low ratings":
        table["x"] = x / 100
        table["e"] = np.where(row < 2, 1, np.where(row < 8, 4, 5)) - table["x"]
    elif kind == "an exact relation":
        table["x"], table["e"] = np.round(3 * x), 0.0
    elif kind == "a rate that is held":
        table["x"], options = x / 100, {"ar": 1}
        table["e"] = np.cumsum(e * (rng.random(row.size) < 0.3)) - table["x"]
    elif kind in ("a run of spikes", "a lasting shift"):
        table["bad"] = (abs(row - 70) < 2) & ("run" in kind)
        shift = 12 * table["bad"] + 80 * (row >= row.size - 3) * ("shift" in kind)
        table["e"], options = simulate.autoregressive(rng, row.shape, 0.7) + shift, {"ar": 1}
    elif kind == "a missing log":
        table["x"], table["e"] = np.exp(x), x + e / 3 - np.exp(x)
    elif kind == "5% events":
        options = {"limits": (None, np.quantile(x + e, 0.05))}
    elif kind == "a panel of unequal units":
        table["unit"] = pd.Categorical(row // 6)
        size = rng.lognormal(0, 1.2, row.size // 6)[row // 6]
        table["x"], table["e"] = size * (5 + x), size * e
    elif kind == "a peak too sharp for a smooth":
        table["e"] = e + 15 * (np.abs(table["z"]) < 0.06)
    elif kind == "an outlier at the end of a smooth":
        table["bad"] = table["z"] == table["z"].max()
        table["e"] = e + 30 * table["bad"]
    elif kind == "a wide selection":
        table["e"], options = rng.standard_cauchy(row.size) / 2, {"prior": "spike_slab"}
    return options


def replicate(cell: Cell, rng: np.random.Generator) -> list[Row]:
    kind = cell["data"]
    n = {"slips among 20 rows": 20, "a handful of skewed rows": 12, "5% events": 300}
    n |= {"a panel of unequal units": 360}
    table = pd.DataFrame(rng.normal(size=(n.get(kind, _ROWS), 3)), columns=["x", "z", "e"])
    table["bad"] = False
    options = _spoil(kind, table, rng)
    bad, errors = table.pop("bad").to_numpy(), table.pop("e")
    if kind == "a wide selection":
        table = table.join(pd.DataFrame(rng.normal(size=(len(table), 60))).add_prefix("v"))
    table["y"] = (table["x"] + errors).round(10)
    formula = "y ~ x + s(z)" if "smooth" in kind else "y ~ ."
    fit = sph.fit(formula, table, seed=fits.seed_from(rng), progress=False, **options)
    flagged = fit.outliers()["flagged"].to_numpy()
    ahead = fit.forecast(1, table[-1:].reset_index())["mean"].item() if "ar" in options else None
    return [
        {
            "missed": 0.0 if ahead is None else abs(ahead - table["y"].iloc[-1]),
            "discounted": np.sum(flagged & ~bad),
            "kept": np.sum(bad & ~flagged),
            "width": np.ptp(fit.intervals().loc["x"]),
        }
    ]
