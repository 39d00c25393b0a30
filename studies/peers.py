"""The paper's model against least squares, RLM, median regression, lmrob and the lasso."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from sph_stan.workflows.windows import make_window
from studies import fits, gdp, grids, reporting, simulate
from studies.alternatives import alternatives
from studies.runner import Cell, Row, Study

_LEVERAGE = "10% bad leverage"
_ERRORS = ("normal", "t4", "t2", "t1", "10% N(0,10)", "10% U(1e10)", "50% U(1e10)", _LEVERAGE)
_FOLDS = {"stackloss": 21, "us_macro": 10, "riboflavin": 5}


def plan(mode: str) -> list[tuple[Cell, int]]:
    def simulated(n: int, p: int, kinds: tuple[str, ...], count: int) -> list[tuple[Cell, int]]:
        count = {"quick": 2, "standard": count, "full": grids.FULL_REPLICATES}[mode]
        return [({"data": "simulated", "n": n, "p": p, "errors": k}, count) for k in kinds]

    if mode == "quick":
        return [*simulated(60, 3, ("t2", _LEVERAGE), 2), ({"data": "stackloss"}, 2)]
    return [
        *simulated(200, 10, _ERRORS, 60),
        *simulated(100, 50, ("normal", "t2"), 20),
        *simulated(100, 250, ("normal", "t2", "10% C(0,10)"), 15),
        *[({"data": name}, folds) for name, folds in _FOLDS.items()],
        *[(cell | {"data": f"GDP, {cell['period']}"}, 1) for cell in gdp.quarters(mode)],
    ]


def _estimates(
    x: np.ndarray, y: np.ndarray, rng: np.random.Generator, mode: str
) -> dict[str, np.ndarray]:
    wide = x.shape[1] >= len(x)
    prior = "spike_slab" if wide else "ridge"
    plain: Any = {"contamination": 0, "resolution": 0} | (fits.FIRST_RUN[mode] if wide else {})
    ours = sph.fit_arrays(
        x, y, prior=prior, **plain, seed=fits.seed_from(rng), cores=1, progress=False
    )
    theirs = {name: estimate(x, y) for name, estimate in alternatives(wide=wide).items()}
    return {"sph_stan": ours.coef.to_numpy()} | theirs


def _simulated(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    n, p, kind = cell["n"], cell["p"], cell["errors"]
    beta = simulate.coefficients(rng, p, sparse=p >= n)
    sample = simulate.regression(rng, n, beta, "normal" if kind == _LEVERAGE else kind)
    if kind == _LEVERAGE:
        sample.x[: n // 10, -1] += 10
    return [
        {"method": method, "error": np.sqrt(np.mean((coef[1:] - beta) ** 2))}
        for method, coef in _estimates(sample.x, sample.y, rng, mode).items()
    ]


def _real(cell: Cell) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predictors, response, and which rows are held out."""
    name = cell["data"]
    if "quarter" in cell:
        table = gdp.series().loc[: cell["quarter"]]
        past = table.iloc[-cell["window"] - gdp.LAGS - 1 : -1]
        cut = make_window(past, table.index[-1:], gdp.TARGET, gdp.LAGS, None)
        y = np.append(cut.y, table[gdp.TARGET].iloc[-1])
        return np.vstack([cut.x, cut.ahead]), y, np.arange(y.size) == y.size - 1
    if name == "us_macro":
        columns = ["realinv", "realgdp", "realcons", "realdpi", "realgovt", "m1"]
        table = 400 * np.log(sph.datasets.load(name)[columns]).diff().dropna()
        response = table.pop("realinv")
    elif name == "stackloss":
        table = sph.datasets.load(name)
        response = table.pop("stack_loss")
    else:
        table = pd.read_csv(fits.real_data("riboflavin.csv.gz")).select_dtypes("number")
        response = table.pop("y")
    held_out = np.arange(len(table)) % _FOLDS[name] == cell["replicate"]
    return table.to_numpy(dtype=float), response.to_numpy(dtype=float), held_out


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    if cell["data"] == "simulated":
        return _simulated(cell, rng, mode)
    x, y, held_out = _real(cell)
    return [
        {"method": method, "error": abs(error)}
        for method, coef in _estimates(x[~held_out], y[~held_out], rng, mode).items()
        for error in y[held_out] - coef[0] - x[held_out] @ coef[1:]
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    made_up = results["data"] == "simulated"
    simulated = results[made_up].astype({"n": int, "p": int})
    grouped = simulated.groupby(["n", "p", "errors", "method"], sort=False)["error"]
    error = reporting.wide(grouped.median(), "method")
    figure, axes = reporting.panels(1, 1)
    ratios = error.drop(columns="sph_stan").div(error["sph_stan"], axis=0)
    for colour, method in zip(reporting.COLOURS, ratios, strict=False):
        values = ratios[method].clip(0.1, 10)
        axes[0, 0].plot(values.to_numpy(), range(len(values)), "o", color=colour, label=method)
    axes[0, 0].set_yticks(range(len(ratios)), [f"{n} x {p}, {e}" for n, p, e in ratios.index])
    axes[0, 0].axvline(1, color="black", linewidth=0.8)
    axes[0, 0].set(xscale="log", xlabel="RMSE over ours, cut at 0.1 and 10")
    axes[0, 0].invert_yaxis()
    figure.set_size_inches(8, 4.5)
    reporting.save(figure, folder / "peers.png")
    real = results[~made_up].groupby(["data", "method"], sort=False)["error"]
    held_out = real.agg(lambda e: f"{np.sqrt(np.mean(e**2)):.2f} / {e.mean():.2f}")
    return {
        "Simulated: the median RMSE of the slopes": error,
        "Real: RMSE / mean absolute error on held-out rows": reporting.wide(held_out, "method"),
    }


STUDY = Study(plan, replicate, report)
