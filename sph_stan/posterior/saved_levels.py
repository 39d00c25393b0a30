"""The groupings of a saved fit, and its wide factors. Each entry is absent from other fits."""

from typing import Any

import numpy as np

from sph_stan.design.compact import Matrix, held_as, held_form
from sph_stan.design.design import Design, Grouping, Membership
from sph_stan.model.spec import Draws, LevelDraws

Arrays = dict[str, np.ndarray]


def level_arrays(design: Design, draws: Draws) -> dict[str, np.ndarray | None]:
    arrays: dict[str, np.ndarray | None] = {"x": held_form(design.x)[0]}
    for place, (grouping, own) in enumerate(zip(design.groupings, draws.levels, strict=True)):
        parts = vars(grouping.rows) | vars(own)
        arrays |= {f"levels{place}_{name}": values for name, values in parts.items()}
    return arrays


def level_description(design: Design) -> dict[str, Any]:
    listed = [{k: v for k, v in vars(g).items() if k != "rows"} for g in design.groupings]
    wide = {"dummies": dummies} if any(dummies := held_form(design.x)[1]) else {}
    return wide | ({"groupings": listed} if listed else {})


def read_matrix(state: dict[str, Any], x: np.ndarray) -> Matrix:
    return held_as(x, tuple(state.get("dummies", ())))


def read_levels(
    state: dict[str, Any], arrays: Arrays
) -> tuple[tuple[Grouping, ...], tuple[LevelDraws, ...]]:
    groupings, draws = [], []
    for place, entry in enumerate(state.get("groupings", [])):
        prefix = f"levels{place}_"
        own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        rows = Membership(own.pop("codes"), own.pop("columns"))
        levels, terms, sets = (tuple(entry[name]) for name in ("levels", "terms", "sets"))
        if own["effects"].shape != (arrays["sigma"].size, len(terms), len(levels)):
            raise ValueError("the effects of a group disagree with its levels")
        groupings.append(Grouping(entry["name"], levels, terms, sets, rows))
        draws.append(LevelDraws(**own))
    return tuple(groupings), tuple(draws)
