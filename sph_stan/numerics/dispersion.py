"""How the size of residuals follows some columns, shrunk to no change by the evidence."""

from dataclasses import dataclass

import numpy as np
from scipy import special

_MOST_KNOTS = 2000
_LARGEST_SIZE = 5.0  # times the mean size; a larger residual counts as this
_PRIOR_SDS = np.geomspace(0.01, 2.0, 16)  # of a coefficient, among which the evidence chooses
_STEPS, _SETTLED = 12, 0.02


@dataclass(frozen=True)
class NormalScores:
    """A map from a variable to the normal deviates of its ranks, which no typo can make large."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> "NormalScores":
        values, counts = np.unique(sample, return_counts=True)
        scores = special.ndtri((counts.cumsum() - counts / 2) / sample.size)
        some = np.unique(np.linspace(0, values.size - 1, _MOST_KNOTS).round().astype(int))
        return cls(values[some], scores[some])

    def held_within(self, sample: np.ndarray) -> "NormalScores":
        """Let no score lie further out than the sample itself does, in its standard deviations.

        The scores of an even spread, as of time, would otherwise shoot up over its last few values.
        """
        ends = (self.values[[0, -1]] - sample.mean()) / (sample.std() or 1.0)
        return NormalScores(self.values, self.scores.clip(*ends))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.values, self.scores)


def normal_scores(x: np.ndarray) -> np.ndarray:
    """Return the normal scores of each column."""
    return np.array([NormalScores.of(column)(column) for column in x.T]).reshape(x.shape[::-1]).T


def fit_log_spread(traits: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Regress log E(size) on the columns of `traits` by Fisher scoring, and return the slopes.

    Each step is a ridge regression whose penalty has the highest marginal likelihood.
    """
    gamma = np.zeros(traits.shape[1])
    if not gamma.size or not size.any():
        return gamma
    centred = traits - traits.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    values = np.maximum(values, 0.0)
    for _ in range(_STEPS):
        linear = centred @ gamma
        ratio = size / np.exp(linear)
        ratio = np.minimum(ratio, _LARGEST_SIZE * 1.2 * np.quantile(ratio, 0.6) or np.inf)
        ratio = ratio / ratio.mean()
        noise = max(float(ratio.var()), 0.3)
        cross = (linear + ratio - 1) @ centred @ vectors
        shrunk = 1 / (values + noise / _PRIOR_SDS[:, None] ** 2)
        evidence = shrunk @ cross**2 / noise + np.log(shrunk * noise).sum(axis=1)
        evidence -= 2 * gamma.size * np.log(_PRIOR_SDS)
        weight = special.softmax(evidence / 2)
        step = vectors @ (weight @ shrunk * cross) - gamma
        largest_move = np.abs(centred @ step).max()
        gamma = gamma + step / max(largest_move / 2, 1.0)
        if largest_move < _SETTLED:
            break
    return gamma
