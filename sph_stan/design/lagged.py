"""The columns that lag() and diff() stand for. They cross neither a gap nor a series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sph_stan.design.panel import Panel
from sph_stan.design.timeline import grid_places
from sph_stan.errors import InputError
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.lags import is_lagged, read_call
from sph_stan.formula.scope import resolve
from sph_stan.formula.syntax import names_in
from sph_stan.tables.columns import Table, as_numbers

_SAME_SPACING = 1.2  # a ratio, which allows for months of unequal length


def lagged_names(names: Iterable[str], table: Table) -> list[str]:
    return [name for name in names if is_lagged(name) and name not in table.positions]


def columns_behind(name: str) -> list[str]:
    if not is_lagged(name):
        return [name]
    return [column for inner in names_in(read_call(name)[1]) for column in columns_behind(inner)]


def spacing_of(panel: Panel) -> float | None:
    """The least time between two rows of a series."""
    placed = panel[~panel.missing]
    ranked = np.lexsort((placed.stamps, placed.series))
    rises = np.diff(placed.stamps[ranked])[np.diff(placed.series[ranked]) == 0]
    return float(rises.min()) if rises.size else None


def require_spacing(panel: Panel, fitted: float | None, name: str) -> None:
    found = spacing_of(panel)
    if found and fitted and not 1 / _SAME_SPACING < found / fitted < _SAME_SPACING:
        raise InputError(
            f"The new rows are not one step of the fit's time apart, so {name} cannot be found "
            f"among them. Add the rows before them, or a column named {name!r}."
        )


def with_lagged(table: Table, names: Iterable[str], panel: Panel, by_index: bool) -> Table:
    """`by_index` lets whole-number labels show the gaps of one series, as they do for `ar`."""
    placed = np.flatnonzero(~panel.missing)
    own = panel[placed]
    own.require_one_row_a_time(table.index[placed])
    times = grid_places(table.index) if by_index and panel.clock == "order" else own.times
    places = pd.MultiIndex.from_arrays([own.series, times])
    for name in lagged_names(names, table):
        function, inner, steps = read_call(name)
        table = with_lagged(table, names_in(inner), panel, by_index)
        scope = resolve([inner], table, {})
        columns = table.read(scope.columns_in(inner))
        values = Evaluator(columns, scope, training=True).variable(inner)
        if scope.learned or np.ndim(values) != 1:
            raise InputError(f"Cannot compute {name}. Put the lag inside, as in scale(lag(x)).")
        before = np.full(len(table.index), -1)
        found = places.get_indexer(pd.MultiIndex.from_arrays([own.series, times - steps]))
        before[placed] = np.where(found < 0, -1, placed[found])
        if function == "lag" and isinstance(values, pd.Categorical):
            column = values.take(before, allow_fill=True)
        else:
            numbers = np.asarray(as_numbers(values, f"The argument of {name}"))
            earlier = np.append(numbers, np.nan)[before]
            column = earlier if function == "lag" else numbers - earlier
        frame, notes = table.frame.copy(deep=False), table.notes
        frame[name] = column
        table = Table(frame)
        table.notes = notes
    return table
