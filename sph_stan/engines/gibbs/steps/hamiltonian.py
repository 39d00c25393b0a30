"""Hamiltonian Monte Carlo for the coefficients, which needs neither Z'WZ nor an augmentation.

With the coefficients whitened to u, the posterior is nearly standard normal. That part of the
motion is a rotation, which is exact, and only the rest kicks (Shahbaba, Lan, Johnson and Neal
2014). A quarter turn gives an independent draw, in spread as well as in mean. A kick costs n k, in
single precision. The accept step is in double, so the posterior stays exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.likelihoods.interface import at_scalars, log_likelihood, row_score
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    copy_into,
    dot,
    set_residual,
)
from sph_stan.engines.gibbs.state import SIGMA, Errors, State
from sph_stan.engines.gibbs.steps.error_parameters import update_parameters
from sph_stan.engines.gibbs.steps.ridge_sweep import RidgeSweep, record_draw
from sph_stan.model.spec import Start
from sph_stan.numerics.convex import information_factor

_FIRST_SWEEPS = 30  # that size the posterior
_TRIAL, _RUN = 24, 128  # draws between two sweeps, in the warm-up and after it
_FEWEST_KICKS, _TERMS_A_KICK = 2, 6  # with more kicks, a sweep is cheaper
_LOW_ACCEPTANCE, _HIGH_ACCEPTANCE = 0.8, 0.92
_LEAST_TURN, _TURN_RANGE = 1.45, 0.45
_PARAMETERS_EVERY = 2  # draws
_FARTHEST = 1e18  # scales, whose square is within the range of single precision


class _Whitened(NamedTuple):
    """The regression in whitened coordinates u, where coef = centre + u root."""

    centre: np.ndarray
    root: np.ndarray
    factor: np.ndarray  # its inverse
    scale: float  # the unit of the next two, which are in single precision
    z: np.ndarray  # (k, n) root z
    residual: np.ndarray  # at the centre
    prior_precision: np.ndarray  # of the coefficients
    prior_curvature: np.ndarray  # the log prior's slope is -(prior_slope + prior_curvature u)
    prior_slope: np.ndarray


@row_kernel
def _gradient(
    white: _Whitened, law: Any, sigma: float, kinds: np.ndarray, u: np.ndarray, gradient: np.ndarray
) -> None:
    """Fill in the gradient of the log posterior at `u`, less that of the standard normal."""
    z, scores, to_errors = white.z, white.residual.copy(), white.scale / sigma
    for j in range(u.size):
        along = np.float32(u[j])
        for i in range(scores.size):
            scores[i] -= along * z[j, i]
    for i in range(scores.size):
        scores[i] = row_score(law, scores[i] * np.float32(to_errors), kinds[i])
    for j in range(u.size):
        pull = np.float32(0)
        for i in range(scores.size):
            pull += scores[i] * z[j, i]
        prior = white.prior_slope[j] + dot(u, white.prior_curvature[j])
        gradient[j] = pull * to_errors - prior + u[j]


@kernel
def _trajectory(
    rng: Generator, white: _Whitened, errors: Errors, state: State, kicks: int, end: np.ndarray
) -> float:
    """Follow a trajectory from the state's coefficients, and put where it stops in `end`.

    Return the log acceptance ratio without the likelihood's part.
    """
    k, law, sigma = end.size, at_scalars(errors.law, state.scalars), state.scalars[SIGMA]
    u, momentum, gradient = np.zeros(k), np.empty(k), np.empty(k)
    for j in range(k):
        add_multiple(u, state.coef[j] - white.centre[j], white.factor[j])
        momentum[j], end[j] = rng.standard_normal(), white.centre[j]
    gain, time = dot(momentum, momentum), (_LEAST_TURN + _TURN_RANGE * rng.random()) / kicks
    for turn in range(kicks + 1):
        angle = time if 0 < turn < kicks else time / 2
        cos, sin = math.cos(angle), math.sin(angle)
        for j in range(k):
            u[j], momentum[j] = cos * u[j] + sin * momentum[j], cos * momentum[j] - sin * u[j]
        if turn < kicks:
            _gradient(white, law, sigma, errors.kinds, u, gradient)
            add_multiple(momentum, time, gradient)
    for j in range(k):
        add_multiple(end, u[j], white.root[j])
    for j in range(k):
        gain += white.prior_precision[j] * (state.coef[j] - end[j]) * (state.coef[j] + end[j])
    return (gain - dot(momentum, momentum)) / 2


@entry_kernel
def _draws(
    rng: Generator,
    errors: Errors,
    state: State,
    white: _Whitened,
    kicks: int,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> float:
    """Fill the records with Hamiltonian draws, and return the sum of the chances of accepting."""
    rng, errors, state, white = borrowed((rng, errors, state, white))
    coef_record, scalar_record = borrowed((coef_record, scalar_record))
    coef, residual = np.empty(state.coef.size), np.empty(state.y.size)
    law, accepted, fit = errors.law, 0.0, math.nan
    for row in range(len(coef_record)):
        if row % _PARAMETERS_EVERY == 0:
            fit = update_parameters(rng, errors, state, fit)
            law = at_scalars(errors.law, state.scalars)
        if math.isnan(fit):
            fit = log_likelihood(law, state.scalars[SIGMA], state.residual, errors.kinds)
        gain = _trajectory(rng, white, errors, state, kicks, coef)
        set_residual(state.z, state.y, coef, residual)
        proposed = log_likelihood(law, state.scalars[SIGMA], residual, errors.kinds)
        gain += proposed - fit
        accepted += math.exp(gain) if gain < 0 else 1.0 * (gain >= 0)  # it may be NaN
        if gain > -rng.standard_exponential():
            fit = proposed
            copy_into(state.coef, coef)
            copy_into(state.residual, residual)
        record_draw(state, coef_record[row], scalar_record[row])
    return accepted


class Hamiltonian(Step):
    """The Hamiltonian step, which records a run of draws between two sweeps.

    The warm-up chooses the number of kicks, or else leaves the chain to sweeps alone.
    """

    name, due = "Hamiltonian", _FIRST_SWEEPS
    least_warmup = _FIRST_SWEEPS + 4 * _TRIAL

    def __init__(self, start: Start) -> None:
        self.start, self.kicks = start, _FEWEST_KICKS
        self.white: _Whitened | None = None

    @staticmethod
    def rehearse(chain: Chain) -> None:
        """Compile the kernel, by calling it for no draws."""
        vector, matrix = np.empty(0), np.empty((0, 0))
        rows = matrix.astype(np.float32), vector.astype(np.float32)
        white = _Whitened(vector, matrix, matrix, 1.0, *rows, vector, matrix, vector)
        _draws(chain.rng, chain.errors, chain.state, white, 0, matrix, matrix)

    def begin(self, chain: Chain) -> None:
        """Take the place of another step, if enough of the warm-up is left."""
        if chain.filled + self.least_warmup <= chain.warmup:
            self.due = chain.filled + _FIRST_SWEEPS

    def _whitened(self, chain: Chain[RidgeSweep]) -> _Whitened:
        """Whiten the coefficients, taking the shape from the mode and the size from first draws."""
        state, start, precision = chain.state, self.start, chain.sweep.prior.sd**-2.0
        seen = chain.sweep.coef[chain.filled - 2 * _FIRST_SWEEPS // 3 : chain.filled] - start.coef
        factor = information_factor(state.z.T, start.curvature, precision)
        factor /= np.sqrt(np.mean((seen @ factor) ** 2))
        root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).copy("C")
        y = state.y + state.shift if state.shift.size else state.y
        rows = np.vstack([root @ state.z, y - start.coef @ state.z]) / start.sigma
        rows, pulled = np.clip(rows, -_FARTHEST, _FARTHEST).astype(np.float32), root * precision
        prior = precision, pulled @ root.T, pulled @ start.coef
        return _Whitened(start.coef, root, factor, start.sigma, rows[:-1], rows[-1], *prior)

    def run(self, chain: Chain[RidgeSweep]) -> None:
        self.white, tuning = self.white or self._whitened(chain), chain.filled < chain.warmup
        record = chain.reserve(_TRIAL if tuning else _RUN)
        coef, scalars = chain.sweep.coef[record], chain.scalars[record]
        accepted = _draws(
            chain.rng, chain.errors, chain.state, self.white, self.kicks, coef, scalars
        )
        self.tally(chain, len(coef), accepted)
        if not tuning or len(coef) < _TRIAL:
            return
        if accepted < _LOW_ACCEPTANCE * _TRIAL:
            self.kicks += 1 if accepted > 0.6 * _TRIAL else self.kicks // 2
        elif accepted > _HIGH_ACCEPTANCE * _TRIAL:
            self.kicks = max(self.kicks - 1, _FEWEST_KICKS)
        if self.kicks > _FEWEST_KICKS + 1 + max(chain.state.coef.size / _TERMS_A_KICK, 2):
            self.retire()
