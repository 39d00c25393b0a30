"""Reduce any normal prior to independent coordinates on orthogonal columns.

Write the slopes as mean + root b, with b standard normal, and rotate b onto the principal axes of
X root. The prior is unchanged by the rotation, the columns become orthogonal however collinear
they were, and at most n of them remain. What is left of b is untouched by the data and is drawn
from the prior afterwards. So one sampler serves p < n and p >= n, with no p x p matrix.
"""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.numerics import basis
from sph_stan.problem.standardise import Problem


@dataclass(frozen=True)
class Reduction:
    """The map between the slopes and the reduced coordinates that are sampled.

    slopes = mean + root (axes a + the part of b outside the axes), for sampled a.
    """

    mean: np.ndarray  # (p,)
    root: np.ndarray  # (p,) for independent priors, else (p, p)
    axes: np.ndarray  # (p, r)
    intercept: bool

    def reduce(self, coef: np.ndarray) -> np.ndarray:
        """Return the reduced coordinates of standardised coefficients."""
        first = int(self.intercept)
        shift = coef[first:] - self.mean
        b = shift / self.root if self.root.ndim == 1 else np.linalg.solve(self.root, shift)
        return np.concatenate([coef[:first], b @ self.axes])

    def expand(
        self, coef: np.ndarray, tau: np.ndarray | None, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Return standardised coefficients from sampled ones (draws, r).

        The part outside the axes is drawn from the prior, or without `rng` is left at its centre.
        """
        first = int(self.intercept)
        b = coef[:, first:] @ self.axes.T
        if rng is not None and self.axes.shape[1] < self.axes.shape[0]:
            # Mirrored pairs keep this noise, which may be wide, out of the posterior means.
            noise = rng.standard_normal(((len(b) + 1) // 2, b.shape[1]))
            noise -= noise @ self.axes @ self.axes.T
            size = np.ones((len(b), 1)) if tau is None else tau.reshape(-1, 1)
            b[0::2] += size[0::2] * noise
            b[1::2] -= size[1::2] * noise[: len(b) // 2]
        slopes = b * self.root if self.root.ndim == 1 else b @ self.root.T
        slopes += self.mean
        return np.hstack([coef[:, :first], slopes])


def reduce(problem: Problem, mean: np.ndarray, root: np.ndarray) -> tuple[Problem, Reduction]:
    """Return the problem on orthogonal columns for a normal prior, and the map back."""
    scaled = problem.x * root if root.ndim == 1 else problem.x @ root
    weight = np.zeros(problem.y.size)
    weight[problem.rows] = problem.root_weight**2
    axes = basis.principal_axes(scaled, weight)
    z = basis.rotate(scaled, axes, intercept=problem.intercept)
    # Directions in which the standardised columns vanish are left to the prior.
    length = np.linalg.norm(axes * root[:, None] if root.ndim == 1 else root @ axes, axis=0)
    informed = (
        basis.column_rms(z[:, int(problem.intercept) :]) > 1e-4 * basis.RANK_TOLERANCE * length
    )
    if not informed.all():
        axes = axes[:, informed]
        z = basis.rotate(scaled, axes, intercept=problem.intercept)
    reduced = replace(problem, z=z, y=problem.y - problem.x @ mean)
    return reduced, Reduction(mean, root, axes, problem.intercept)
