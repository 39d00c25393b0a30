"""Predict for rows that R sends: a model matrix, or for a fit made in Python a data frame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan import checks
from sph_stan.design import Rows
from sph_stan.errors import InputError, raise_findings
from sph_stan.r._groups import memberships
from sph_stan.r._matrix import as_column, new_rows, panel_of
from sph_stan.reports.analysis import Analysis


def as_index(labels: np.ndarray | list[str]) -> pd.Index:
    """Return R's row names as an index. Whole numbers stay so, as they can place rows in time."""
    return pd.Index(labels.astype(np.int64) if isinstance(labels, np.ndarray) else labels)


def encode(fit: Analysis, rows: dict[str, Any] | None, groups: list[str] | None) -> Rows | None:
    """Encode the rows that R sent. None stands for the fit's own rows, or for all the groupings."""
    design = fit.posterior.design
    if rows is None:
        return None if groups is None or not design.groupings else design.rows.in_groups(groups)
    index = as_index(rows["labels"])
    options = {"offset": rows["offset"], "weights": rows["weights"], "groups": groups}
    if "table" in rows:
        columns = {name: as_column(**sent) for name, sent in rows["table"].items()}
        encoded = design.encoder.encode(pd.DataFrame(columns, index), **options)
    else:
        encoded = new_rows(design, rows, index, **options)
    if rows.get("scale_x") is not None:
        encoded = replace(encoded, scale_x=rows["scale_x"])
    if "table" not in rows:
        encoded = replace(encoded, memberships=memberships(design.groupings, rows))
        encoded = replace(encoded, panel=panel_of(rows.get("panel")))
    return encoded if groups is None else encoded.in_groups(groups)


def predict(
    fit: Analysis,
    rows: dict[str, Any] | None,
    level: float,
    kind: str | None,
    forecast: bool | None,
    groups: list[str] | None = None,
    new_levels: bool = True,
    original_scale: bool = False,
) -> np.ndarray:
    """Return (row, 4): the mean, the interval and the sd of the mean.

    If `kind` is None, only the first column is needed, and the others may be left out. "line" asks
    for that column on the scale of the link.
    """
    design, encoded = fit.posterior.design, encode(fit, rows, groups)
    for grouping in () if new_levels or encoded is None else design.groupings:
        own = encoded and encoded.memberships.get(grouping.name)
        if own and (own.codes >= len(grouping.levels)).any():
            raise InputError(
                f"newdata has a new level of {grouping.name!r}, which was not allowed."
            )
    if kind == "line":
        raise_findings(checks.of_prediction(fit.posterior, encoded or design.rows, "link", None))
        return fit.posterior.line.mean(encoded or design.rows)[:, None]
    if kind is None and not original_scale:
        return fit.predict_mean(encoded or design.rows, forecast)[:, None]
    values = fit.predict(encoded, level, kind or "mean", forecast, original_scale)
    values[:, 3] **= 0.5
    return values
