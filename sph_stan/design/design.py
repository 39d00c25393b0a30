"""The numbers that a table and a formula come down to."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Rows:
    """Rows to predict. A row with a missing value stays in place, holding NaN."""

    x: np.ndarray  # (m, p), without the intercept
    index: pd.Index
    offset: np.ndarray | None = None
    weights: np.ndarray | None = None
    scale_x: np.ndarray | None = None  # the columns of a scale formula, if the rows have them


class Encoder(Protocol):
    """Turns new data into the training columns, with the training transforms."""

    @property
    def formula(self) -> str | None:
        """The formula as the user typed it, or None for a fit from arrays."""

    def encode(self, new: Any, *, offset: Any = None, weights: Any = None) -> Rows:
        """`offset` and `weights` (column names or arrays) replace those of the training call."""


@dataclass(frozen=True)
class Design:
    """The complete rows of a regression, in the user's units."""

    x: np.ndarray  # (n, p) float64, without the intercept
    y: np.ndarray  # (n,), with the offset still in it
    columns: tuple[str, ...]  # the p unique names of x
    intercept: bool
    response: str
    weights: np.ndarray | None  # (n,), positive
    offset: np.ndarray | None  # (n,)
    index: pd.Index  # the user's labels of these rows
    positions: np.ndarray  # (n,) their places in the user's table, so that gaps show
    n_missing: int  # rows dropped for a missing value
    n_unweighted: int  # rows dropped for a weight of zero
    encoder: Encoder
    # Formula terms that span columns under other names, such as a factor or a spline.
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # The numeric variables behind x, before products and bases. None when x itself will serve.
    variables: np.ndarray | None = None
    scale_x: np.ndarray | None = None  # (n, q) the columns of a scale formula
    scale_columns: tuple[str, ...] = ()
    # Whole-number codes, -1 where missing, of the table's columns that could define clusters.
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    n_removed: int = 0  # rows left out by a refit

    def __post_init__(self) -> None:
        # Rounding depends on the memory layout, and equal data must give equal draws.
        object.__setattr__(self, "x", np.asfortranarray(self.x))

    @property
    def terms(self) -> list[str]:
        return [INTERCEPT, *self.columns] if self.intercept else list(self.columns)

    @property
    def rows(self) -> Rows:
        return Rows(self.x, self.index, self.offset, self.weights, self.scale_x)

    @property
    def table_rows(self) -> int:
        return self.y.size + self.n_missing + self.n_unweighted + self.n_removed

    @property
    def measured(self) -> np.ndarray:
        """What leverage is measured on."""
        return self.x if self.variables is None else self.variables

    @property
    def net_response(self) -> np.ndarray:
        return self.y if self.offset is None else self.y - self.offset

    def columns_by_term(self) -> dict[str, list[int]]:
        term_of = {column: term for term, columns in self.groups.items() for column in columns}
        places: dict[str, list[int]] = {}
        for place, column in enumerate(self.columns):
            places.setdefault(term_of.get(column, column), []).append(place)
        return places

    def subset(self, keep: np.ndarray) -> "Design":
        """The rows where the boolean `keep` holds."""
        return replace(
            self,
            x=self.x[keep],
            y=self.y[keep],
            weights=None if self.weights is None else self.weights[keep],
            offset=None if self.offset is None else self.offset[keep],
            index=self.index[keep],
            positions=self.positions[keep],
            variables=None if self.variables is None else self.variables[keep],
            scale_x=None if self.scale_x is None else self.scale_x[keep],
            labels={name: codes[keep] for name, codes in self.labels.items()},
            n_removed=self.n_removed + int(np.sum(~keep)),
        )
