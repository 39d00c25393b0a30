"""The columns that lag() and diff() stand for. They cross neither a gap nor a series."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.design.history import History, take
from sph_stan.design.panel import Panel
from sph_stan.design.timeline import grid_places
from sph_stan.errors import Finding, InputError, listing, raise_findings
from sph_stan.formula.evaluate import Evaluator
from sph_stan.formula.lags import is_lagged, read_call
from sph_stan.formula.scope import resolve
from sph_stan.formula.syntax import names_in
from sph_stan.tables.columns import Table, as_numbers, name_rows

_SAME_SPACING = 1.2  # a ratio, which allows for months of unequal length


def lagged_names(names: Iterable[str], table: Table) -> list[str]:
    """Return the names that are calls of lag() or diff(), and not yet columns of the table."""
    return [name for name in names if is_lagged(name) and name not in table.positions]


def columns_behind(name: str) -> list[str]:
    """Return the columns that a lagged name is computed from, or else the name itself."""
    if not is_lagged(name):
        return [name]
    return [column for inner in names_in(read_call(name)[1]) for column in columns_behind(inner)]


def require_spacing(panel: Panel, fitted: float | None, name: str) -> None:
    """Refuse new rows of which no two are a step apart.

    `fitted` is the least distance between two stamps, which an older fit has in place of a grid.
    """
    placed = panel[~panel.missing]
    ranked = np.lexsort((placed.stamps, placed.series))
    values, step = (placed.times, 1) if panel.known_grid else (placed.stamps, fitted)
    rises = np.diff(values[ranked])[np.diff(placed.series[ranked]) == 0]
    if (
        rises.any()
        and step
        and not 1 / _SAME_SPACING < rises[rises > 0].min() / step < _SAME_SPACING
    ):
        raise InputError(
            f"The new rows are not one step of the fit's time apart, so {name} cannot be found "
            f"among them. Add the rows before them, or a column named {name!r}."
        )


def rows_in_time(panel: Panel, index: pd.Index, by_index: bool) -> History:
    """Return the series and time of every row, and refuse two rows of a series at one time.

    With `by_index`, numeric row labels show the gaps of one series, as they do for `ar`.
    """
    placed, times = ~panel.missing, np.zeros(len(index), dtype=np.int64)
    own = panel[placed]
    own.require_one_row_a_time(index[placed])
    times[placed] = grid_places(index) if by_index and panel.clock == "order" else own.times
    return History(np.where(placed, panel.series, -1), times)


def with_lagged(table: Table, names: Iterable[str], history: History) -> Table:
    """Return the table with a column for each of the lagged names that it lacks."""
    for name in lagged_names(names, table):
        function, inner, steps = read_call(name)
        table = with_lagged(table, names_in(inner), history)
        scope = resolve([inner], table, {})
        columns = table.read(scope.columns_in(inner))
        values = Evaluator(columns, scope, training=True).variable(inner)
        if scope.learned or np.ndim(values) != 1:
            raise InputError(f"Cannot compute {name}. Put the lag inside, as in scale(lag(x)).")
        if function == "diff":
            values = as_numbers(values, f"The argument of {name}")
        earlier = take(values, history.rows_before(np.arange(len(values)), steps))
        frame, notes, text = table.frame.copy(deep=False), table.notes, table.text
        frame[name] = earlier if function == "lag" else np.asarray(values) - earlier
        table = Table(frame)
        table.notes, table.text = notes, text
        if inner.kind == "name" and inner.text in text:
            text.add(name)  # so that it is checked as that column would be
    return table


def warn_of_unknown_lags(table: Table, needed: Iterable[str], names: Collection[str]) -> None:
    """Say which new rows can have no prediction, for want of one of the lags in `names`."""
    unknown = {name: table.frame[name].isna().to_numpy() for name in needed if name in names}
    if lacking := [name for name, rows in unknown.items() if rows.any()]:
        rows = np.any(list(unknown.values()), axis=0)
        problem = (
            f"The new rows do not give {listing(lacking)} for {name_rows(table.index, rows)}, so "
            "the prediction there is NaN."
        )
        forecast = Words("forecast()", command="sph-stan fit with --forecast STEPS")
        advice = "Add the rows before them, or use " + forecast + ", which carries lags forward."
        labels = tuple(table.index[rows])
        raise_findings([Finding("unknown_lag", problem, advice, labels, tuple(lacking))])
