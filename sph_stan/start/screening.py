"""Judge the rows that are far out in the predictors by a fit to the others.

No error law can do this. A few far rows can always be fitted at little cost to the rest, so the
heaviest mode of the posterior may be the one that follows them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan.numerics import autoregression, basis
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.start.high_breakdown import OUTLYING
from sph_stan.start.pilot import Pilot, is_wide, whiten
from sph_stan.start.repeats import repeated_far_rows
from sph_stan.start.scale import inlier_weight, residual_scale
from sph_stan.start.spikes import find_spikes
from sph_stan.start.standardise import Problem

FirstFit = Callable[[Problem], Pilot]
_FALSE_CLUSTERS, _ONE_SIDED = 1e-4, 3.0
_TIGHT = 1.5  # the median distance of its rows from a line of their own, in scales
_TILTS = 0.5  # the move in the fitted values under least squares, in scales
_ALONE = 1 - 1e-6  # a row with this hat value has a coefficient to itself
_UNSEEN = 1e8  # the line's variance at a place of which the fitted rows say nothing


@dataclass(frozen=True)
class Screening:
    pilot: Pilot
    far: np.ndarray  # (n,) bool
    aside: np.ndarray  # (n,) bool: far rows that contradict the others, and spikes in a series
    alone: np.ndarray  # (n,) bool: rows that no other row can contradict
    size: np.ndarray  # (n,) studentised absolute residuals, or 0 where a row has none
    pull: float  # how many standard errors the rows set aside would move the fit
    repeated: np.ndarray  # (n,) bool: set aside only for repeating one another


def screen(problem: Problem, far: np.ndarray, first_fit: FirstFit, equal_spread: bool) -> Screening:
    """Without `equal_spread`, far rows that hardly scatter may just be a precise group."""
    if not _leaves_enough(problem, far):
        far = np.zeros_like(far)
    if problem.ar:
        return _screen_series(problem, far, first_fit)
    pilot = first_fit(problem.only(~far))
    size, reach, alone = _studentise(problem, pilot, ~far)
    if not pilot.starts:
        far = far | _clustered_outliers(problem, pilot, ~far, size > OUTLYING)
    aside, repeated = far & (size > OUTLYING), np.zeros_like(far)
    if equal_spread and not is_wide(np.count_nonzero(~far), problem.z.shape[1]):
        r = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial) / pilot.sigma
        doubted = far & ~aside & (reach < _UNSEEN)
        repeated = repeated_far_rows(problem.z, problem.root_weight**2, r, far, doubted)
    pull = _pull(size[aside], reach[aside])
    return Screening(pilot, far, aside | repeated, alone, size, pull, repeated)


def _clustered_outliers(
    problem: Problem, pilot: Pilot, near: np.ndarray, outlying: np.ndarray
) -> np.ndarray:
    """Outliers that all tilt the fit one way. Together they have the leverage of a far row."""
    out, cluster = near & outlying, np.zeros_like(near)
    if np.count_nonzero(out) < _ONE_SIDED**2:
        return cluster
    x, weight = problem.x, problem.root_weight**2 * near
    x = (x - problem.intercept * (weight @ x) / weight.sum()) * problem.root_weight[:, None]
    q = x[out] @ basis.whitening(x, near / near.sum())
    r = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial)[out] / pilot.sigma
    tilt = np.sign(r) @ q
    along = np.sign(r) * (q @ tilt)
    beyond_chance = tilt @ tilt / len(q) > special.chdtri(max(tilt.size, 1), _FALSE_CLUSTERS)
    one_sided = along.sum() > _ONE_SIDED * np.linalg.norm(along)
    matters = np.linalg.norm(np.clip(r, -10, 10) @ q) / near.sum() > _TILTS
    if beyond_chance and one_sided and matters:
        members = along > along.mean() / 2
        # Rows that disagree among themselves are a noisy group, and attract no fit.
        line = np.column_stack([np.ones(len(q)), q @ tilt / np.linalg.norm(tilt)])[members]
        scatter = r[members] - line @ np.linalg.lstsq(line, r[members], rcond=1e-6)[0]
        cluster[out] = members & (np.median(np.abs(scatter)) < _TIGHT)
    return cluster


def _leaves_enough(problem: Problem, out: np.ndarray) -> bool:
    left = int(autoregression.unbroken(~out, problem.rows, problem.ar).sum())
    m, k = problem.rows.size, problem.z.shape[1]
    return left >= max(problem.ar + 3, 0.2 * m) and (is_wide(m, k) or not is_wide(left, k))


def _pull(size: np.ndarray, reach: np.ndarray) -> float:
    """Exact for one row. For a cluster it is a lower bound."""
    return float(np.sqrt(np.sum(np.minimum(size, 1e50) ** 2 * reach / (1 + reach))))


def _studentise(
    problem: Problem, pilot: Pilot, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By modelled row: the residual in its own sds, the line's variance, and whether it is alone.

    `used` marks the rows that the pilot was fitted to.
    """
    size = np.abs(whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial)) / pilot.sigma
    z = whiten(problem, problem.z[:, pilot.coef != 0] if pilot.starts else problem.z, pilot.partial)
    nobody = np.zeros(size.size, dtype=bool)
    if is_wide(np.count_nonzero(used), z.shape[1]):
        # Nothing checks such a fit but its own residuals, which the shrinkage has made too small.
        spread = max(residual_scale(whiten(problem, problem.y, pilot.partial)) / pilot.sigma, 1.0)
        return np.where(used, size, size / spread), np.ones(size.size), nobody
    if not z.shape[1]:
        return size, np.zeros(size.size), nobody
    weight = used * inlier_weight(size)
    # Where the fitted rows say nothing, the line's variance is vast, and a row is not contradicted.
    gram = weighted_gram(z, weight + 1e-12 * used) + 1e-12 * np.eye(z.shape[1])
    reach = np.abs(np.einsum("ij,ij->i", z @ solve(gram, np.eye(len(gram))), z))
    variance = np.maximum(1 + reach * (1 - 2 * weight), 1e-6)
    alone = nobody
    if (reach > _ALONE).any():
        alone = basis.hat_values(z / np.maximum(np.abs(z).max(axis=1, keepdims=True), 1)) > _ALONE
    return np.where(alone, 0.0, size / np.sqrt(variance)), reach, alone


def _screen_series(problem: Problem, far: np.ndarray, first_fit: FirstFit) -> Screening:
    n, rows = problem.y.size, problem.rows
    weight = np.ones(n)
    weight[rows] = problem.root_weight
    static = replace(problem, root_weight=weight, rows=np.arange(n), ar=0)
    # Any large spike shows without the autoregression, whose first estimate it would ruin.
    out = far | (_studentise(static, first_fit(static.only(~far)), ~far)[0] > OUTLYING)
    for _ in range(2):
        out = out if _leaves_enough(problem, out) else far
        pilot = first_fit(problem.only(~out))
        level = replace(pilot, partial=np.empty(0))
        errors = problem.y - problem.z @ pilot.coef
        wide_level = replace(level, sigma=max(residual_scale(errors * weight), pilot.sigma))
        reach = _studentise(static, wide_level, ~out)[1]
        sd = pilot.sigma * np.sqrt(1 + far * reach) / weight
        spikes = find_spikes(errors, sd, autoregression.coefficients(pilot.partial), rows)
        if ((far | spikes) == out).all():
            break
        out = far | spikes
    if not _leaves_enough(problem, spikes):
        spikes = np.zeros_like(spikes)
    size, alone = np.zeros(n), np.zeros(n, dtype=bool)
    used = autoregression.unbroken(~(far | spikes), rows, problem.ar)
    size[rows], _, alone[rows] = _studentise(problem, pilot, used)
    size[rows[~autoregression.unbroken(~spikes, rows, problem.ar)]] = 0.0
    size[spikes] = np.maximum(np.abs(errors / sd), OUTLYING)[spikes]
    # As the next row's predictor, a spike has leverage on the autoregression.
    on_phi = np.minimum(size[spikes], 1e50) ** 2 / rows.size
    pull = _pull(size[spikes], far[spikes] * reach[spikes] + on_phi * np.sum(pilot.partial**2))
    return Screening(pilot, far, spikes, alone, size, pull, np.zeros_like(far))
