"""Quantile fits beside the estimate of quantreg's `rq`, on sound data and with typos in X."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

LEVELS = (0.1, 0.5, 0.9)
_LAWS = {"normal": stats.norm(), "t3": stats.t(3), "skewed": stats.lognorm(1.0)}
_LAWS["unequal"] = _LAWS["normal"]
_SLOPES, _TYPOS = np.array([1.0, -1.0, 0.5]), 0.03


def plan(mode: str) -> list[tuple[Cell, int]]:
    if mode == "quick":
        return [({"n": 100, "errors": "t3", "typos": typos}, 2) for typos in (False, True)]
    count = {"standard": 100, "full": 500}[mode]
    cells = ({"n": n, "errors": errors} for n in (200, 2000) for errors in _LAWS)
    return [(cell | {"typos": typos}, count) for cell in cells for typos in (False, True)]


def least_pinball(x: np.ndarray, y: np.ndarray, level: float) -> np.ndarray:
    """Koenker and Bassett's estimate, with an intercept, from the dual linear program."""
    z = np.column_stack([np.ones(len(x)), x])
    dual = optimize.linprog(-y, A_eq=z.T, b_eq=(1 - level) * z.sum(axis=0), bounds=(0, 1))
    return -dual.eqlin.marginals


def _sample(rng: np.random.Generator, n: int, errors: str) -> tuple[np.ndarray, np.ndarray]:
    """Under "unequal" the spread rises fivefold along the first predictor."""
    x = np.column_stack([rng.uniform(0, 4, n), rng.normal(size=(n, 2))])
    spread = (1 + x[:, 0]) / 2 if errors == "unequal" else 1.0
    return x, x @ _SLOPES + spread * _LAWS[errors].rvs(n, random_state=rng)


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    n, errors = cell["n"], cell["errors"]
    (x, y), (new_x, new_y) = _sample(rng, n, errors), _sample(rng, 5000, errors)
    wrong = np.arange(n) < cell["typos"] * _TYPOS * n
    x[wrong, 0] *= 10
    length = fits.LENGTHS["quick"] if mode == "quick" else {"draws": 500}
    table = pd.DataFrame(x).add_prefix("x").assign(y=y)
    both = sph.fit_quantiles("y ~ .", table, LEVELS, seed=fits.seed_from(rng), cores=1, **length)
    rows, p = [], both.anova()["p"].iloc[-1]
    for level, fit in both.fits.items():
        edge = _LAWS[errors].ppf(level)
        truth = np.r_[0, _SLOPES] + edge * np.array(
            [0.5, 0.5, 0, 0] if errors == "unequal" else [1, 0, 0, 0]
        )
        coef, (lower, upper) = fit.coef.to_numpy(), fit.intervals(0.9).to_numpy().T
        covered, peer = (
            (lower <= truth) & (truth <= upper),
            least_pinball(x[~wrong], y[~wrong], level),
        )
        rows.append(
            {
                "level": level,
                "ours": np.mean((coef - truth)[1:] ** 2),
                "rq": np.mean((peer - truth)[1:] ** 2),
                "intercept covered": covered[0],
                "slopes covered": covered[1:].mean(),
                "held out below": np.mean(new_y < coef[0] + new_x @ coef[1:]),
                "equal slopes rejected": p < 0.05,
            }
        )
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    cells = results.groupby(["typos", "n", "errors", "level"], sort=False)
    means = cells[["ours", "rq", "intercept covered", "slopes covered", "held out below"]].mean()
    means.insert(0, "RMSE over rq's", np.sqrt(means.pop("ours") / means.pop("rq")))
    means = means.astype(float).round(3).sort_index(level=["typos", "n"], sort_remaining=False)
    tests = results.groupby(["typos", "n", "errors"], sort=False)["equal slopes rejected"].mean()
    return {
        "Sound data": means.loc[False],
        "With 3% of one predictor ten times too large": means.loc[True],
        "The test of equal slopes, at 5%": tests.unstack("errors"),
    }


STUDY = Study(plan, replicate, report)
