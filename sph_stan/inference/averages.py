"""Weighted sums of predictions, as vectors that can be added up before they are described."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sph_stan.design.compact import as_operator
from sph_stan.design.design import Rows
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.events import Expectations
from sph_stan.inference.laws import DrawnLaw, SandwichLaw
from sph_stan.inference.original_scale import OriginalScale
from sph_stan.inference.summary import describe_with_signs, tail_probabilities
from sph_stan.numerics.columns import dense
from sph_stan.posterior.record import Posterior


def _sd_of_level(posterior: Posterior, cluster: Any) -> float:
    """Return the sd of the absorbed effects' average, by the model or, if larger, by clusters."""
    design, rows = posterior.design, posterior.rows[posterior.inliers]
    assert design.absorbed and design.absorbed.effects
    shares = design.sampling_weights[rows] / design.sampling_weights[rows].sum()
    sd = design.absorbed.effects.sd
    parts = [np.bincount(own, shares, sd.size) * sd for own in design.absorbed.codes[rows].T]
    parts.append(design.absorbed.effects.common_sd)
    errors = (design.y - posterior.line.mean(design.rows))[rows]
    errors = shares * (errors - shares @ errors)
    if cluster is not None and posterior.options.law.symmetric:
        parts += [np.bincount(own[rows], errors) for own in cluster_codes(design, cluster)]
    return float(max(map(np.linalg.norm, parts)))


@dataclass(frozen=True)
class LineAverages:
    """Averages of the line, each held as a weight for each coefficient, a constant, and 1.

    A contrast has 0 in the place of that 1, as it is free of any absorbed effects' common level.
    """

    posterior: Posterior
    law: DrawnLaw | SandwichLaw
    cluster: Any = None

    @property
    def size(self) -> int:
        return self.posterior.mean.size + 2

    @property
    def row_size(self) -> int:
        """About how many numbers a row takes. A wide factor takes one, whatever its levels."""
        return len(self.posterior.design.without_wide_factors().terms) + 8

    def total(self, weights: np.ndarray, rows: Rows, less: Rows | None) -> np.ndarray:
        """Return the weighted sum of the predictions for `rows`, minus those for `less`.

        Rows are subtracted before they are weighted, since a slope's weights are huge.
        """
        x, offset = self._parts(rows)
        if less is not None:
            x, offset = map(operator.sub, (x, offset), self._parts(less))
        level = [weights.sum() * (less is None)]
        first = level * self.posterior.design.intercept
        return np.concatenate([first, weights @ x, [np.sum(weights * offset)], level])

    def _parts(self, rows: Rows) -> tuple[Any, Any]:
        x, offset = self.posterior.line.modelled(rows)
        return as_operator(x), offset

    def departures(self, rows: Rows) -> np.ndarray:
        """Return each row's prediction less the first's, as a vector."""
        (x, offset), vectors = self._parts(rows), np.zeros((len(rows.x), self.size))
        vectors[:, int(self.posterior.design.intercept) : -2], vectors[:, -2] = dense(x), offset
        return vectors - vectors[0]

    def describe(self, vectors: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
        table, posterior = self.law.describe(vectors[:, :-1], level, index), self.posterior
        if not posterior.design.absorbed:
            return table
        of_level = _sd_of_level(posterior, self.cluster)

        extra, mean = np.abs(vectors[:, -1]) * of_level, table["mean"]
        table["sd"], tails = np.hypot(table["sd"], extra), special.ndtri(tail_probabilities(level))
        for end, tail in zip(("lower", "upper"), tails, strict=True):
            table[end] = mean + np.sign(tail) * np.hypot(table[end] - mean, tail * extra)
        return table


@dataclass(frozen=True)
class OriginalAverages:
    """Averages on the response's original scale, each held as an estimate and then its draws."""

    scale: OriginalScale | Expectations
    reported: Posterior

    @property
    def size(self) -> int:
        return self.reported.size + 1

    row_size = size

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


@dataclass(frozen=True)
class EventAverages(OriginalAverages):
    """Averages of probabilities or rates, which among many rows take only some of the draws."""

    scale: Expectations

    @property
    def size(self) -> int:
        return self.scale.averaged_draws.size + 1

    row_size = size


Averages = LineAverages | OriginalAverages
