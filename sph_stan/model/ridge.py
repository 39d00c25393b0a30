"""Reduce any normal prior to independent coordinates on orthogonal columns.

Write the slopes as mean + root b, with b standard normal, and rotate b onto the principal axes of
X root. The prior is unchanged by the rotation, the columns become orthogonal however collinear
they were, and at most n of them remain. What is left of b is untouched by the data and is drawn
from the prior afterwards. So one sampler serves p < n and p >= n, with no p x p matrix.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError
from sph_stan.model import basis
from sph_stan.model.per_term import covers_intercept, per_column
from sph_stan.model.priors import Ridge
from sph_stan.model.standardise import Problem, Units


@dataclass(frozen=True)
class Reduction:
    """slopes = mean + root (axes a + the part of b outside the axes), for sampled a."""

    mean: np.ndarray  # (p,)
    root: np.ndarray  # (p,) for independent priors, else (p, p)
    axes: np.ndarray  # (p, r)
    intercept: bool

    def reduce(self, coef: np.ndarray) -> np.ndarray:
        first = int(self.intercept)
        shift = coef[first:] - self.mean
        b = shift / self.root if self.root.ndim == 1 else np.linalg.solve(self.root, shift)
        return np.concatenate([coef[:first], b @ self.axes])

    def expand(
        self, coef: np.ndarray, tau: np.ndarray | None, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Standardised coefficients from sampled ones (draws, r). Without `rng`, their centre."""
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


def intercept_as_column(design: Design, prior: Ridge) -> tuple[Design, Ridge]:
    """Where the prior speaks of the intercept, make it a column like any other."""
    spread = prior.sd if prior.precision is None else prior.precision
    if not any(covers_intercept(design, value) for value in (prior.mean, spread)):
        return design, prior
    if not covers_intercept(design, spread):
        raise InputError(
            "Ridge mean includes the intercept, but its sd or precision does not. "
            "Give the intercept both, or neither."
        )
    mean: Any = prior.mean
    if isinstance(mean, tuple) and not covers_intercept(design, mean):
        mean = (0.0, *per_column(design, mean, "Ridge mean"))
    x = np.column_stack([np.ones(design.y.size), design.x])
    design = replace(design, x=x, columns=(INTERCEPT, *design.columns), intercept=False)
    return design, replace(prior, mean=mean)


def reduce_ridge(
    design: Design, problem: Problem, units: Units, prior: Ridge, vague_sd: float
) -> tuple[Problem, Reduction]:
    mean = np.nan_to_num(per_column(design, prior.mean, "Ridge mean")) / units.slope
    if prior.precision is not None:
        root = _precision_root(design, np.array(prior.precision), units, vague_sd)
        scaled = problem.x @ root
    else:
        root = per_column(design, prior.sd, "Ridge sd") / units.slope
        root[np.isnan(root)] = 1.0 if prior.sd == "learn" else vague_sd
        scaled = problem.x * root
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


def _precision_root(
    design: Design, precision: np.ndarray, units: Units, vague_sd: float
) -> np.ndarray:
    """R with R R' the prior covariance. Directions that the matrix leaves free are vague."""
    per_column(design, (0.0,) * len(precision), "Each row of the Ridge precision")
    precision = precision * np.outer(units.slope, units.slope)
    size = np.sqrt(np.diag(precision))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(precision / np.outer(size, size))
    directions = vectors / size[:, None]
    free = values < 1e-13
    sd = np.where(free, vague_sd / np.linalg.norm(directions, axis=0), 0.0)
    sd[~free] = values[~free] ** -0.5
    return directions * sd
