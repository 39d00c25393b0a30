"""Sandwiches and widening under autoregressive errors.

A sandwich compares the scores' variance with the curvature in the innovations' regression, where
phi is held fixed. The posterior is wider than that regression by the uncertainty of phi, and near
a unit root its level is wider without bound. So the posterior covariance cannot serve as the bread.
The comparison is made in the innovations' regression, and its outcome is then applied to the draws.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sph_stan.inference.penalty import penalty_curvature
from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def row_curvatures(posterior: Posterior, rows: np.ndarray, hat: np.ndarray) -> np.ndarray:
    """Return the loss's curvature at the marked rows, smoothed by each residual's uncertainty.

    Near a unit root a first row all but fixes the level alone, and a sharp loss would lose it.
    """
    blur = np.maximum(hat, hat.mean())
    return posterior.laws.typical_family.weights(posterior.residuals.errors[rows], 1.0, blur)[1]


def triangular_root(ratio: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Return a map T with T T' = `ratio`, for draws that are `white` given phi.

    T is triangular along the draws' axes, from the one that phi widens least to the one that it
    widens most. So the level's far draws leak into no slope, and a draw's level moves only in
    proportion to its own distance from the mean, or by as much as it is uncertain given phi.
    """
    axes = np.linalg.eigh(white.T @ white)[1]
    values, vectors = np.linalg.eigh(axes.T @ ratio @ axes)
    # This is Cholesky's factor, by a route that allows a singular ratio.
    upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T).R
    return axes @ (upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)) @ axes.T


@dataclass(frozen=True)
class GivenPhi:
    """The innovations' regression, whose covariance is `root` times its transpose."""

    root: np.ndarray
    to_white: np.ndarray  # the inverse of `root`
    white: np.ndarray  # (draw, term): the centred draws, in those coordinates

    @classmethod
    def of(cls, posterior: Posterior, q: Columns, r: np.ndarray) -> "GivenPhi":
        """Build it from `q` and `r`, the factors of the whitened design of the counted rows."""
        curvature = row_curvatures(posterior, posterior.counted, q.row_squares())
        # The discounted rows are all but zero in `q`.
        curvature[posterior.residuals.discounted[posterior.counted]] = 1.0
        precision = q.scaled(np.sqrt(curvature)).gram() + penalty_curvature(posterior, q)
        to_white = linalg.cholesky(precision) @ r / posterior.sigma
        root = linalg.solve_triangular(to_white, np.eye(len(r)))
        return cls(root, to_white, (np.asarray(posterior.draws.coef) - posterior.mean) @ to_white.T)

    def rescaling(self, ratio: np.ndarray) -> np.ndarray:
        """Return the map of the centred draws for a sandwich that is `ratio` in white terms."""
        return self.root @ triangular_root(ratio, self.white) @ self.to_white

    def covariance(self, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bread and the meat of the draws' covariance after that map."""
        meat = self.white.T @ self.white / (len(self.white) - 1)
        return self.root @ triangular_root(ratio, self.white), meat

    @property
    def bread(self) -> np.ndarray:
        """The bread for other software: B H B is the posterior covariance at the curvature H."""
        values, axes = np.linalg.eigh(self.white.T @ self.white / (len(self.white) - 1))
        return (self.root @ axes * np.sqrt(values)) @ (self.root @ axes).T
