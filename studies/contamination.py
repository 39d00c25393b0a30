"""Our defaults against robustbase::lmrob, on the same dirty data."""

from pathlib import Path

import numpy as np
import pandas as pd

from sph_stan.workflows.result import analysis_of
from studies import alternatives, fits, reporting, simulate
from studies.runner import Cell, Row, Study

N, P, _NEW_ROWS = 200, 10, 200
_ERRORS = {"Cauchy errors": "t1", "10% wild": "10% U(1e10)", "50% wild": "50% U(1e10)"}
KINDS = (
    "clean",
    "lognormal predictors",
    *_ERRORS,
    "20% raised by 8",
    "1 cell x 100",
    "10 cells x 100",
    "10% rows replaced",
    "30% rows replaced",
)
# A cluster does most harm at some middling slope, so each is tried and the worst is reported.
CLUSTERS = {"cluster at 10": (0.25, 0.5, 0.75, 1, 3), "cluster at 3": (1, 1.5, 2, 3)}
SCATTERS = (0.1, 0.3, 1.0)  # of a cluster, in its predictors and its errors alike


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells: list[Cell] = [{"data": kind, "slope": 0, "scatter": 0} for kind in KINDS]
    for kind, slopes in CLUSTERS.items():
        cells += [{"data": kind, "slope": s, "scatter": sd} for sd in SCATTERS for s in slopes]
    if mode == "quick":
        return [(cells[0], 2), (cells[-1], 2)]
    return [(cell, 100 if mode == "standard" else 500) for cell in cells]


def dirty(
    rng: np.random.Generator, kind: str, slope: float = 0.0, n: int = N, scatter: float = 0.1
) -> simulate.Sample:
    """Standard normal predictors and errors, spoiled in one way."""
    beta, x = simulate.coefficients(rng, P, sparse=False), rng.standard_normal((n, P))
    x = np.exp(x) if kind == "lognormal predictors" else x
    noise, bad = simulate.errors(rng, n, _ERRORS.get(kind, "normal"))
    y, order = x @ beta + noise, rng.permutation(n)
    if "raised" in kind:
        bad = order < n // 5
        y += 8 * bad
    elif "cell" in kind:
        bad = order < int(kind.split()[0])
        x[bad, rng.integers(P, size=bad.sum())] *= 100
    elif "replaced" in kind:
        bad = order < n * int(kind.split("%")[0]) // 100
        x[bad] = 5 * rng.standard_normal((bad.sum(), P))
    elif kind in CLUSTERS:
        bad, place = order < n // 10, float(kind.split()[-1])
        x[bad] = scatter * rng.standard_normal((bad.sum(), P)) + place * (np.arange(P) == 0)
        y[bad] = x[bad] @ beta + slope * place + scatter * noise[bad]
    return simulate.Sample(x, y, beta, bad)


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    sample = dirty(rng, cell["data"], cell["slope"], scatter=cell["scatter"])
    fit = fits.fit_default(sample, rng, **fits.DEFAULT_LENGTH[mode])
    flagged = analysis_of(fit).outlier_probabilities > 0.5
    row = fits.interval_row(fit, sample.beta) | {
        "sound rows flagged": flagged[~sample.contaminated].mean(),
        "bad rows flagged": flagged[sample.contaminated].mean() if sample.contaminated.any() else 0,
        "gives both answers": any(f.kind == "rival_fit" for f in analysis_of(fit).findings),
        "converged": fit.converged,
    }
    if cell["data"] in ("clean", *_ERRORS):
        new = dirty(rng, cell["data"], n=_NEW_ROWS)
        for level in (0.8, 0.95):
            bounds = fit.predict(new.x, level, "response")
            inside = (bounds["lower"] <= new.y) & (new.y <= bounds["upper"])
            row[f"{level:.0%} predictive"] = inside.mean()
    ones = np.column_stack([np.ones(N), sample.x])
    theirs = {"least squares": np.linalg.lstsq(ones, sample.y, rcond=None)[0]}
    if alternatives.has_r_package("robustbase"):
        theirs["lmrob"] = alternatives.lmrob(sample.x, sample.y)
    return [{"method": "sph_stan"} | row] + [
        {"method": method, "squared_error": np.mean((coef[1:] - sample.beta) ** 2)}
        for method, coef in theirs.items()
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    squares = results.groupby(["data", "scatter", "slope", "method"], sort=False)["squared_error"]
    by_slope = reporting.wide(np.sqrt(squares.mean()), "method")
    by_slope["our standard error"] = (squares.sem() / 2 / np.sqrt(squares.mean()))[
        :, :, :, "sph_stan"
    ]
    ours = results[results["method"] == "sph_stan"].drop(columns=["method", "replicate", "length"])
    cells = (
        ours.set_index(["data", "scatter", "slope"])
        .astype(float)
        .groupby(level=[0, 1, 2], sort=False)
    )
    shares = cells.mean().assign(coverage=cells["coverage"].agg(reporting.mean_with_error))
    return {
        "The slopes' RMSE at each method's worst slope, and our largest standard error": (
            by_slope.groupby(["data", "scatter"], sort=False).max()
        ),
        "The slopes' RMSE by the cluster's slope": by_slope.query("slope > 0"),
        "Coverage of 90% intervals (standard error), and other shares": shares.drop(
            columns="squared_error"
        ),
    }


STUDY = Study(plan, replicate, report)
