"""Hamiltonian steps under the contaminated law, for few terms and too few rows for jumps.

There a sweep spends its time drawing each row's precision. These steps, those of `orbits`, need
none: the parts and lambda are both summed out, which also leaves the draws nearly independent.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.families.contaminated import Heights, densities, heights, log_mixture
from sph_stan.engines.gibbs.gaussian import add_multiple, dot, set_residual
from sph_stan.engines.gibbs.jit import entry_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.law_jumps import LawProposal, jump_law, learned_proposal, no_proposal
from sph_stan.engines.gibbs.noise import update_law
from sph_stan.engines.gibbs.orbits import FEWEST_TERMS, whitening_near_mode
from sph_stan.engines.gibbs.ridge_chain import RidgeChain, sweep
from sph_stan.engines.gibbs.state import ALPHA, FAR_SHARE, SHARE, SIGMA, Errors, State
from sph_stan.model.families.contaminated import WILD_CONSTANT
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import FAR, ORDINARY, Model

_ROWS_A_TERM = 8
_FIRST_SWEEPS, _TRIAL = 40, 40  # sweeps that size the posterior, and draws that try some kicks
_SWEEP_EVERY = 16  # draws
_LONG_CHAIN = 2000  # draws. From here the errors' parameters mix enough if drawn every other time
_FEWEST_TO_LEARN = 600  # warm-up draws of all the chains, for `law_jumps`
_FEWEST_KICKS, _MOST_KICKS, _LOW_ACCEPTANCE = 3, 5, 0.8
_LEAST_TURN, _TURN_RANGE = 1.55, 0.3
_WILD_PULL = 2.2  # about the wild part's score over r / (1 + r^2), with r in its widths
_FARTHEST = 1e4  # widths. Nothing pulls from there, and `_rough_scores` still sees the row as wild


def mixture_orbits_may_pay(model: Model[NormalPrior]) -> bool:
    problem, noise = model.problem, model.noise
    n, k = problem.z.shape
    simple = not (model.prior.learned_scale or problem.ar or noise.spread)
    return simple and noise.wild is not None and 0 < k < FEWEST_TERMS and n >= _ROWS_A_TERM * k


class _Frame(NamedTuple):
    """coef = centre + u root. Kicks take their rows in single precision and in wild widths."""

    centre: np.ndarray
    root: np.ndarray
    factor: np.ndarray  # its inverse
    z: np.ndarray  # (k, n) root z
    residual: np.ndarray  # at the centre
    prior_curvature: np.ndarray  # the log prior's slope is -(prior_slope + prior_curvature u)
    prior_slope: np.ndarray


@row_kernel
def _rough_scores(law: Heights, odds: np.ndarray, residual: np.ndarray) -> None:
    """Overwrite each residual by minus the log density's slope, with no exp or log.

    An error here only lowers the chance of accepting. `odds` are the prior ones of being wild.
    """
    one, wild_pull = np.float32(1), np.float32(_WILD_PULL)
    corner, slope = np.float32(law.corner * law.per_width), np.float32(law.slope / law.per_width)
    peaks = np.float32(law.per_width / (WILD_CONSTANT * law.peak))
    for i in range(residual.size):
        r = residual[i]
        root, per_stretch = (
            np.sqrt(corner * corner + r * r + np.float32(1e-12)),
            one / (one + r * r),
        )
        rarity = one + slope * (root - corner) * np.float32(1 / 32)
        rarity = rarity if rarity < np.float32(3) else np.float32(3)
        for _ in range(5):
            rarity *= rarity
        wild = odds[i] * peaks * rarity * per_stretch
        residual[i] = r * (slope + wild * wild_pull * per_stretch * root) / ((one + wild) * root)


@row_kernel
def _kick(
    frame: _Frame,
    law: Heights,
    odds: np.ndarray,
    u: np.ndarray,
    momentum: np.ndarray,
    time: float,
    scores: np.ndarray,
) -> None:
    """By the gradient of the log posterior, less that of the standard normal."""
    z, at_centre, curvature = frame.z, frame.residual, frame.prior_curvature
    for i in range(scores.size):
        scores[i] = at_centre[i]
    for j in range(u.size):
        along = np.float32(u[j])
        for i in range(scores.size):
            scores[i] -= along * z[j, i]
    _rough_scores(law, odds, scores)
    for j in range(u.size):
        pull, prior = np.float32(0), frame.prior_slope[j]
        for i in range(scores.size):
            pull += scores[i] * z[j, i]
        for other in range(u.size):
            prior += curvature[j, other] * u[other]
        momentum[j] += time * (pull - prior + u[j])


@kernel
def _log_prior(coef: np.ndarray, prior_precision: np.ndarray) -> float:
    total = 0.0
    for j in range(coef.size):
        total -= prior_precision[j] * coef[j] * coef[j] / 2
    return total


@kernel
def _log_likelihood(law: Heights, errors: Errors, state: State) -> float:
    """The precisions are stale between sweeps, and their array is left holding `wild_rarity`."""
    family, shares, rarity = errors.family, state.scalars, state.precision
    densities(law, state.residual, family.work, rarity)
    return log_mixture(shares[SHARE], shares[FAR_SHARE], family.kinds, family.work, rarity)


@kernel
def _orbit(
    rng: Generator,
    frame: _Frame,
    law: Heights,
    odds: np.ndarray,
    kicks: int,
    start: np.ndarray,
    end: np.ndarray,
) -> float:
    """From the coefficients `start` to `end`. Gives the fall in kinetic energy."""
    k = start.size
    u, momentum, scores = np.zeros(k), np.empty(k), np.empty_like(odds)
    for j in range(k):
        add_multiple(u, start[j] - frame.centre[j], frame.factor[j])
        momentum[j], end[j] = rng.standard_normal(), frame.centre[j]
    energy, time = dot(momentum, momentum) / 2, (_LEAST_TURN + _TURN_RANGE * rng.random()) / kicks
    for turn in range(kicks + 1):
        angle = time if 0 < turn < kicks else time / 2
        cos, sin = math.cos(angle), math.sin(angle)
        for j in range(k):
            u[j], momentum[j] = cos * u[j] + sin * momentum[j], cos * momentum[j] - sin * u[j]
        if turn < kicks:
            _kick(frame, law, odds, u, momentum, time, scores)
    for j in range(k):
        add_multiple(end, u[j], frame.root[j])
    return energy - dot(momentum, momentum) / 2


@entry_kernel
def _draws(
    rng: Generator,
    errors: Errors,
    state: State,
    prior_precision: np.ndarray,
    reflection: float,
    frame: _Frame,
    kicks: int,
    law_every: int,
    proposal: LawProposal,
    first: int,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> float:
    """Gives the sum of the chances of rejecting. With no kicks, every draw is a sweep."""
    coef, scalars, z, y, residual, rarity = state
    kinds, rejected, fit, known = errors.family.kinds, 0.0, 0.0, False
    tried = State(np.empty_like(coef), scalars, z, y, np.empty_like(y), np.empty_like(y))
    odds, law = np.empty(y.size, np.float32), Heights(0.0, 0.0, 0.0, 0.0)
    for row in range(len(coef_record)):
        if kicks == 0 or (first + row) % _SWEEP_EVERY == 0:
            sweep(rng, errors, state, prior_precision, reflection)
            known = False
        else:
            if not proposal.free.size and (first + row) % law_every == 0:
                update_law(rng, errors, state)
                known = False
            if not known:
                law = heights(errors.family.width, scalars[ALPHA], scalars[SIGMA])
                fit, known = _log_likelihood(law, errors, state), True
            if proposal.free.size:
                law, fit = jump_law(rng, errors, proposal, scalars, residual, rarity, law, fit)
            near, far = (1 / (1 - scalars[SHARE]) - 1), (1 / (1 - scalars[FAR_SHARE]) - 1)
            for i in range(y.size):
                odds[i] = near if kinds[i] == ORDINARY else far if kinds[i] == FAR else 0.0
            gain = _orbit(rng, frame, law, odds, kicks, coef, tried.coef)
            gain += _log_prior(tried.coef, prior_precision) - _log_prior(coef, prior_precision)
            set_residual(z, y, tried.coef, tried.residual)
            proposed = _log_likelihood(law, errors, tried)
            gain += proposed - fit
            rejected += 0.0 if gain > 0 else 1 - math.exp(gain)
            if gain > -rng.standard_exponential():
                fit = proposed
                for j in range(coef.size):
                    coef[j] = tried.coef[j]
                for i in range(y.size):
                    residual[i], rarity[i] = tried.residual[i], tried.precision[i]
        for j in range(coef.size):
            coef_record[row, j] = coef[j]
        for j in range(scalars.size):
            scalar_record[row, j] = scalars[j]
    return rejected


class MixtureOrbitingChain(RidgeChain):
    """The warm-up chooses the number of kicks, or else leaves the chain to sweeps alone."""

    def __init__(self, model: Model, rng: Generator, warmup: int, draws: int) -> None:
        super().__init__(model, rng, warmup, draws)
        self.start, self.filled, self.kicks = model.start, 0, 0
        self.law_every = 2 if draws >= _LONG_CHAIN else 1
        self.proposal = no_proposal()
        self.precision, k = self.prior.sd**-2.0, self.state.coef.size
        self.frame = self._frame(np.eye(k), np.eye(k))

    def _frame(self, factor: np.ndarray, root: np.ndarray) -> _Frame:
        z, centre, pulled = self.state.z, self.start.coef, root * self.precision
        rows = np.vstack([root @ z, self.state.y - centre @ z]) / self.errors.family.width
        rows = np.clip(rows, -_FARTHEST, _FARTHEST).astype(np.float32)
        return _Frame(centre, root, factor, rows[:-1], rows[-1], pulled @ root.T, pulled @ centre)

    def _run(self, count: int) -> float:
        record = slice(self.filled, self.filled + count)
        self.filled += count
        return _draws(
            self.rng,
            self.errors,
            self.state,
            self.precision,
            self.reflection,
            self.frame,
            self.kicks,
            self.law_every,
            self.proposal,
            record.start,
            self.coef[record],
            self.scalars[record],
        )

    def _tune(self) -> None:
        self._run(_FIRST_SWEEPS)
        seen = self.coef[_FIRST_SWEEPS // 4 : _FIRST_SWEEPS]
        self.frame = self._frame(*whitening_near_mode(self.state, self.start, self.precision, seen))
        for self.kicks in range(_FEWEST_KICKS, _MOST_KICKS + 1):
            if self._run(_TRIAL) <= (1 - _LOW_ACCEPTANCE) * _TRIAL:
                return
        self.kicks = 0

    def _sweep(self, start: int, count: int) -> None:
        trials = _MOST_KICKS - _FEWEST_KICKS + 1
        if not self.filled and self.warmup >= _FIRST_SWEEPS + trials * _TRIAL:
            self._tune()
        # Stopping only before a sweep keeps the draws the same however they are split among calls.
        until = min(-(-(start + count) // _SWEEP_EVERY) * _SWEEP_EVERY, len(self.coef))
        if until > self.filled:
            self._run(until - self.filled)


def share_law_proposal(chains: Sequence[MixtureOrbitingChain]) -> None:
    """After the warm-up of long chains, jumps that it has taught take the place of `update_law`."""
    seen = np.concatenate([chain.scalars[_FIRST_SWEEPS // 2 : chain.warmup] for chain in chains])
    if chains[0].law_every > 1 and len(seen) >= _FEWEST_TO_LEARN:
        proposal = learned_proposal(chains[0].errors, seen)
        for chain in chains:
            chain.proposal = proposal
