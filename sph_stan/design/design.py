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

    def __post_init__(self) -> None:
        # Rounding depends on the memory layout, and equal data must give equal draws.
        object.__setattr__(self, "x", np.asfortranarray(self.x))

    @property
    def terms(self) -> list[str]:
        return [INTERCEPT, *self.columns] if self.intercept else list(self.columns)

    @property
    def rows(self) -> Rows:
        return Rows(self.x, self.index, self.offset, self.weights)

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
        )
