"""A design's panel and the history behind its lags, as arrays and JSON."""

from dataclasses import replace
from typing import Any

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.history import History
from sph_stan.design.panel import Panel
from sph_stan.design.time_grid import DAY, TimeGrid, exact_grid, grid_from_json, grid_to_json
from sph_stan.posterior.saved_variables import kept_arrays, kept_description, read_kept


def time_arrays(design: Design) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    if panel := design.panel:
        arrays |= {f"panel_{name}": getattr(panel, name) for name in ("series", "stamps", "ends")}
    if history := design.history:
        arrays |= {"history_series": history.series, "history_times": history.times}
        arrays |= kept_arrays(history.columns, "history")
    return arrays


def time_description(design: Design) -> dict[str, Any]:
    panel, history = design.panel, design.history
    return {
        "panel": panel
        and {"keys": panel.keys, "clock": panel.clock, "grid": grid_to_json(panel.known_grid)},
        "history": history and kept_description(history.columns),
    }


def read_panel(state: dict[str, Any] | None, arrays: dict[str, np.ndarray]) -> Panel | None:
    if state is None:
        return None
    keys = map(tuple, state["keys"]) if "keys" in state else zip(state["labels"])
    series, stamps, ends = (arrays[f"panel_{name}"] for name in ("series", "stamps", "ends"))
    panel = Panel(tuple(keys), series, stamps, state["clock"], ends)
    grid = grid_from_json(state["grid"]) if "grid" in state else _grid_of_format_3(panel)
    return replace(panel, known_grid=grid)


def _grid_of_format_3(panel: Panel) -> TimeGrid:
    """Return the grid on which such a fit was sampled. It read no number as a date."""
    if panel.clock == "order":
        return TimeGrid("row", 1.0)
    dates, unit = np.unique(panel.stamps), "second"
    if panel.clock == "numbers":
        unit = "number"
    elif np.diff(TimeGrid("month", 1.0).ticks(dates)).all():
        unit = "month"
    elif not (dates % DAY).any() and np.isfinite(TimeGrid("working day", 1.0).ticks(dates)).all():
        unit = "working day"
    return exact_grid(TimeGrid(unit, 1.0), panel.series, panel.stamps)


def read_history(
    state: list[dict[str, Any]] | None, arrays: dict[str, np.ndarray]
) -> History | None:
    columns = read_kept(state, arrays, "history")
    if columns is None:
        return None
    return History(arrays["history_series"], arrays["history_times"], columns)
