"""Independence proposals for every parameter at once, for when there are many rows to a term.

There the coefficients are close to their Laplace approximation. The errors' parameters are not, so
they are proposed by a Metropolis walk on a stand-in posterior, made of some hundred binned
residuals. The walk is reversible, so the present point can be put at a random place on a path that
runs both ways from it. Each other point of the path gets fresh coefficients, and all have the
weight posterior / (stand-in x proposal). Drawing by those weights leaves the posterior exact, and
one pass over the rows serves the whole path.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.likelihoods.contaminated import log_share_prior
from sph_stan.engines.gibbs.likelihoods.interface import at_scalars, log_likelihood, row_log_density
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.state import FAR_SHARE, SHAPE, SHARE, SIGMA, WIDTH, Errors
from sph_stan.engines.gibbs.steps.error_parameters import log_prior
from sph_stan.engines.gibbs.steps.hamiltonian import Hamiltonian
from sph_stan.engines.gibbs.steps.ridge_sweep import RidgeSweep
from sph_stan.model.mixture import summarised
from sph_stan.model.spec import FAR, Model
from sph_stan.numerics.convex import information_factor
from sph_stan.problem.whitening import whiten

_TRIAL, _RUN = 63, 191  # draws between two sweeps
_BLOCK = 256  # rows
_LEAST_ACCEPTANCE = 0.5
_FREEDOM = 100.0  # the coefficients' proposal is Student's t, whose tails outlast the posterior's
_ROWS_A_STEP, _STEPS_A_PARAMETER, _MOST_STEPS = 2000, 3, 60  # of the walk, between two points
_TUNING_ROUNDS, _TUNING_POINTS = 5, 60


class _StandIn(NamedTuple):
    """The binned residuals of the stand-in posterior, and the settings of the walk on it."""

    residual: np.ndarray
    rows: np.ndarray  # that each point stands for
    kinds: np.ndarray
    free: np.ndarray  # the places of the parameters that the walk moves
    steps: int


@row_kernel
def _binned_log_likelihood(law: Any, sigma: float, bins: _StandIn) -> float:
    residual, rows, kinds, total, count = bins.residual, bins.rows, bins.kinds, 0.0, 0.0
    for i in range(residual.size):
        total += rows[i] * row_log_density(law, residual[i] * (1 / sigma), kinds[i])
        count += rows[i]
    return total - count * math.log(sigma)


@kernel
def _stand_in(
    errors: Errors, bins: _StandIn, point: np.ndarray, scalars: np.ndarray
) -> tuple[float, float]:
    """Set `scalars` from `point`, and return the stand-in's log posterior and likelihood there.

    A point's coordinates are the law's own parameters, log sigma, and each share's arcsine root.
    """
    total = 0.0
    for j in range(point.size):
        place, value = bins.free[j], point[j]
        if place == SIGMA:
            scalars[place] = math.exp(value)
        elif place >= SHAPE and value > 0:
            scalars[place], total = value, total - math.log(value)
        elif place < SHAPE and 1e-6 < value < math.pi / 2 - 1e-6:
            scalars[place] = square(math.sin(value))
            total += log_share_prior(errors, place, scalars[place])
        else:
            return -math.inf, 0.0
    fit = _binned_log_likelihood(at_scalars(errors.law, scalars), scalars[SIGMA], bins)
    return total + log_prior(errors, scalars) + fit, fit


@kernel
def _walk(
    rng: Generator,
    errors: Errors,
    bins: _StandIn,
    root: np.ndarray,
    origin: int,
    path: np.ndarray,
    scalars: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Fill in `path` both ways from its row `origin`, with its `scalars` and minus its fits."""
    here, there = np.empty(len(root)), np.empty(len(root))
    for way in (-1, 1):
        for j in range(here.size):
            here[j] = path[origin, j]
        height, fit = _stand_in(errors, bins, here, scalars[origin])
        for row in range(origin, len(path) if way > 0 else -1, way):
            for _ in range(bins.steps if row != origin else 0):
                for j in range(here.size):
                    there[j] = here[j]
                # Short steps serve where the posterior is narrower than on average.
                factor = 0.3 + 1.4 * rng.random()
                for j in range(here.size):
                    normal = factor * rng.standard_normal()
                    for other in range(j, here.size):
                        there[other] += root[other, j] * normal
                proposed, its_fit = _stand_in(errors, bins, there, scalars[row])
                if proposed > height - rng.standard_exponential():
                    here, there, height, fit = there, here, proposed, its_fit
            _stand_in(errors, bins, here, scalars[row])
            gains[row] = -fit
            for j in range(here.size):
                path[row, j] = here[j]


@entry_kernel
def _weigh_path(
    rng: Generator,
    errors: Errors,
    bins: _StandIn,
    root: np.ndarray,
    origin: int,
    path: np.ndarray,
    scalars: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    coef: np.ndarray,
) -> np.ndarray:
    """Walk the path, and return each point's log likelihood less the stand-in's.

    Each row of `coef` ends in a -1, which multiplies the response.
    """
    rng, errors, bins, scalars = borrowed((rng, errors, bins, scalars))
    gains = np.empty(len(path))
    _walk(rng, errors, bins, root, origin, path, scalars, gains)
    laws = [at_scalars(errors.law, scalars[row]) for row in range(len(path))]
    for first in range(0, y.size, _BLOCK):
        block = np.empty((len(z) + 1, min(_BLOCK, y.size - first)))
        for j in range(len(block)):
            source = z[j, first:] if j < len(z) else y[first:]
            for i in range(block.shape[1]):
                block[j, i] = -source[i]
        residuals, kinds = np.empty((len(coef), block.shape[1])), errors.kinds[first:]
        np.dot(coef, block, residuals)
        for row in range(len(path)):
            gains[row] += log_likelihood(laws[row], scalars[row, SIGMA], residuals[row], kinds)
    return gains


class Approximation:
    """The approximate posterior that proposals are drawn from. A fit's chains share it."""

    def __init__(self, model: Model) -> None:
        problem, start, self.centre = model.problem, model.start, model.start.coef
        z, self.y = (whiten(problem, values, start.partial) for values in (problem.z, problem.y))
        self.factor = information_factor(z, start.curvature, model.prior.sd**-2.0)
        self.root = linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)
        self.bins = summarised(model.noise, self.y - z @ start.coef)

    def propose(self, rng: Generator, count: int) -> np.ndarray:
        factor = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centre + factor * rng.standard_normal((count, len(self.root))) @ self.root

    def log_density(self, coef: np.ndarray) -> np.ndarray:
        distance = np.sum(((coef - self.centre) @ self.factor) ** 2, axis=1)
        return -(_FREEDOM + len(self.root)) / 2 * np.log1p(distance / _FREEDOM)


class Independence(Step):
    """The independence step, which records a run of draws between two sweeps.

    If its first run, in the warm-up, accepts too few, the `fallback` takes over.
    """

    name, least_warmup = "independence", 32

    def __init__(self, approximation: Approximation, errors: Errors, fallback: Hamiltonian) -> None:
        self.fallback = fallback
        fallback.retire()
        self.approximation, (residual, rows, kinds) = approximation, approximation.bins
        free = np.append(errors.learned, SHARE + np.arange(errors.shares))
        steps = min(
            max(int(rows.sum()) // _ROWS_A_STEP, _STEPS_A_PARAMETER * free.size), _MOST_STEPS
        )
        self.bins = _StandIn(residual, rows, kinds.astype(np.int8), free, steps * bool(free.size))
        self.step_root: np.ndarray | None = None

    @staticmethod
    def rehearse(chain: Chain) -> None:
        """Compile the kernel, by calling it on a path of one point and no rows."""
        vector, matrix, point = np.empty(0), np.empty((0, 0)), np.empty((1, 0))
        bins = _StandIn(vector, vector, vector.astype(np.int8), vector.astype(np.int64), 0)
        walk = bins, matrix, 0, point, chain.state.scalars[None].copy()
        _weigh_path(chain.rng, chain.errors, *walk, matrix, vector, point)

    def _path(
        self, chain: Chain, root: np.ndarray, origin: int, coef: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a path through the current point, its scalars, and `_weigh_path`'s log weights."""
        scalars, free = np.tile(chain.state.scalars, (len(coef), 1)), self.bins.free
        path, values = np.empty((len(coef), free.size)), scalars[0, free]
        shares = np.arcsin(np.sqrt(np.minimum(values, 1.0)))
        path[origin] = np.where(
            free == SIGMA, np.log(values), np.where(free < SHAPE, shares, values)
        )
        walk = self.bins, root, origin, path, scalars
        coef = np.column_stack([coef, np.full(len(coef), -1.0)])
        return path, scalars, _weigh_path(chain.rng, chain.errors, *walk, chain.state.z, y, coef)

    def _tuned_root(self, chain: Chain) -> np.ndarray:
        """Return R for steps of covariance R R', learned from trial walks that are not kept."""
        free, scalars, errors = self.bins.free, chain.state.scalars, chain.errors
        widths = scalars[: len(errors.priors)] * errors.priors[:, WIDTH] / 4
        widths[[SIGMA, SHARE]] = chain.state.y.size**-0.5
        widths[FAR_SHARE] = 0.5 / np.sqrt(1 + self.bins.rows @ (self.bins.kinds == FAR))
        root, unused = np.diag(widths[free]), np.zeros((_TUNING_POINTS, chain.state.coef.size))
        for _ in range(_TUNING_ROUNDS if free.size else 0):
            points = self._path(chain, root, 0, unused, np.empty(0))[0]
            learned = np.cov(points, rowvar=False) * 4 / free.size
            root = np.linalg.cholesky(learned + 0.05 * root @ root.T)
        return np.ascontiguousarray(root)

    def run(self, chain: Chain[RidgeSweep]) -> None:
        rng, state, near = chain.rng, chain.state, self.approximation
        trial = self.step_root is None
        record = chain.reserve(_TRIAL if trial else _RUN)
        if not (count := record.stop - record.start):
            return
        self.step_root = self._tuned_root(chain) if self.step_root is None else self.step_root
        origin = int(rng.integers(count + 1))
        coef = np.insert(near.propose(rng, count), origin, state.coef, axis=0)
        _, scalars, weight = self._path(chain, self.step_root, origin, coef, near.y)
        weight -= np.sum((coef / chain.sweep.prior.sd) ** 2, axis=1) / 2 + near.log_density(coef)

        # Evenly spaced marks pick each point as often as its weight asks, and keep their order.
        edges = np.cumsum(np.exp(weight - weight.max()))
        picked = np.searchsorted(edges, edges[-1] * (np.arange(count) + rng.random()) / count)
        chain.sweep.coef[record], chain.scalars[record] = coef[picked], scalars[picked]
        here, distinct = picked[rng.integers(count)], np.unique(picked).size
        state.coef[:], state.scalars[:] = coef[here], scalars[here]
        state.residual[:] = state.y - state.coef @ state.z
        self.tally(chain, count, distinct)
        if trial and distinct < _LEAST_ACCEPTANCE * count:
            self.retire()
            self.fallback.begin(chain)
