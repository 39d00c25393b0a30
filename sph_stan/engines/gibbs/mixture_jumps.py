"""Jumps under the contaminated law, whose own parameters are far from normal.

They are proposed by a Metropolis walk on a stand-in posterior, made of a hundred binned residuals.
The walk is reversible, so the present point can be put at a random place on a path that runs
both ways from it. Each point of the path gets fresh coefficients, and the weight
posterior / (stand-in x proposal). Drawing by those weights leaves the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs import elementary
from sph_stan.engines.gibbs.families.contaminated import (
    Heights,
    heights,
    ordinary_density,
    wild_rarity,
)
from sph_stan.engines.gibbs.gaussian import set_residual_now
from sph_stan.engines.gibbs.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.jumps import JumpingChain
from sph_stan.engines.gibbs.mixture_sums import SortedRows, log_likelihoods
from sph_stan.engines.gibbs.noise import log_prior
from sph_stan.engines.gibbs.row_blocks import signed
from sph_stan.engines.gibbs.state import ALPHA, FAR_SHARE, SHARE, SIGMA, Errors
from sph_stan.model.mixture import summarised
from sph_stan.model.spec import FAR, ORDINARY, Model

_PLACES = [ALPHA, SIGMA, SHARE, FAR_SHARE]
_ROWS_A_STEP, _FEWEST_STEPS, _MOST_STEPS = 2000, 8, 60  # a step is cheap beside a pass over rows
_TUNING_ROUNDS, _TUNING_POINTS = 5, 60


class _StandIn(NamedTuple):
    residual: np.ndarray
    rows: np.ndarray  # that each point stands for
    near: np.ndarray  # 1 or 0, as a point has the first share
    far: np.ndarray
    steps: int  # of the walk, between two points of a path


@row_kernel
def _binned_log_likelihood(law: Heights, share: float, far_share: float, bins: _StandIn) -> float:
    residual, count, near, far, _ = bins
    total = 0.0
    for i in range(residual.size):
        wild, r = share * near[i] + far_share * far[i], residual[i]
        density = (1 - wild) * ordinary_density(law, r) + wild / wild_rarity(law, r)
        total += count[i] * elementary.log(density)
    return total


@kernel
def _stand_in(errors: Errors, bins: _StandIn, point: np.ndarray) -> tuple[float, float]:
    """The log posterior and its likelihood, as densities in the walk's coordinates.

    Those are alpha, log sigma and each share's arcsine root.
    """
    if point[0] <= 0 or min(point[2], point[3]) < 0 or max(point[2], point[3]) >= math.pi / 2:
        return -math.inf, 0.0
    alpha, sigma = point[0], math.exp(point[1])
    total = log_prior(errors, alpha, sigma) - math.log(alpha)
    share, far_share = math.sin(point[2]) ** 2, math.sin(point[3]) ** 2
    for kind in range(errors.family.learned):
        value = far_share if kind == FAR else share
        total += (errors.family.priors[kind, 0] - 0.5) * math.log(value)
        total += (errors.family.priors[kind, 1] - 0.5) * math.log1p(-value)
    fit = _binned_log_likelihood(heights(errors.family.width, alpha, sigma), share, far_share, bins)
    return total + fit, fit


@entry_kernel
def _walk(
    rng: Generator, errors: Errors, bins: _StandIn, root: np.ndarray, path: np.ndarray, origin: int
) -> None:
    """Fill `path` both ways from its row `origin`. The last column takes the log likelihood."""
    here, there = np.empty(4), np.empty(4)
    for way in (-1, 1):
        for j in range(4):
            here[j] = path[origin, j]
        height, fit = _stand_in(errors, bins, here)
        for row in range(origin, len(path) if way > 0 else -1, way):
            for _ in range(bins.steps if row != origin else 0):
                for j in range(4):
                    there[j] = here[j]
                # Short steps serve where the posterior is narrower than on average.
                stretch = 0.3 + 1.4 * rng.random()
                for column in range(root.shape[1]):
                    normal = stretch * rng.standard_normal()
                    for j in range(4):
                        there[j] += root[j, column] * normal
                proposed, its_fit = _stand_in(errors, bins, there)
                if proposed > height - rng.standard_exponential():
                    here, there, height, fit = there, here, proposed, its_fit
            for j in range(4):
                path[row, j] = here[j]
            path[row, 4] = fit


class MixtureJumpingChain(JumpingChain):
    run = 191  # a sweep costs as much as thirty jumps here

    def __init__(
        self, rows: SortedRows, model: Model, rng: Generator, warmup: int, draws: int
    ) -> None:
        super().__init__(model, rng, warmup, draws)
        self.rows = rows
        at_mode = self.state.y - self.centre.coef @ self.state.z
        residual, count, kinds = summarised(model.noise, at_mode)
        steps = int(np.clip(at_mode.size // _ROWS_A_STEP, _FEWEST_STEPS, _MOST_STEPS))
        self.bins = _StandIn(
            residual, count, 1.0 * (kinds == ORDINARY), 1.0 * (kinds == FAR), steps
        )
        errors, learned = self.errors, self.errors.family.learned
        self.free = np.flatnonzero([errors.learn_alpha, errors.sample_sigma, learned, learned > 1])
        self.step_root = self._tuned_root(count @ self.bins.far)

    def _path(self, root: np.ndarray, length: int, origin: int) -> np.ndarray:
        alpha, sigma, *shares = self.state.scalars[_PLACES]
        path = np.empty((length, 5))
        path[origin, :4] = alpha, np.log(sigma), *np.arcsin(np.sqrt(shares))
        _walk(self.rng, self.errors, self.bins, root, path, origin)
        return path

    def _tuned_root(self, far_rows: float) -> np.ndarray:
        """R for steps of covariance R R', learned from trial walks that are then thrown away."""
        free, n = self.free, self.state.y.size
        widths = [self.centre.alpha * self.centre.alpha_width / 2, n**-0.5, n**-0.5]
        root = np.diag([*widths, 0.5 / np.sqrt(1 + far_rows)])[:, free]
        for _ in range(_TUNING_ROUNDS if free.size else 0):
            points = self._path(root, _TUNING_POINTS, 0)[:, free]
            learned = np.cov(points, rowvar=False) * 4 / free.size
            root[free] = np.linalg.cholesky(learned + 0.05 * root[free] @ root[free].T)
        return np.ascontiguousarray(root)

    def _jump(self, count: int) -> None:
        rng, state = self.rng, self.state
        if not count:
            return
        origin = int(rng.integers(count + 1))
        path = self._path(self.step_root, count + 1, origin)
        values = np.column_stack([path[:, 0], np.exp(path[:, 1]), np.sin(path[:, 2:4]) ** 2])
        fixed = np.setdiff1d(range(4), self.free, assume_unique=True)
        values[:, fixed] = state.scalars[_PLACES][fixed]
        coef, log_weight = (np.roll(part, origin, axis=0) for part in self._propose(count))
        log_weight -= 0.5 * np.sum((coef / self.prior.sd) ** 2, axis=1) + path[:, 4]
        log_weight += log_likelihoods(self.rows, signed(coef), values)

        # Evenly spaced marks pick each point as often as its weight asks, and keep their order.
        edges = np.cumsum(np.exp(log_weight - log_weight.max()))
        picked = np.searchsorted(edges, edges[-1] * (np.arange(count) + rng.random()) / count)
        if self.filled < self.warmup:
            self.proposed += count
            self.accepted += np.unique(picked).size
        record = slice(self.filled, self.filled + count)
        self.coef[record], self.scalars[record] = coef[picked], state.scalars
        self.scalars[record, _PLACES] = values[picked]
        self.filled += count
        here = picked[rng.integers(count)]
        state.coef[:], state.scalars[_PLACES] = coef[here], values[here]
        set_residual_now(state.z, state.y, state.coef, state.residual)
