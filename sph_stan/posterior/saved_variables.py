"""The variables that a design keeps, as arrays and JSON."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sph_stan.tables.columns import Column
from sph_stan.tables.dates import Days
from sph_stan.tables.factor_labels import as_level


def kept_arrays(kept: dict[str, Column] | None, prefix: str = "kept") -> dict[str, np.ndarray]:
    return {
        f"{prefix}_{place}": column.codes
        if isinstance(column, pd.Categorical)
        else np.asarray(column)
        for place, column in enumerate((kept or {}).values())
    }


def _describe(name: str, column: Column) -> dict[str, Any]:
    if isinstance(column, pd.Categorical):
        return {"name": name, "levels": [as_level(level) for level in column.categories.tolist()]}
    if isinstance(column, Days):
        return {"name": name, "zone": getattr(column.zone, "key", None)}
    return {"name": name}


def kept_description(kept: dict[str, Column] | None) -> list[dict[str, Any]] | None:
    return None if kept is None else [_describe(name, column) for name, column in kept.items()]


def read_kept(
    state: list[dict[str, Any]] | None, arrays: dict[str, np.ndarray], prefix: str = "kept"
) -> dict[str, Column] | None:
    if state is None:
        return None
    kept: dict[str, Column] = {}
    for place, entry in enumerate(state):
        column: Any = arrays[f"{prefix}_{place}"]
        if "levels" in entry:
            column = pd.Categorical.from_codes(column, pd.Index(entry["levels"], dtype=object))
        elif "zone" in entry:
            column = column.view(Days)
            column.zone = entry["zone"] and ZoneInfo(entry["zone"])
        kept[entry["name"]] = column
    return kept
