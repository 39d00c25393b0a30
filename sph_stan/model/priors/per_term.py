"""Check a prior's values, and line them up with the terms of a design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError, listing, suggestion
from sph_stan.support import arguments

PerTerm = float | Sequence[float] | Mapping[str, float] | np.ndarray


def columns_named(design: Design, name: str, what: str) -> list[int]:
    """Return the place of a column, or of all the columns of a formula term such as a factor."""
    members = (name,) if name in design.columns else design.term_columns.get(name)
    if members is None:
        known = [*design.columns, *design.term_columns]
        raise InputError(
            f"{what} names {name!r}, which is not among the slopes ({listing(known)})."
            f"{suggestion(name, known)}"
        )
    return [design.columns.index(member) for member in members]


def per_column(design: Design, value: Any, what: str) -> np.ndarray:
    """Return one number for each column, with NaN where the prior gives none."""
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
    """Return whether a prior's values include one for the intercept."""
    if isinstance(value, dict):
        return design.intercept and INTERCEPT in value
    return design.intercept and isinstance(value, tuple) and len(value) == len(design.terms)


def checked_values(name: str, value: Any, *, positive: bool) -> Any:
    """Check a prior's values, and return them as plain data, which can be saved.

    That is a float, a tuple of floats or a dict by term.
    """

    def number(item: Any) -> float:
        if positive:
            return arguments.positive(name, item)
        if arguments.is_number(item) and np.isfinite(item):
            return float(item)
        raise InputError(f"{name} must hold finite numbers; got {item!r}.")

    if value is None:
        return None
    if hasattr(value, "items"):
        if all(isinstance(term, str) for term, _ in value.items()):
            return {term: number(item) for term, item in value.items()}
        value = [item for _, item in value.items()]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(number(item) for item in value)
    return number(value)
