"""The model matrix that R sends, in which each wide factor is one column of codes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design import Design, Rows, from_arrays
from sph_stan.design.absorbing import with_absorbed
from sph_stan.design.censoring import read_record
from sph_stan.design.compact import Matrix, held_as
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.groupings import read_labels
from sph_stan.design.outcomes import shares_of
from sph_stan.design.panel import Panel
from sph_stan.design.panel_reading import read_panel
from sph_stan.design.responses import Bounds
from sph_stan.errors import InputError
from sph_stan.problem.standardise import refuse_rows
from sph_stan.tables.columns import Table
from sph_stan.tables.text_columns import check_fit_for_factor


def _dummies(rows: dict[str, Any]) -> tuple[int, ...]:
    """Return how many dummies each sent column stands for, or 0. An earlier sphstan sends none."""
    return tuple(map(int, rows.get("dummies", np.zeros(len(rows["columns"])))))


def _first_places(rows: dict[str, Any]) -> list[int]:
    """Return the place among the coefficients at which each sent column begins."""
    return np.cumsum([0, *np.maximum(_dummies(rows), 1)], dtype=int)[:-1].tolist()


def _compact_frame(rows: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    names = [rows["columns"][place] for place in _first_places(rows)]
    return pd.DataFrame(rows["x"], index, names, copy=False)


def as_sent(rows: dict[str, Any]) -> Matrix:
    return held_as(rows["x"], _dummies(rows))


def as_column(kind: str, values: Any, levels: list[str] | None = None) -> Any:
    """Convert a column from R, which sends NA as NaN, and as None in text."""
    if kind == "factor":
        return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels)
    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if kind == "time":
        return pd.to_datetime(values, unit="s")
    return values


def as_table(sent: dict[str, Any]) -> Table:
    """Read columns that R sent by name, less any that is NULL."""
    return Table(pd.DataFrame({name: as_column(**each) for name, each in sent.items() if each}))


def by_row(model: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    """Return the options that have a value for each row. An earlier sphstan sends none."""
    sent = dict(model.get("by_row") or {})
    found: dict[str, Any] = {
        name: pd.Series(as_column(**each), index) for name, each in sent.items()
    }
    if "lower" in found:
        found["censored"] = found.pop("lower"), found.pop("upper")
    return found


def censored_cells(cells: list[str | None]) -> dict[str, np.ndarray] | None:
    """Return the stated numbers and the bounds of cells such as "<0.3", if there are any."""
    table, record = read_record(Table(pd.DataFrame({"y": cells})), ["y"], None)
    if not isinstance(record.kind, Bounds):
        return None
    lower, upper = record.kind.ends(stated := table.vector("y", "y"))
    return {"stated": stated, "lower": lower, "upper": upper}


def looks_like_numbers(cells: list[str | None]) -> bool:
    """Return whether a Python formula would refuse to make a factor of this text."""
    try:
        with warnings.catch_warnings(action="ignore"):
            check_fit_for_factor(pd.Categorical(cells), "It", "")
    except InputError:
        return True
    return False


def panel_of(sent: dict[str, Any] | None) -> Panel | None:
    """Return the series and time of every row of R's data or new data, if it sent them."""
    if not sent:
        return None
    table = as_table(sent)
    series = ["series"] if sent["series"] else []
    return read_panel(table, series, "time" if sent["time"] else None) if table.positions else None


def _response(rows: dict[str, Any], index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if "failures" in rows:
        return pd.DataFrame({"successes": rows["y"], "failures": rows["failures"]}, index)
    values = as_column("factor", rows["y"], rows["outcomes"]) if "outcomes" in rows else rows["y"]
    return pd.Series(values, index, name=name)


def observed(design: Design, rows: dict[str, Any]) -> np.ndarray:
    """Return the response of every row that R sent, on the scale of its mean."""
    if "failures" in rows:
        return shares_of(rows["y"], rows["failures"])[0]
    if "outcomes" in rows:
        return 1.0 * (as_column("factor", rows["y"], rows["outcomes"]) == design.outcomes[1])
    is_outcome = [rows["y"] == float(label) for label in design.outcomes]
    return np.select(is_outcome, [0.0, 1.0], rows["y"]) if is_outcome else rows["y"]


def design_of(
    rows: dict[str, Any], index: pd.Index, model: dict[str, Any], family: str | None
) -> Design:
    y = _response(rows, index, model["response"])
    vectors = {"weights": rows["weights"], "offset": rows["offset"], "family": family}
    vectors |= by_row(model, index)
    design = from_arrays(
        _compact_frame(rows, index), y, intercept=model["intercept"], missing="raise", **vectors
    )
    design = replace(design, response=model["response"])
    if not any(_dummies(rows)):
        return design
    # New rows may come with every dummy, so the encoder is that of a table which has them all.
    whole = from_arrays(
        pd.DataFrame(0.0, range(2), rows["columns"]),
        np.arange(2.0),
        offset=None if design.offset is None else np.zeros(2),
    )
    x = held_as(design.x, _dummies(rows))
    return replace(design, x=x, columns=whole.columns, encoder=whole.encoder)


def absorbing(design: Design, rows: dict[str, Any], model: dict[str, Any]) -> Design:
    """Give the design any absorbed factors, whose labels R sends for each of its rows."""
    if not model.get("absorb"):
        return design
    table = as_table(rows["absorbed"])
    labels = {name: read_labels(table, name)[design.positions] for name in table.positions}
    for name, column in labels.items():
        refuse_rows(design, column.codes < 0, f"{name!r} is missing")
    return with_absorbed(design, labels, tuple(map(tuple, model["absorb"])))


def new_rows(design: Design, rows: dict[str, Any], index: pd.Index, **options: Any) -> Rows:
    encoder = design.encoder
    assert isinstance(encoder, TableEncoder)
    if design.absorbed:
        frame = pd.DataFrame(np.asarray(as_sent(rows)), index, rows["columns"])
        encoded = replace(encoder, absorbed=()).encode(frame, **options)
        return replace(encoded, absorbed=encoder.absorbed_codes(as_table(rows["absorbed"])))
    if any(_dummies(rows)):
        encoder = replace(encoder, terms=tuple(encoder.terms[j] for j in _first_places(rows)))
    encoded = encoder.encode(_compact_frame(rows, index), **options)
    return replace(encoded, x=held_as(encoded.x, _dummies(rows)))
