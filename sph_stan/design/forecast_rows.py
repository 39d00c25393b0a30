"""The design of the periods to come, whose lags of the response differ from path to path."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.design.design import Rows
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.future import Periods
from sph_stan.design.history import History
from sph_stan.design.paths import Paths, columns_under, present_columns
from sph_stan.errors import InputError, listing
from sph_stan.formula.lags import as_columns, is_lagged
from sph_stan.formula.syntax import Node, label, names_in, parse
from sph_stan.tables.columns import Column, Table, is_missing


def response_node(response: str, history: History | None) -> Node:
    """Read a design's response, which is a column's name unless the formula says otherwise."""
    try:
        named = history is None or response in history.columns
        return Node("name", response) if named else as_columns(parse(response), ())
    except InputError:
        return Node("name", response)


def from_last_response(periods: Periods, history: History, response: Node) -> Periods:
    """Start after each series' last known response, whose row may have lacked only a lag."""
    needed = present_columns(response)
    if not needed <= history.columns.keys():
        return periods
    known = (history.series >= 0) & ~np.any([is_missing(history.columns[n]) for n in needed], 0)
    latest = np.zeros(history.series.max() + 1, dtype=np.int64)
    np.maximum.at(latest, history.series[known], history.times[known])
    rows = periods.design.positions[periods.last]
    return replace(periods, skipped=(latest[history.series[rows]] - history.times[rows]).clip(0))


class Future(ABC):
    """Some periods to come, and how to make their rows."""

    def __init__(
        self,
        periods: Periods,
        history: History | None,
        lagged: list[Node],
        unknown: Collection[str],
        columns: Mapping[str, Column],
    ) -> None:
        """Store the periods, and what their lags are computed from.

        `lagged` has the expressions whose values `rows` needs. `columns` are those that they draw
        on in these periods, but for the `unknown` ones, which the response determines.
        """
        self.periods, self.history, self.lagged = periods, history, lagged
        self.unknown, self.columns = unknown, columns
        self.response = response_node(periods.design.response, history)

    @property
    def feeds_back(self) -> bool:
        """Whether a row's predictors depend on the responses before it."""
        return bool(columns_under(*self.lagged) & set(self.unknown))

    @property
    def is_differenced(self) -> bool:
        return any(map(is_lagged, names_in(self.response)))

    def paths(self, series: slice, count: int) -> Paths:
        """Start `count` paths for each of some series."""
        assert self.history
        periods, steps = self.periods.only(series), self.periods.steps
        origins = self.history.rows_before(periods.design.positions[periods.last], -periods.skipped)
        rows = np.arange(len(self.periods)).reshape(-1, steps)[series].ravel()
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Paths(self.history, origins, columns, self.unknown, count)

    @abstractmethod
    def rows(self, which: np.ndarray, lags: Mapping[Node, Column]) -> Rows:
        """Return some of the periods' rows, which may repeat, with these values of `lagged`."""

    @property
    @abstractmethod
    def labels(self) -> pd.Index: ...


class FormulaFuture(Future):
    """The periods to come of a fit that was made in Python, from a table of their predictors."""

    def __init__(self, periods: Periods, new: Any) -> None:
        design, encoder = periods.design, periods.design.encoder
        assert isinstance(encoder, TableEncoder)
        self.encoder, history = encoder, design.history
        nodes = [*encoder.line_nodes, *encoder.scale_nodes]
        names = [name for name in names_in(*nodes) if encoder.formula and is_lagged(name)]
        if history is None and encoder.spacing is not None:
            raise InputError(
                "This fit was saved by an earlier release, and lacks the last values of what its "
                "formula lags. Fit it again to forecast."
            )
        response = response_node(design.response, history)
        unknown = present_columns(response) - present_columns(*nodes)
        if history:
            periods = from_last_response(periods, history, response)
            # Any other lag() is a column of the data under that name, and the new data have it too.
            names = [n for n in names if columns_under(Node("name", n)) & history.columns.keys()]
        if columns_under(*encoder.scale_nodes) & unknown and periods.steps > 1:
            raise InputError(
                "A forecast of several steps does not work with a lag of the response in scale."
            )
        self.periods, self.frame = self._described(periods, new)
        table, lagged = Table(self.frame), [Node("name", name) for name in names if history]
        needed = {*encoder.scope.columns_in(*nodes), *(n for g in encoder.groupings for n in g.by)}
        if absent := sorted(needed - table.positions.keys() - set(map(label, lagged))):
            raise InputError(
                f"The forecast needs {listing(absent)} in the periods to come. Give "
                f"{'them' if absent[1:] else 'it'} in "
                + Words("the new data", command="--new FILE")
                + ", with a row for each period."
            )
        given = history.columns.keys() & table.positions.keys() - unknown if history else ()
        super().__init__(self.periods, history, lagged, unknown, table.read(list(given)))

    def _described(self, periods: Periods, new: Any) -> tuple[Periods, pd.DataFrame]:
        """Return the periods that `new` covers, with its rows for them, their series and time."""
        encoder, frame = self.encoder, pd.DataFrame(index=range(len(periods)))
        if new is not None:
            table = encoder.table(new)
            periods = periods.matched(table.index, encoder.panel(table))
            frame = table.frame.iloc[periods.given].reset_index(drop=True)
        keys = [periods.of.keys[code] for code in periods.codes]
        for name, labels in zip(encoder.series or (), zip(*keys, strict=True), strict=False):
            if name not in frame:
                frame[name] = pd.Index(labels).repeat(periods.steps)
        if encoder.time and encoder.time not in frame:
            frame[encoder.time] = periods.times
        return periods, frame

    def rows(self, which: np.ndarray, lags: Mapping[Node, Column]) -> Rows:
        frame = self.frame.iloc[which].set_axis(self.labels[which])
        frame = frame.assign(**{label(node): values for node, values in lags.items()})
        # The periods have their places already, so their times need not be read again.
        return replace(self.encoder, series=None).encode(frame)

    @cached_property
    def labels(self) -> pd.Index:
        return self.periods.labels(":".join(self.encoder.series or ()) or None, self.encoder.time)
