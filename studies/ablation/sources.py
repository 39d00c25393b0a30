"""The scores and studies on which a rule is tried. In each loss, more is worse."""

import runpy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from studies import fits, published_events
from studies.ablation import special
from studies.runner import Cell, Row


@dataclass(frozen=True)
class Source:
    plan: Callable[[], Iterator[tuple[Cell, int]]]
    run: Callable[[Cell, np.random.Generator], list[Row]]  # Our own row is the first.
    losses: dict[str, str]  # as expressions in a row's values
    by: tuple[str, ...] = ()  # the settings that are reported apart
    is_real: bool = False


@cache
def _scores(folder: str) -> tuple[dict[str, Any], dict[str, tuple]]:
    """Return a folder's score.py, and its models by name."""
    path = fits.published_data(f"../{folder}/score.py")
    script = runpy.run_path(str(path))
    return script, {model[0]: model for model in script["models"](path.parent)}


def _published(part: str, losses: dict[str, str]) -> Source:
    def plan() -> Iterator[tuple[Cell, int]]:
        for name, formula, *_ in _scores("real")[1].values():
            if ("|" in formula) == (part == "groups"):
                yield {"set": name}, 1

    def run(cell: Cell, rng: np.random.Generator) -> list[Row]:
        script, models = _scores("real")
        *model, peers = models[cell["set"]]
        # The rules were chosen on the first two splits, and are reported on the others.
        peers = peers | {"splits": peers["splits"][2:]} if part == "halves" else peers
        rows = [r for r in script[part](*model, peers) if not r["by"].startswith("lm")]
        return [pd.DataFrame(rows).drop(columns=["set", "by"]).mean().to_dict()] if rows else []

    return Source(plan, run, losses, is_real=True)


def _series(part: str) -> Source:
    def run(cell: Cell, rng: np.random.Generator) -> list[Row]:
        script, models = _scores("series")
        return [script["one_series"](*models[cell["set"]], part == "dirt", {})]

    losses = {"log RMSE": "log(rmse)", "log interval score": "log(interval)"}
    losses |= {"rows discounted": "discounted"} if part == "clean" else {}
    return Source(lambda: (({"set": n}, 1) for n in _scores("series")[1]), run, losses, (), True)


def _published_events() -> Source:
    def run(cell: Cell, rng: np.random.Generator) -> list[Row]:
        model = published_events.model_of(cell)
        rows = pd.DataFrame(
            published_events.dirt(model, published_events.table_of(cell["set"]), rng)
        )
        return (
            [rows.query("method == 'sph_stan'")[["wrecked"]].mean().to_dict()] if len(rows) else []
        )

    return Source(lambda: iter(published_events.plan("standard")), run, {"wrecked": "wrecked"})


def _study(name: str, count: Callable[[Cell], int], losses: dict[str, str], *by: str) -> Source:
    study = import_module(f"studies.{name}").STUDY

    def plan() -> Iterator[tuple[Cell, int]]:
        return ((cell, count(cell)) for cell, _ in study.plan("standard") if count(cell))

    return Source(plan, lambda cell, rng: study.replicate(cell, rng, "standard"), losses, by)


SOURCES = {
    "published": _published("whole", {"rows discounted": "discounted", "jumps": "jumps"}),
    "published halves": _published(
        "halves",
        {"disagree": "disagree", "log RMSE": "log(rmse)", "log interval score": "log(interval)"},
    ),
    "published with dirt": _published("dirt", {"wrecked": "wrecked"}),
    "published groups": _published(
        "groups", {"far from lmer": "`gap_over_1.5`", "a level discounted": "a_level_discounted"}
    ),
    "published events with dirt": _published_events(),
    "series": _series("clean"),
    "series with dirt": _series("dirt"),
    "contamination": _study(
        "contamination",
        lambda cell: 4 if cell["slope"] else 20,
        {"log RMSE": "log(squared_error) / 2", "rows discounted": "`sound rows flagged`"},
        "data",
    ),
    "groups": _study(
        "groups",
        lambda cell: 12 if cell["dirty"] and cell["groups"] < 100 else 3,
        {"misses": "1 - (within + between) / 2", "error of the sd": "abs(log(sd))"},
        "dirty",
    ),
    "clean groups": _study(
        "clean_groups",
        lambda cell: 20,
        {"a level discounted": "`a level flagged`", "a row discounted": "`a row flagged`"},
    ),
    "ordinary": _study(
        "ordinary",
        lambda cell: 12 if "sound" not in cell["data"] else 5 * (cell["n"] < 5000),
        {"misses": "1 - covers", "error": "abs(error)"},
        "data",
    ),
    "far rows": _study(
        "far_rows",
        lambda cell: (cell["n"] <= 500) * (50 if cell["data"] == "events" else 8),
        {"rows discounted": "discounted"},
        "data",
    ),
    "special": Source(
        lambda: (({"data": kind}, special.REPLICATES.get(kind, 12)) for kind in special.KINDS),
        special.replicate,
        {
            "sound rows discounted": "discounted",
            "bad rows kept": "kept",
            "log width": "log(width)",
            "forecast's distance from the last row": "missed",
        },
        ("data",),
    ),
    "censoring": _study(
        "censoring",
        lambda cell: 6,
        {"log RMSE": "log(ours) / 2", "rows discounted": "`sound rows discounted`"},
        "censored",
    ),
}
