"""Censored responses, beside the normal maximum likelihood of `survival::survreg`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import sph_stan as sph
from sph_stan.workflows.result import analysis_of
from studies import fits
from studies.runner import Cell, Row, Study

_ROWS, _COEF, _WILD = 200, np.array([0.0, 1.0, -1.0, 0.5]), 0.05


def plan(mode: str) -> list[tuple[Cell, int]]:
    if mode == "quick":
        return [({"censored": 0.3, "errors": "normal, 5% wild"}, 2)]
    count, errors = {"standard": 100, "full": 500}[mode], ("normal", "t4", "normal, 5% wild")
    return [({"censored": c, "errors": e}, count) for e in errors for c in (0.1, 0.3, 0.6)]


def tobit(x: np.ndarray, y: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The coefficients, with an intercept. Where `below`, the response is at most `y`."""
    z = np.column_stack([np.ones(len(x)), x])

    def loss(point: np.ndarray) -> float:
        e = (y - z @ point[1:]) / np.exp(point[0])
        return float(np.sum(e[~below] ** 2 / 2 + point[0]) - special.log_ndtr(e[below]).sum())

    return optimize.minimize(loss, np.append(0.0, np.linalg.lstsq(z, y)[0])).x[1:]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    x = rng.normal(size=(_ROWS, _COEF.size - 1))
    errors = rng.standard_t(4, _ROWS) if cell["errors"] == "t4" else rng.normal(size=_ROWS)
    unseen = x @ _COEF[1:] + errors
    limit = np.quantile(unseen, cell["censored"])
    y, wild = np.maximum(unseen, limit), np.zeros(_ROWS, dtype=bool)
    if "wild" in cell["errors"]:
        seen = np.flatnonzero(y > limit)
        wild[rng.choice(seen, round(_WILD * seen.size), replace=False)] = True
        y[wild] += rng.uniform(10, 100, wild.sum())
    length = fits.LENGTHS["quick"] if mode == "quick" else {"draws": 1000}
    fit = sph.fit_arrays(x, y, limits=(limit, None), seed=fits.seed_from(rng), cores=1, **length)
    lower, upper = fit.intervals(0.9).to_numpy().T
    peer = tobit(x[~wild], y[~wild], y[~wild] <= limit)
    return [
        {
            "ours": np.mean((fit.coef.to_numpy() - _COEF)[1:] ** 2),
            "peer": np.mean((peer - _COEF)[1:] ** 2),
            "90% coverage": np.mean((lower <= _COEF) & (upper >= _COEF)),
            "sound rows discounted": np.mean(analysis_of(fit).outside_r2[~wild]),
            "converged": float(fit.converged),
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    means = results.drop(columns="replicate").groupby(["errors", "censored"], sort=False).mean()
    means.insert(0, "RMSE over survreg's", np.sqrt(means.pop("ours") / means.pop("peer")))
    return {"Censored below": means.round(3)}


STUDY = Study(plan, replicate, report)
