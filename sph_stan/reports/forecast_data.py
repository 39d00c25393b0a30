"""The numbers behind the picture of each series with its forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sph_stan.design.forecast_rows import Future
from sph_stan.design.paths import present_columns
from sph_stan.errors import InputError, suggestion
from sph_stan.inference.inverse import inverse_of
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers

_MOST_SERIES = 12
_INNER, _OUTER = 0.8, 0.95
_PAST_A_STEP, _LEAST_PAST = 8, 100  # how many of a series' last rows are drawn


def _response(future: Future, original_scale: bool) -> tuple[str, np.ndarray]:
    """Return the name and the values of what is forecast."""
    design, history = future.periods.design, future.history
    if not original_scale:
        return design.response, design.y
    names = sorted(present_columns(future.response))
    if not future.is_differenced:
        name = names[0] if len(names) == 1 else f"{design.response}, undone"
        return name, inverse_of(design)(design.y)
    if len(names) != 1 or history is None:
        raise InputError(f"The plot cannot undo {design.response!r}. Leave out original_scale.")
    return names[0], np.asarray(history.columns[names[0]])[design.positions]


def _on_the_axis(future: Future) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the times of the fit's rows and of the periods, and whether they are in seconds."""
    design, later = future.periods.design, future.periods.times
    if (timed := future.periods.of.timed) is None:
        return 1.0 * design.positions, later.to_numpy(dtype=float), False
    if isinstance(later, pd.DatetimeIndex):
        return timed.stamps, later.as_unit("us").asi8 / 1e6, True
    if notation := timed.grid.notation:
        return notation.seconds(timed.stamps), notation.seconds(later.to_numpy(dtype=float)), True
    return timed.stamps, later.to_numpy(dtype=float), False


def _chosen(names: list[str], terms: Sequence[str] | None) -> list[int]:
    """Return the places of the series that `terms` names, or else of the first few."""
    if terms is None:
        return list(range(min(len(names), _MOST_SERIES)))
    wanted = [str(each) for each in ([terms] if np.ndim(terms) == 0 else terms)]
    for name in wanted:
        if name not in names:
            raise InputError(f"The forecast has no series {name!r}.{suggestion(name, names)}")
    if not wanted:
        raise InputError("terms is empty. Name at least one series, or leave it out.")
    return [names.index(name) for name in wanted]


def fan(
    fit: Analysis, future: Future, terms: Sequence[str] | None, original_scale: bool
) -> Numbers:
    """Return the recent past and the forecast bands of each series that `terms` names."""
    posterior, periods = fit.posterior, future.periods
    names = [str(each) for each in periods.series]
    chosen = _chosen(names, terms)
    values = fit.forecast(future, [_OUTER, _INNER], original_scale).reshape(len(names), -1, 5)
    (name, response), (past, later, dated) = _response(future, original_scale), _on_the_axis(future)
    panels = {}
    for place in chosen:
        rows = np.flatnonzero(periods.of.codes == periods.codes[place])
        rows = rows[np.argsort(past[rows])][-max(_LEAST_PAST, _PAST_A_STEP * periods.steps) :]
        panels[str(place)] = {
            "title": names[place],
            "past": past[rows],
            "response": response[rows],
            "flagged": posterior.residuals.left_out[rows],
            "later": later.reshape(len(names), -1)[place],
            "mean": values[place, :, 0],
            "outer": values[place, :, 1:3],
            "inner": values[place, :, 3:],
        }
    some = f" ({len(chosen)} of {len(names):,} series)" * (len(chosen) < len(names))
    title = f"Forecast with {_INNER:.0%} and {_OUTER:.0%} intervals{some}"
    return {"panels": panels, "dated": dated, "response": name, "title": title}
