"""Line a prior's values up with the terms of a design."""

from typing import Any

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError, listing, suggestion


def columns_named(design: Design, name: str, what: str) -> list[int]:
    """The place of a column, or of all the columns of a formula term such as a factor."""
    members = (name,) if name in design.columns else design.groups.get(name)
    if members is None:
        known = [*design.columns, *design.groups]
        raise InputError(
            f"{what} names {name!r}, which is not among the slopes ({listing(known)})."
            f"{suggestion(name, known)}"
        )
    return [design.columns.index(member) for member in members]


def per_column(design: Design, value: Any, what: str) -> np.ndarray:
    """One number a column, with NaN where the prior gives none."""
    p = len(design.columns)
    if isinstance(value, tuple):
        if len(value) != p:
            raise InputError(
                f"{what} has {len(value)} values, but there are {p} terms to match: "
                f"{listing(design.columns)}."
            )
        return np.array(value, dtype=float)
    values = np.full(p, value if isinstance(value, float) else np.nan)
    if isinstance(value, dict):
        for name, number in value.items():
            values[columns_named(design, name, what)] = number
    return values


def covers_intercept(design: Design, value: Any) -> bool:
    if isinstance(value, dict):
        return design.intercept and INTERCEPT in value
    return design.intercept and isinstance(value, tuple) and len(value) == len(design.terms)
