"""Coverage of the fixed effects, and the error of the groups' sd, in grouped data."""

from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

BETA = pd.Series({"Intercept": 1.0, "within": 0.5, "between": -0.5})
_ROWS_PER_GROUP = 8
# The counts of a, of b and of the rows in each of their cells, and the formula.
CLEAN_DESIGNS = {
    "4 levels": ((4, 1, 6), "y ~ x + (1 | a)"),
    "10 levels": ((10, 1, 4), "y ~ x + (1 | a)"),
    "100 levels": ((100, 1, 3), "y ~ x + (1 | a)"),
    "nested, 6 by 3": ((6, 3, 3), "y ~ C(b) + (1 | a/b)"),
    "nested, 30 by 2": ((30, 2, 2), "y ~ C(b) + (1 | a/b)"),
    "crossed, 6 by 5": ((6, 5, 1), "y ~ x + (1 | a) + (1 | b)"),
    "crossed, 24 by 6": ((24, 6, 1), "y ~ x + (1 | a) + (1 | b)"),
}


def plan(mode: str) -> list[tuple[Cell, int]]:
    cells: list[Cell] = [
        {"groups": groups, "balanced": balanced, "dirty": dirty}
        for groups in (8, 30, 100)
        for balanced in (True, False)
        for dirty in (False, True)
    ]
    if mode == "quick":
        return [(cells[0], 2), (cells[3], 2)]
    return [(cell, 200 if mode == "standard" else 1000) for cell in cells]


def grouped(rng: np.random.Generator, groups: int, balanced: bool, dirty: bool) -> pd.DataFrame:
    """Intercepts of sd 1, slopes of sd 0.5 and errors of sd 1. Group 0 is the wild one."""
    sizes = np.full(groups, _ROWS_PER_GROUP)
    sizes = sizes if balanced else 1 + rng.geometric(1 / (_ROWS_PER_GROUP - 1), groups)
    g = np.repeat(np.arange(groups), sizes)
    table = pd.DataFrame(
        {"g": g, "within": rng.normal(size=g.size), "between": rng.normal(size=groups)[g]}
    )
    effects = rng.normal(size=(groups, 2)) * [1.0, 0.5]
    y = table.assign(Intercept=1.0)[BETA.index] @ BETA + rng.normal(size=g.size)
    y += effects[g, 0] + effects[g, 1] * table["within"]
    if dirty:
        y += 15.0 * (g == 0) + (rng.random(g.size) < 0.05) * rng.uniform(8, 50, g.size)
    return table.assign(y=y)


def clean_design(rng: np.random.Generator, name: str) -> pd.DataFrame:
    """Normal effects of sd 2 for each grouping, errors of sd 1, and no fixed effect."""
    counts = CLEAN_DESIGNS[name][0]
    a, b, _ = np.indices(counts).reshape(3, -1)
    inner = rng.normal(size=counts[:2])[a * name.startswith("nested"), b]
    y = 2 * (rng.normal(size=counts[0])[a] + inner) + rng.normal(size=a.size)
    return pd.DataFrame({"a": a, "b": b, "x": rng.normal(size=a.size), "y": y})


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table = grouped(rng, cell["groups"], cell["balanced"], cell["dirty"])
    length = fits.DEFAULT_LENGTH[mode]
    seed = int(rng.integers(2**31))
    fit = sph.fit("y ~ within + between + (within | g)", table, seed=seed, cores=1, **length)
    bounds, sd = fit.intervals(0.9), fit.groups(0.9).loc["g", "Intercept"]
    flagged = fit.group_effects("g")["flagged"].xs("Intercept", level="term")
    return [
        ((bounds["lower"] < BETA) & (bounds["upper"] > BETA)).to_dict()
        | {
            "sd covered": sd["lower"] < 1 < sd["upper"],
            "sd": sd["sd"],
            "group 0 flagged": flagged[0],
            "others flagged": flagged.iloc[1:].mean(),
            "converged": fit.converged,
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    by_cell = results.drop(columns="replicate").set_index(["groups", "balanced", "dirty"])
    means = by_cell.astype(float).groupby(level=[0, 1, 2]).mean()
    return {"Coverage of 90% intervals, the mean sd, and other shares": means}


STUDY = Study(plan, replicate, report)
