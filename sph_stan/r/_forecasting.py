"""Lags and forecasts for R, which builds the design of the periods to come itself."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design import Rows
from sph_stan.design.compact import held_as, held_form, plain_part
from sph_stan.design.forecast_rows import (
    FormulaFuture,
    Future,
    from_last_response,
    response_node,
)
from sph_stan.design.future import Periods, default_steps
from sph_stan.design.history import History
from sph_stan.design.lagged import require_spacing, rows_in_time
from sph_stan.design.panel import Panel
from sph_stan.design.panel_reading import read_panel
from sph_stan.design.paths import present_columns
from sph_stan.design.time_grid import grid_from_json, grid_to_json
from sph_stan.errors import InputError
from sph_stan.formula.lags import as_columns
from sph_stan.formula.syntax import Node, parse
from sph_stan.r._matrix import as_table, panel_of
from sph_stan.r._prediction import as_index, encode
from sph_stan.reports import forecast_data
from sph_stan.reports.analysis import Analysis
from sph_stan.tables.columns import Column, Table


def _placed(count: float, sent: dict[str, Any] | None) -> tuple[Panel, pd.Index]:
    """Return the series and times of `count` rows, by default one series in order, and an index."""
    index = pd.RangeIndex(1, int(count) + 1)
    panel = panel_of(sent) or read_panel(Table(pd.DataFrame(index=index)), [], None)
    if panel.series.size != count:
        raise InputError(
            f"A lagged column has {count:g} values, but series or time has {panel.series.size}."
        )
    return panel, index


def rows_before(
    count: float, steps: float, panel: dict[str, Any] | None, grid: str | None
) -> dict[str, Any]:
    """Return the row that each one's lag comes from. `grid` is the fit's, if the rows are new."""
    placed, index = _placed(count, panel)
    if grid and (known := grid_from_json(json.loads(grid))) and known.reads(placed.clock):
        placed = replace(placed, known_grid=known)
        require_spacing(placed, None, "a lag")
    rows = rows_in_time(placed, index, False).rows_before(np.arange(len(index)), int(steps))
    return {
        "rows": np.where(rows < 0, np.nan, rows + 1),
        "grid": grid or json.dumps(grid_to_json(placed.grid)),
    }


def history_of(model: dict[str, Any]) -> History | None:
    """Return the columns that the formula's lags read. An earlier sphstan sends none."""
    if not (sent := model.get("history")):
        return None
    table = as_table(sent["columns"])
    columns = table.read(list(table.positions))
    return replace(rows_in_time(*_placed(sent["count"], model["panel"]), False), columns=columns)


class _MatrixFuture(Future):
    """The periods to come, from a model matrix that R built.

    R sends the rows with 1 for each variable that has a lag, and those variables as text. A column
    of a model matrix is the product of its variables, which its name lists.
    """

    def __init__(self, fit: Analysis, sent: dict[str, Any]) -> None:
        periods, history = _periods(fit, sent), fit.posterior.design.history
        self.texts = {as_columns(parse(text), ()): text for text in sent["lagged"] or ()}
        self.at_one = encode(fit, sent["rows"], None)
        response = response_node(periods.design.response, history)
        unknown = (
            present_columns(response) - present_columns(*self.texts) - set(sent["known"] or ())
        )
        table = as_table(sent["columns"] or {})
        columns = table.read(list(table.positions.keys() - unknown))
        super().__init__(periods, history, [*map(_without_offset, self.texts)], unknown, columns)

    def rows(self, which: np.ndarray, lags: Mapping[Node, Column]) -> Rows:
        assert self.at_one
        rows, design = self.at_one[which], self.periods.design
        values = {
            text: np.asarray(lags[_without_offset(node)]) for node, text in self.texts.items()
        }

        def scaled(matrix: np.ndarray, names: Any) -> np.ndarray:
            factors = [
                np.prod([v for text, v in values.items() if f":{text}:" in f":{name}:"], axis=0)
                for name in names
            ]
            return np.column_stack([matrix[:, :0], *map(np.multiply, matrix.T, factors)])

        (x, dummies), (plain, places) = held_form(rows.x), plain_part(rows.x)
        x = x.copy()
        x[:, np.equal(dummies, 0)] = scaled(plain, [design.columns[j] for j in places])
        offsets = (v - 1 for text, v in values.items() if text.startswith("offset("))
        memberships = {
            g.name: replace(own, columns=scaled(own.columns, g.terms))
            for g, own in zip(design.groupings, rows.memberships.values(), strict=True)
        }
        return replace(
            rows,
            x=held_as(x, dummies),
            index=self.labels[which],
            offset=None if rows.offset is None else rows.offset + sum(offsets),
            scale_x=None if rows.scale_x is None else scaled(rows.scale_x, design.scale_columns),
            memberships=memberships,
        )

    @cached_property
    def labels(self) -> pd.Index:
        return self.periods.labels(None, None)


def _without_offset(node: Node) -> Node:
    return node.args[0] if (node.kind, node.text) == ("call", "offset") else node


def _periods(fit: Analysis, sent: dict[str, Any]) -> Periods:
    """Return the periods to forecast, matched to any new rows that R sent."""
    design, new = fit.posterior.design, sent.get("new")
    index, panel = (as_index(new["labels"]), panel_of(new["panel"])) if new else (None, None)
    found = fit.periods(int(sent["steps"] or default_steps(index, panel)))
    if design.history:
        response = response_node(design.response, design.history)
        found = from_last_response(found, design.history, response)
    return found if index is None else found.matched(index, panel)


def _described(periods: Periods) -> dict[str, Any]:
    times, several = periods.times, periods.of.are_named
    dated = isinstance(times, pd.DatetimeIndex)
    return {
        "given": None if periods.given is None else periods.given + 1,
        "series": np.repeat([*map(str, periods.series)], periods.steps).tolist()
        if several
        else None,
        "times": times.as_unit("us").asi8 / 1e6 if dated else times.to_numpy(dtype=float),
        "dated": dated,
    }


def periods(fit: Analysis, future: dict[str, Any]) -> dict[str, Any]:
    """Describe the periods to forecast, so that R can build their rows."""
    return _described(_periods(fit, future))


def _future(fit: Analysis, sent: dict[str, Any]) -> Future:
    """Return the periods' rows from R's model matrix or, for a Python fit, from its formula."""
    if "rows" in sent:
        return _MatrixFuture(fit, sent)
    steps = sent["steps"] and int(sent["steps"])
    return fit.future(steps, sent["table"] and as_table(sent["table"]).frame)


def forecast(
    fit: Analysis, future: dict[str, Any], level: float, original_scale: bool
) -> dict[str, Any]:
    found = _future(fit, future)
    described = _described(found.periods)
    if isinstance(found, FormulaFuture) and found.periods.design.panel:
        *series, time = found.labels.names
        described |= {"series_name": series, "time_name": time or "time"}
    return {"values": fit.forecast(found, [level], original_scale), "periods": described}


def fan(
    fit: Analysis, future: dict[str, Any], terms: list[str] | None, original_scale: bool
) -> dict[str, Any]:
    return forecast_data.fan(fit, _future(fit, future), terms, original_scale)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "rows_before": rows_before,
    "periods": periods,
    "forecast": forecast,
    "fan": fan,
}
