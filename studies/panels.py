"""Short series with AR(1) errors, the size of anova in small designs, and placebo laws."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_PHI, _SPIKES = 0.6, 0.02
_SHAPES = ((20, 4), (20, 20), (200, 4), (50, 8))  # series, and rows of each
_EFFECTS = {"(1 | unit)": "y ~ x + (1 | unit)", "C(unit)": "y ~ x + C(unit)"}
_DESIGNS = {
    "split plot": "y ~ between * within + (1 | subject)",
    "nested": "y ~ between + within + (1 | subject/within)",
}


def plan(mode: str) -> list[tuple[Cell, int]]:
    series = [
        {"part": "series", "series": count, "rows": rows, "effects": effects, "spikes": spikes}
        for count, rows in _SHAPES
        for effects in _EFFECTS
        for spikes in (False, True)
    ]
    designs = [{"part": "design", "design": name} for name in _DESIGNS]
    if mode == "quick":
        return [(cell, 2) for cell in (series[1], designs[0], {"part": "placebo"})]
    times = {"standard": 1, "full": 5}[mode]
    cells = [(cell, 50) for cell in series] + [(cell, 150) for cell in designs]
    return [(cell, times * count) for cell, count in (*cells, ({"part": "placebo"}, 150))]


def simulated(rng: np.random.Generator, count: int, rows: int, phi: float = _PHI) -> pd.DataFrame:
    """The predictor is as persistent as the errors."""
    runs = rng.normal(size=(2, count, rows))
    runs[..., 0] /= np.sqrt(1 - phi**2)
    for t in range(1, rows):
        runs[..., t] += phi * runs[..., t - 1]
    (x, errors), unit = runs.reshape(2, -1), np.repeat(np.arange(count), rows)
    y = x + rng.normal(size=count)[unit] + errors
    return pd.DataFrame({"unit": unit, "time": np.tile(np.arange(rows), count), "x": x, "y": y})


def _series(cell: Cell, rng: np.random.Generator, options: Any) -> Row:
    table = simulated(rng, cell["series"], cell["rows"])
    spiked = rng.random(len(table)) < _SPIKES * cell["spikes"]
    table["y"] += spiked * rng.choice([-1, 1], len(table)) * rng.uniform(8, 20, len(table))
    fit = sph.fit(_EFFECTS[cell["effects"]], table, ar=1, series="unit", **options)
    phi, (lower, upper) = fit.draws("ar"), fit.intervals(0.9).loc["x"]
    return {
        "phi": phi.mean(),
        "phi covered": np.quantile(phi, 0.05) < _PHI < np.quantile(phi, 0.95),
        "slope covered": lower < 1 < upper,
    }


def _design(name: str, rng: np.random.Generator, options: Any) -> Row:
    """Six subjects in two groups, each under three conditions, and no effect."""
    copies = 3 if name == "nested" else 1
    subject, within = np.divmod(np.arange(18).repeat(copies), 3)
    y = rng.normal(size=6)[subject] + rng.normal(size=subject.size)
    y += (copies > 1) * rng.normal(size=18).repeat(copies)
    labels = {"between": np.array([*"ab"])[subject % 2], "within": np.array([*"uvw"])[within]}
    p = sph.fit(_DESIGNS[name], {"y": y, "subject": subject} | labels, **options).anova()["p"]
    return {"between": p["between"] < 0.05, "within": p["within"] < 0.05}


def _placebo(rng: np.random.Generator, options: Any) -> Row:
    """Half of the states get a law that does nothing, each from some year in the middle."""
    path = fits.published_data("data/AER-Guns.csv")
    table = pd.read_csv(path)
    states, years = table["state"].unique(), np.sort(table["year"].unique())
    begins = pd.Series(rng.choice(years[5:-5], states.size), states)
    begins[rng.permutation(states.size) < states.size // 2] = years[-1] + 1
    table["placebo"] = 1.0 * (table["year"] >= table["state"].map(begins))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sph.fit("log(violent) ~ placebo + C(state) + C(year)", table, **options)
    plain, clustered = (fit.intervals(cluster=each).loc["placebo"] for each in (None, "state"))
    return {
        "rejected": plain.prod() > 0,
        "rejected with cluster=": clustered.prod() > 0,
        "warned": any("cluster='state'" in str(each.message) for each in caught),
    }


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    length = fits.LENGTHS["quick"] if mode == "quick" else {"draws": 500}
    options = length | {"seed": fits.seed_from(rng), "cores": 1, "progress": False}
    if cell["part"] == "series":
        return [_series(cell, rng, options)]
    if cell["part"] == "design":
        return [_design(cell["design"], rng, options)]
    return [_placebo(rng, options | {"draws": 500})]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    def means(part: str, keys: list[str]) -> pd.DataFrame:
        own = results[results["part"] == part].dropna(axis=1).drop(columns="replicate")
        own = own.set_index(keys).drop(columns="part", errors="ignore").astype(float)
        return own.groupby(keys).mean().round(3)

    return {
        f"Series with phi = {_PHI}": means("series", ["effects", "series", "rows", "spikes"]),
        "anova's size at 5%, with six subjects": means("design", ["design"]),
        "Placebo laws": means("placebo", ["part"]),
    }


STUDY = Study(plan, replicate, report)
