"""The scaled against the unscaled pseudo-Huber loss, and how well outlier scores separate."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

_BETA = np.array([2.0, 2.0, 0.0, 0.0, 0.0])
_LOSSES = fits.LOSSES | {"unscaled": "pseudo_huber"}


def plan(mode: str) -> list[tuple[Cell, int]]:
    sizes, count = ((50,), 2) if mode == "quick" else ((20, 50, 500), grids.FULL_REPLICATES)
    return [({"errors": f"{share}% C(0,5)", "n": n}, count) for share in (10, 50) for n in sizes]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    x = simulate.predictors(rng, cell["n"], _BETA.size, 0.4, 0.0)
    x[:, 1] = 0.9 * x[:, 0] + np.sqrt(1 - 0.9**2) * x[:, 1]
    noise, bad = simulate.errors(rng, cell["n"], cell["errors"], 0.2)
    sample = simulate.Sample(x, x @ _BETA + noise, _BETA, bad)
    fitted = {
        name: fits.fit_default(sample, rng, **fits.paper_options(loss), **fits.LENGTHS[mode])
        for name, loss in _LOSSES.items()
    }
    fitted["SPH refit"] = fitted["SPH"].refit_without_outliers()
    rows: list[Row] = [
        {"method": m, "mse": fits.posterior_mse(f, _BETA)} for m, f in fitted.items()
    ]
    found = fitted["SPH"].outliers()
    if 0 < bad.sum() < bad.size:
        score, flagged = found["score"].to_numpy(), found["flagged"].to_numpy()
        pairs = stats.mannwhitneyu(score[bad], score[~bad]).statistic
        rows[-1] |= {
            "AUC": pairs / (bad.sum() * (~bad).sum()),
            "contaminants flagged": flagged[bad].mean(),
            "clean rows flagged": flagged[~bad].mean(),
        }
    if cell["replicate"] == 0:
        rows[-1] |= {"scores": found["score"].to_numpy(), "contaminated": bad}
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    shown = results[results["n"] == results["n"].max()]
    figure, axes = reporting.panels(2, 2)
    for column, (kind, rows) in enumerate(shown.groupby("errors")):
        groups = {m: own.to_numpy() for m, own in rows.groupby("method", sort=False)["mse"]}
        reporting.boxes(axes[0, column], groups)
        axes[0, column].set(title=f"{kind}, n = {shown['n'].max()}", xlabel="posterior MSE")
        first = rows.dropna(subset="scores").iloc[0]
        scores, bad = np.array(first["scores"]), np.array(first["contaminated"])
        reporting.boxes(axes[1, column], {"clean": scores[~bad], "contaminated": scores[bad]})
        axes[1, column].set(xlabel="outlier scores in the first replicate")
    figure.set_figwidth(10)
    reporting.save(figure, folder / "scaling.png")
    mse = results.groupby(["errors", "n", "method"], sort=False)["mse"].median()
    detection = ["AUC", "contaminants flagged", "clean rows flagged"]
    return {
        "Median posterior MSE": reporting.wide(mse, "method"),
        "Outlier scores": results.groupby(["errors", "n"])[detection].mean(),
    }


STUDY = Study(plan, replicate, report)
