"""Sandwiches and widening under autoregressive errors.

A sandwich compares the scores' variance with the curvature in the innovations' regression, where
phi is held fixed. The posterior is wider than that regression by its doubt over phi, and near a
unit root its level is wider without bound. So the posterior covariance cannot serve as the bread.
The comparison is made in the innovations' regression, and its outcome is then applied to the draws.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def triangular_root(ratio: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Return a map T with T T' = `ratio`, for draws that are `white` given phi.

    T is triangular along the draws' axes, from the one that phi widens least to the one that it
    widens most. So the level's far draws leak into no slope, and a draw's level moves only in
    proportion to its own distance from the mean, or by as much as it is uncertain given phi.
    """
    axes = np.linalg.eigh(white.T @ white)[1]
    values, vectors = np.linalg.eigh(axes.T @ ratio @ axes)
    # This is Cholesky's factor, by a route that allows a singular ratio.
    upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T, mode="r")
    return axes @ (upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)) @ axes.T


@dataclass(frozen=True)
class GivenPhi:
    """The innovations' regression, whose covariance is `root` times its transpose."""

    root: np.ndarray
    to_white: np.ndarray  # the inverse of `root`
    white: np.ndarray  # (draw, term): the centred draws, in those coordinates

    @classmethod
    def of(cls, posterior: Posterior, q: Columns, r: np.ndarray) -> "GivenPhi":
        """`q` and `r` are the factors of the whitened design of the counted rows."""
        law, blur = posterior.typical_law, q.shape[1] / q.shape[0]
        curvature = law.weights(posterior.errors, 1.0, blur)[1]
        # A discounted row is all but absent from `q` already.
        curvature = np.where(posterior.discounted, 1.0, curvature)[posterior.counted]
        to_white = linalg.cholesky(q.scaled(np.sqrt(curvature)).gram()) @ r / posterior.sigma
        root = linalg.solve_triangular(to_white, np.eye(len(r)))
        return cls(root, to_white, (np.asarray(posterior.draws.coef) - posterior.mean) @ to_white.T)

    def _root_of(self, sandwich: np.ndarray) -> np.ndarray:
        return triangular_root(self.to_white @ sandwich @ self.to_white.T, self.white)

    def stretch(self, sandwich: np.ndarray) -> np.ndarray:
        """Return the map of the centred draws that a `sandwich` of this regression calls for."""
        return self.root @ self._root_of(sandwich) @ self.to_white

    def covariance(self, sandwich: np.ndarray) -> np.ndarray:
        """Return the covariance of the draws after that map."""
        moved = self.root @ self._root_of(sandwich)
        return moved @ (self.white.T @ self.white) @ moved.T / (len(self.white) - 1)

    @property
    def bread(self) -> np.ndarray:
        """For other software: the B with B H B the posterior covariance, H being the curvature."""
        values, axes = np.linalg.eigh(self.white.T @ self.white / (len(self.white) - 1))
        return (self.root @ axes * np.sqrt(values)) @ (self.root @ axes).T
