"""The first fit of a quantile, and the scale at which its working likelihood is calibrated.

Under the pinball loss at scale sigma, the posterior's covariance is sigma / (2 f) (X'X)^-1, where f
is the errors' density at the quantile. The estimate's is tau (1 - tau) / f^2 (X'X)^-1. So at
sigma = 2 tau (1 - tau) / f the data weigh against a prior, or a level, as much as they should.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from sph_stan.model.families.quantile import bandwidth
from sph_stan.model.outset import Outset
from sph_stan.numerics.convex import fit_pseudo_huber
from sph_stan.screening.decisions import Decision
from sph_stan.start.grid import find_grid, jitter
from sph_stan.start.pilot import has_rows_to_spare
from sph_stan.start.scale import SMALLEST_SCALE, residual_scale

_CORNER = 0.01  # scales
_DENSEST = 50.0  # times a normal law's density at the quantile, as where many rows are tied


def _sparsity(residuals: np.ndarray, level: float) -> float:
    """One over the density at their quantile."""
    width = bandwidth(level, residuals.size)
    low, high = np.quantile(residuals, [level - width, level + width])
    normal = np.sqrt(2 * np.pi) * np.exp(special.ndtri(level) ** 2 / 2)
    return float(max((high - low) / (2 * width), normal * residual_scale(residuals) / _DENSEST))


def at_quantile(outset: Outset, y: np.ndarray, level: float) -> Outset:
    """From the first fit of the centre. `y` is the response of the design, for its grid."""
    problem, pilot, grid = outset.problem, outset.pilot, find_grid(y)
    smooth = problem.y + (grid.step / outset.units.y_spread * jitter(problem.y) if grid else 0.0)
    z, target = problem.z * problem.root_weight[:, None], smooth * problem.root_weight
    r, k = target - z @ pilot.coef, z.shape[1]
    shift = np.quantile(r / problem.root_weight, level) * (np.arange(k) < problem.intercept)
    coef, scale = pilot.coef + shift, residual_scale(r)
    if k and has_rows_to_spare(problem):
        flat = np.full(k, 1e-10 / scale)
        best = fit_pseudo_huber(z, target, _CORNER * scale, flat, coef, 0.3, 1 - 2 * level)
        coef, r = coef if pilot.starts else best, target - z @ best
        r = r[np.argpartition(np.abs(r), k)[k:]]  # without the rows that it passes through
    else:
        r *= max(pilot.sigma / scale, 1.0) if k else 1.0
    sigma = max(2 * level * (1 - level) * _sparsity(r, level), SMALLEST_SCALE)
    if problem.groups:
        precision = 4 * level * (1 - level) * (problem.root_weight / sigma) ** 2
        problem = replace(problem, groups=replace(problem.groups, precision=precision))
    starts = tuple(start + shift for start in pilot.starts)
    decisions = [each for each in outset.decisions if each.name != "scale"]
    return replace(
        outset,
        problem=problem,
        pilot=replace(pilot, coef=coef, sigma=sigma, starts=starts),
        decisions=(*decisions, Decision("scale", "from the density at the quantile")),
    )
