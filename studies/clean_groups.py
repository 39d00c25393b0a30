"""How often a default fit discounts a level, or a row, of clean grouped data."""

from pathlib import Path

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits, groups
from studies.runner import Cell, Row, Study


def plan(mode: str) -> list[tuple[Cell, int]]:
    count = {"quick": 1, "standard": 200, "full": 1000}[mode]
    return [({"design": name}, count) for name in groups.CLEAN_DESIGNS]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table, formula = (
        groups.clean_design(rng, cell["design"]),
        groups.CLEAN_DESIGNS[cell["design"]][1],
    )
    # The screening decides these before sampling, so a short run serves.
    length = fits.LENGTHS["quick"] if mode == "quick" else {"chains": 2, "draws": 300}
    fit = sph.fit(formula, table, seed=fits.seed_from(rng), cores=1, progress=False, **length)
    names = fit.groups().index.unique("group")
    return [
        {
            "a level flagged": any(fit.group_effects(name)["flagged"].any() for name in names),
            "a row flagged": fit.decisions().query("decision == 'outliers'")["rows"].map(len).any(),
            "a true null rejected at 5%": fit.anova()["p"].iloc[0] < 0.05,
        }
    ]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    by_design = results.drop(columns="replicate").set_index("design").astype(float)
    return {"Shares of the fits": by_design.groupby("design", sort=False).mean()}


STUDY = Study(plan, replicate, report)
