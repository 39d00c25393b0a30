"""Hamiltonian steps for the coefficients, for when there are many terms and Z'WZ is the cost.

With lambda integrated out and the coefficients whitened to u, the posterior is nearly standard
normal. That part of the motion is a rotation, which is exact, and only the rest kicks (Shahbaba,
Lan, Johnson and Neal 2014). A quarter turn gives an independent draw, in spread as well as in mean.
A kick costs n k, in single precision. The accept step is in double, so the posterior stays exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from sph_stan.engines.gibbs.families.contaminated import Mixture
from sph_stan.engines.gibbs.families.hyperbolic import Hyperbola, tail_slope
from sph_stan.engines.gibbs.jit import by_family, entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.noise import update_noise
from sph_stan.engines.gibbs.ridge_chain import RidgeChain
from sph_stan.engines.gibbs.state import ALPHA, SIGMA, Errors, State
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import Model, Start
from sph_stan.numerics.convex import weighted_gram

FEWEST_TERMS, _ROWS_A_TERM = 40, 3
_FIRST_SWEEPS, _RUN = 30, 24  # sweeps that size the posterior, and orbits between two sweeps
_FEWEST_KICKS, _TERMS_A_KICK = 3, 6  # with more kicks, a sweep is cheaper
_LOW_ACCEPTANCE, _HIGH_ACCEPTANCE = 0.8, 0.92


def orbits_may_pay(model: Model[NormalPrior]) -> bool:
    problem, noise = model.problem, model.noise
    n, k = problem.z.shape
    simple = not (model.prior.learned_scale or problem.ar or noise.spread)
    return simple and noise.family.robust and k >= FEWEST_TERMS and n >= _ROWS_A_TERM * k


def whitening_near_mode(
    state: State, start: Start, prior_precision: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A factor and its inverse. The curvature at the mode gives the shape, and draws the size."""
    factor = np.linalg.cholesky(
        weighted_gram(state.z.T, start.curvature) + np.diag(prior_precision)
    )
    factor /= np.sqrt(np.mean(((seen - start.coef) @ factor) ** 2))
    return factor, linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).copy("C")


class _Frame(NamedTuple):
    """coef = centre + u root."""

    centre: np.ndarray
    root: np.ndarray
    factor: np.ndarray  # its inverse
    z: np.ndarray  # (k, n) root z, in single precision
    residual: np.ndarray  # at the centre
    prior_precision: np.ndarray  # of the coefficients
    prior_curvature: np.ndarray  # the log prior's slope is -(prior_slope + prior_curvature u)
    prior_slope: np.ndarray


class _Rows(NamedTuple):
    """A row's loss is slope sqrt(corner^2 + r^2), or if it is wild, precision r^2 / 2."""

    corner: float
    slope: np.ndarray
    precision: np.ndarray


@by_family
def _parts(family: Hyperbola, n: int) -> tuple[Hyperbola, np.ndarray]:
    return family, np.zeros(n, np.bool_)


@_parts.register(Mixture)
def _parts_of_mixture(family: Mixture, n: int) -> tuple[Hyperbola, np.ndarray]:
    return family.ordinary, family.wild


@kernel
def _rows(family: Any, state: State) -> _Rows:
    n, alpha, sigma = state.y.size, state.scalars[ALPHA], state.scalars[SIGMA]
    ordinary, wild = _parts(family, n)
    slope, precision, steep = np.empty(n), np.empty(n), tail_slope(ordinary, alpha) / sigma
    for i in range(n):
        slope[i], precision[i] = (0.0, state.precision[i]) if wild[i] else (steep, 0.0)
    return _Rows(max(alpha * sigma, 1e-150), slope, precision)


@row_kernel
def _loss(rows: _Rows, residual: np.ndarray, coef: np.ndarray, prior: np.ndarray) -> float:
    corner, slope, precision = rows
    total = 0.0
    for i in range(residual.size):
        square = residual[i] * residual[i]
        total += slope[i] * square / (math.sqrt(corner * corner + square) + corner)
        total += precision[i] * square / 2
    for j in range(coef.size):
        total += prior[j] * coef[j] * coef[j] / 2
    return total


@row_kernel
def _kick(frame: _Frame, rows: _Rows, u: np.ndarray, momentum: np.ndarray, time: float) -> None:
    """By the gradient of the log posterior, less that of the standard normal."""
    corner, slope, precision = rows
    rough = u.astype(np.float32)
    scores, at_centre = np.dot(rough, frame.z), frame.residual
    for i in range(scores.size):
        r = at_centre[i] - scores[i]
        scores[i] = r * (slope[i] / math.sqrt(corner * corner + r * r) + precision[i])
    pull, from_prior = np.dot(frame.z, scores), np.dot(frame.prior_curvature, rough)
    for j in range(u.size):
        momentum[j] += time * (pull[j] - frame.prior_slope[j] - from_prior[j] + u[j])


@entry_kernel
def _orbits(
    rng: Generator,
    errors: Errors,
    state: State,
    frame: _Frame,
    kicks: int,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> float:
    """Gives the sum of the chances of accepting."""
    k, accepted = state.coef.size, 0.0
    momentum, shift = np.empty(k), np.empty(k)
    for sweep in range(len(coef_record)):
        update_noise(rng, errors, state)
        rows = _rows(errors.family, state)
        gain = _loss(rows, state.residual, state.coef, frame.prior_precision)
        for j in range(k):
            momentum[j], shift[j] = rng.standard_normal(), state.coef[j] - frame.centre[j]
            gain += momentum[j] ** 2 / 2
        u, time = np.dot(shift, frame.factor), (1.45 + 0.45 * rng.random()) / kicks
        for turn in range(kicks + 1):
            angle = time if 0 < turn < kicks else time / 2
            cos, sin = math.cos(angle), math.sin(angle)
            for j in range(k):
                u[j], momentum[j] = cos * u[j] + sin * momentum[j], cos * momentum[j] - sin * u[j]
            if turn < kicks:
                _kick(frame, rows, u, momentum, time)
        coef = np.dot(u, frame.root)
        for j in range(k):
            coef[j] += frame.centre[j]
            gain -= momentum[j] ** 2 / 2
        residual = np.dot(coef, state.z)
        for i in range(residual.size):
            residual[i] = state.y[i] - residual[i]
        gain -= _loss(rows, residual, coef, frame.prior_precision)
        accepted += math.exp(min(gain, 0.0))
        if gain > -rng.standard_exponential():
            for j in range(k):
                state.coef[j] = coef[j]
            for i in range(residual.size):
                state.residual[i] = residual[i]
        for j in range(k):
            coef_record[sweep, j] = state.coef[j]
        for j in range(state.scalars.size):
            scalar_record[sweep, j] = state.scalars[j]
    return accepted


class OrbitingChain(RidgeChain):
    """The warm-up chooses the number of kicks, or else leaves the chain to sweeps alone."""

    def __init__(self, model: Model, rng: Generator, warmup: int, draws: int) -> None:
        super().__init__(model, rng, warmup, draws)
        self.start, self.filled = model.start, 0
        self.kicks = _FEWEST_KICKS if warmup >= _FIRST_SWEEPS + 4 * _RUN else 0
        self.frame: _Frame | None = None

    def _new_frame(self) -> _Frame:
        state, centre, precision = self.state, self.start.coef, self.prior.sd**-2.0
        seen = self.coef[_FIRST_SWEEPS // 3 : _FIRST_SWEEPS]
        factor, root = whitening_near_mode(state, self.start, precision, seen)
        z, pulled = (root @ state.z).astype(np.float32), root * precision
        prior = precision, (pulled @ root.T).astype(np.float32), pulled @ centre
        return _Frame(centre, root, factor, z, state.y - centre @ state.z, *prior)

    def _sweep(self, start: int, count: int) -> None:
        # Runs are laid down whole, and may reach beyond what was asked for.
        while self.filled < start + count:
            sweeps = 1 if self.kicks else start + count - self.filled
            super()._sweep(self.filled, sweeps)
            self.filled += sweeps
            if self.kicks and self.filled >= _FIRST_SWEEPS:
                self._orbit(min(_RUN, len(self.coef) - self.filled))

    def _orbit(self, count: int) -> None:
        self.frame = self.frame or self._new_frame()
        record = slice(self.filled, self.filled + count)
        coef, scalars = self.coef[record], self.scalars[record]
        accepted = _orbits(self.rng, self.errors, self.state, self.frame, self.kicks, coef, scalars)
        self.filled += count
        if self.filled > self.warmup:
            return
        if not accepted >= _LOW_ACCEPTANCE * count:
            self.kicks += 1 if accepted > 0.6 * count else self.kicks // 2
        elif accepted > _HIGH_ACCEPTANCE * count:
            self.kicks = max(self.kicks - 1, _FEWEST_KICKS)
        if self.kicks > _FEWEST_KICKS + self.state.coef.size / _TERMS_A_KICK:
            self.kicks = 0
