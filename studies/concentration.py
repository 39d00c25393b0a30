"""Posterior concentration as n and p grow together, under serial correlation."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

_RIDGE_ROWS, _SPARSE_ROWS = (100, 300, 1000, 3000, 10_000), (25, 50, 100, 200, 400)
_SIGNALS = (1.0, -1.0, 0.75, -0.75, 0.5)


def plan(mode: str) -> list[tuple[Cell, int]]:
    count = {"quick": 2, "standard": 20, "full": grids.FULL_REPLICATES}[mode]
    sizes = 2 if mode == "quick" else None
    shapes = [("ridge", n, round(n**0.4)) for n in _RIDGE_ROWS[:sizes]]
    shapes += [("spike_slab", n, 2 * n) for n in _SPARSE_ROWS[:sizes]]
    return [
        ({"prior": prior, "n": n, "p": p, "errors": kind}, count)
        for prior, n, p in shapes
        for kind in ("normal", "t4", "t2")[:sizes]
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    sparse, p = cell["prior"] == "spike_slab", cell["p"]
    beta = simulate.coefficients(rng, p, sparse=False)
    if sparse:
        beta = rng.permutation(np.append(_SIGNALS, np.zeros(p - len(_SIGNALS))))
    sample = simulate.regression(rng, cell["n"], beta, cell["errors"], "moderate")
    options = fits.paper_options("sph", sparse=sparse) | fits.LENGTHS[mode]
    fit = fits.fit_default(sample, rng, **options)
    true_model = ((fit.draws("coef")[..., 1:] != 0) == (beta != 0)).all(axis=-1).mean()
    return [{"distance": np.sqrt(p * fits.posterior_mse(fit, beta)), "true_model": true_model}]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    parts = dict(list(results.groupby("prior")))
    ridge = parts["ridge"].assign(ratio=lambda r: r["distance"] / np.sqrt(r["p"] / r["n"]))
    setting = ["n", "p", "errors"]
    tables = {
        "posterior RMS distance": ridge.groupby(setting)["distance"].median(),
        "distance over sqrt(p/n)": ridge.groupby(setting)["ratio"].median(),
        "P(true model), p = 2n": parts["spike_slab"].groupby(setting)["true_model"].mean(),
    }
    figure, axes = reporting.panels(1, 3)
    for panel, (title, values) in zip(axes[0], tables.items(), strict=True):
        reporting.lines(panel, values.unstack().droplevel("p"))
        panel.set_title(title)
        panel.set_ylim(bottom=0)
    reporting.save(figure, folder / "concentration.png")
    return {title: values.unstack() for title, values in tables.items()}


STUDY = Study(plan, replicate, report)
