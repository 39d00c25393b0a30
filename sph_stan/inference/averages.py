"""Weighted sums of predictions, as vectors that can be added up before they are described."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.design.compact import as_operator
from sph_stan.design.design import Rows
from sph_stan.inference.laws import DrawnLaw, SandwichLaw
from sph_stan.inference.original_scale import OriginalScale
from sph_stan.inference.summary import describe_with_signs
from sph_stan.posterior.record import Posterior


@dataclass(frozen=True)
class LineAverages:
    """Averages of the line, each held as a weight for each coefficient and then a constant."""

    posterior: Posterior
    law: DrawnLaw | SandwichLaw

    @property
    def size(self) -> int:
        return self.posterior.mean.size + 1

    def total(self, weights: np.ndarray, rows: Rows, less: Rows | None) -> np.ndarray:
        """Return the weighted sum of the predictions for `rows`, minus those for `less`.

        Rows are subtracted before they are weighted, since a slope's weights are huge.
        """
        x = as_operator(rows.x)
        offset = np.zeros(weights.size) if rows.offset is None else rows.offset
        if less is not None:
            x, offset = (
                x - as_operator(less.x),
                offset - (0.0 if less.offset is None else less.offset),
            )
        first = [weights.sum() * (less is None)] * self.posterior.design.intercept
        return np.concatenate([first, weights @ x, [weights @ offset]])

    @property
    def describe(self) -> Callable[[np.ndarray, float, pd.Index], pd.DataFrame]:
        return self.law.describe


@dataclass(frozen=True)
class OriginalAverages:
    """Averages on the response's original scale, each held as an estimate and then its draws."""

    scale: OriginalScale
    reported: Posterior

    @property
    def size(self) -> int:
        return self.reported.size + 1

    def _of(self, rows: Rows) -> np.ndarray:
        return np.column_stack(self.scale.means(self.reported, rows))

    def total(self, weights: np.ndarray, rows: Rows, less: Rows | None) -> np.ndarray:
        return weights @ (self._of(rows) if less is None else self._of(rows) - self._of(less))

    @staticmethod
    def describe(vectors: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
        table = describe_with_signs(vectors[:, 1:], level, index).assign(mean=vectors[:, 0])
        # Where a few draws decide the sd, as near a unit root, it is no measure of anything.
        low, high = np.quantile(vectors[:, 1:], [0.025, 0.975], axis=1)
        table.loc[table["sd"].to_numpy() > high - low, "sd"] = np.nan
        return table


Averages = LineAverages | OriginalAverages
