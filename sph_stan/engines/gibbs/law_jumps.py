"""Independence proposals for the contaminated law's own parameters, learned in the warm-up.

They are judged with the parts summed out, at the cost of one pass over the rows, where drawing the
parts and slicing takes about fifteen. The coordinates are the root of alpha, the log of the law's
spread, and each share's arcsine root, in which the posterior is close to normal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.families.contaminated import (
    Heights,
    heights,
    log_mixture,
    ordinary_densities,
)
from sph_stan.engines.gibbs.jit import kernel
from sph_stan.engines.gibbs.noise import LEAN_FALL, leaning, log_prior
from sph_stan.engines.gibbs.state import ALPHA, FAR_SHARE, SHARE, SIGMA, Errors

_FREEDOM = 5.0  # proposals are Student's t, whose tails outlast the posterior's
_RAREST = 1e-6  # of a share's arcsine root from either end


class LawProposal(NamedTuple):
    """The free coordinates are centre + root t."""

    free: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    inverse: np.ndarray


def _coordinates(scalars: np.ndarray, lean: float) -> tuple[float, float, float, float]:
    alpha = scalars[ALPHA]
    spread = np.log(scalars[SIGMA]) + lean / (1 + LEAN_FALL * alpha * alpha)
    near, far = np.arcsin(np.sqrt(scalars[SHARE])), np.arcsin(np.sqrt(scalars[FAR_SHARE]))
    return np.sqrt(alpha), spread, near, far


_coordinates_in_kernels = kernel(_coordinates)


def no_proposal() -> LawProposal:
    return LawProposal(np.empty(0, np.int64), np.empty(0), np.empty((0, 0)), np.empty((0, 0)))


def learned_proposal(errors: Errors, seen: np.ndarray) -> LawProposal:
    """From a record of `State.scalars`."""
    learned = errors.family.learned
    free = np.flatnonzero([errors.learn_alpha, errors.sample_sigma, learned, learned > 1])
    points = np.array(_coordinates(seen.T, errors.lean))[free]
    try:
        root = np.linalg.cholesky(np.cov(points).reshape(free.size, free.size))
    except np.linalg.LinAlgError:  # one of them has not moved
        return no_proposal()
    return LawProposal(free, points.mean(axis=1), root, np.linalg.inv(root))


@kernel
def _log_weight(errors: Errors, proposal: LawProposal, scalars: np.ndarray) -> float:
    """Of the prior over the proposal."""
    point, distance = _coordinates_in_kernels(scalars, errors.lean), 0.0
    for row in range(proposal.free.size):
        whitened = 0.0
        for j in range(row + 1):
            whitened += proposal.inverse[row, j] * (point[proposal.free[j]] - proposal.centre[j])
        distance += whitened * whitened
    total = (_FREEDOM + proposal.free.size) / 2 * math.log1p(distance / _FREEDOM)
    total += log_prior(errors, scalars[ALPHA], scalars[SIGMA]) - math.log(point[0])
    for kind in range(errors.family.learned):
        share = scalars[SHARE + kind]
        total += (errors.family.priors[kind, 0] - 0.5) * math.log(share)
        total += (errors.family.priors[kind, 1] - 0.5) * math.log1p(-share)
    return total


@kernel
def _propose(
    rng: Generator, errors: Errors, proposal: LawProposal, scalars: np.ndarray, tried: np.ndarray
) -> float:
    """Fill in `tried`, and give all of the log acceptance ratio but for the likelihood."""
    free, stretch = proposal.free, math.sqrt(_FREEDOM / 2 / rng.standard_gamma(_FREEDOM / 2))
    point = proposal.centre.copy()
    for j in range(free.size):
        t = stretch * rng.standard_normal()
        for row in range(j, free.size):
            point[row] += proposal.root[row, j] * t
    for j in range(scalars.size):
        tried[j] = scalars[j]
    for row in range(free.size):
        value = point[row]
        if free[row] == 0 and value > 0:
            tried[ALPHA] = value * value
        elif free[row] == 1 and abs(value) < 300:
            tried[SIGMA] = math.exp(value) / leaning(errors, tried[ALPHA])
        elif free[row] > 1 and _RAREST < value < math.pi / 2 - _RAREST:
            tried[SHARE + free[row] - 2] = math.sin(value) * math.sin(value)
        else:
            return -math.inf
    return _log_weight(errors, proposal, tried) - _log_weight(errors, proposal, scalars)


@kernel
def jump_law(
    rng: Generator,
    errors: Errors,
    proposal: LawProposal,
    scalars: np.ndarray,
    residual: np.ndarray,
    rarity: np.ndarray,
    law: Heights,
    fit: float,
) -> tuple[Heights, float]:
    """Takes and gives the law and its log likelihood. No law changes a row's `wild_rarity`."""
    family, tried = errors.family, np.empty(scalars.size)
    gain = _propose(rng, errors, proposal, scalars, tried)
    if gain == -math.inf:
        return law, fit
    other = heights(family.width, tried[ALPHA], tried[SIGMA])
    ordinary_densities(other, residual, family.work)
    proposed = log_mixture(tried[SHARE], tried[FAR_SHARE], family.kinds, family.work, rarity)
    if not gain + proposed - fit > -rng.standard_exponential():
        return law, fit
    for j in range(scalars.size):
        scalars[j] = tried[j]
    return other, proposed
