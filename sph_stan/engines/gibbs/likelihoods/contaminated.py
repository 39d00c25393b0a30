"""Any likelihood mixed with an outlier component, which is a scale mixture of normals too."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import inline_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.likelihoods.interface import at, at_scalars, log_density, score
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.state import FAR_SHARE, SHAPE, SHARE, SIGMA, A, B, Errors, State
from sph_stan.model.families.contaminated import OUTLIER_CONSTANT
from sph_stan.model.spec import FAR, ORDINARY

_SHARE_STEPS, _SHARE_STEP = 2, 2.5
_BLOCK = 1024  # mantissas whose product cannot overflow
_RAREST = 1e-12  # a share is kept this far from 0 and 1, so that its logit is finite


class Mixture(NamedTuple):
    """An ordinary law mixed with an outlier component, as kernels take it."""

    ordinary: Any
    width: float  # of the outlier component, in the residuals' units
    per_width: float = 0.0  # sigma over that
    share: float = 0.0
    far_share: float = 0.0

    def at_scalars(self, scalars: np.ndarray) -> "Mixture":
        ordinary, per_width = at(self.ordinary, scalars[SHAPE:]), scalars[SIGMA] / self.width
        return Mixture(ordinary, self.width, per_width, scalars[SHARE], scalars[FAR_SHARE])

    def row_log_density(self, e: float, kind: int) -> float:
        share, ordinary = _share(self, kind), elementary.exp(log_density(self.ordinary, e))
        return elementary.log((1 - share) * ordinary + share / _rarity(self, e)[0])

    def row_score(self, e: float, kind: int) -> float:
        share, (rarity, outlier_score) = _share(self, kind), _rarity(self, e)
        ordinary = (1 - share) * elementary.exp(log_density(self.ordinary, e)) * rarity
        return (ordinary * score(self.ordinary, e) + share * outlier_score) / (ordinary + share)

    def ordinary_part(self) -> Any:
        return self.ordinary

    def draw_parts(self, rng: Generator, errors: Errors, state: State) -> np.ndarray:
        scalars, residual, kinds = state.scalars, state.residual, errors.kinds
        odds = state.precision  # free until the augmentation
        _ordinary_odds(at_scalars(self, scalars), residual, 1 / scalars[SIGMA], odds)
        if errors.shares:
            scalars[SHARE] = _walk_share(rng, errors, odds, scalars[SHARE])
        shares, kept, ordinary = (scalars[SHARE], scalars[FAR_SHARE], 0.0), np.empty(odds.size), 0
        for i in range(residual.size):
            share = shares[kinds[i]]
            errors.outlier[i] = rng.random() * (share + (1 - share) * odds[i]) < share
            kept[ordinary] = residual[i]
            ordinary += not errors.outlier[i]
        for kind in range(errors.shares):
            outlier = rows = 0
            for i in range(kinds.size):
                outlier, rows = (
                    outlier + (errors.outlier[i] & (kinds[i] == kind)),
                    rows + (kinds[i] == kind),
                )
            scalars[SHARE + kind] = draw_share(rng, errors.priors[SHARE + kind], outlier, rows)
        return kept[:ordinary]

    def augment_outlier(self, rng: Generator, errors: Errors, state: State) -> None:
        """Draw the precision of each outlying row.

        It is 2 v / s^2, with v ~ Gamma((1 + w) / 2) and w ~ Gamma(2).
        """
        for i in range(errors.outlier.size):
            if errors.outlier[i]:
                one_plus = 1 + (state.residual[i] / self.width) * (state.residual[i] / self.width)
                w = rng.standard_exponential() + rng.standard_exponential()
                # Gamma(a) is Gamma(a + 1) U^(1 / a), which is quicker for a shape below 1.
                shape = (1 + w / (1 + math.log(one_plus) / 2)) / 2
                v = rng.standard_gamma(shape + 1) * math.exp(-rng.standard_exponential() / shape)
                state.precision[i] = 2 * v / (one_plus * self.width * self.width)
                if state.shift.size:
                    state.shift[i] = 0.0


@inline_kernel
def _share(law: Mixture, kind: int) -> float:
    return law.share if kind == ORDINARY else law.far_share if kind == FAR else 0.0


@inline_kernel
def _rarity(law: Mixture, e: float) -> tuple[float, float]:
    """Return one over the outlier component's density, and that density's score."""
    one_plus = 1 + (e * law.per_width) * (e * law.per_width)
    rate = 1 + 0.5 * elementary.log(one_plus)
    rarity = math.sqrt(one_plus) * rate * rate * (OUTLIER_CONSTANT / law.per_width)
    return rarity, e * law.per_width * law.per_width * (rate + 2) / (one_plus * rate)


@row_kernel
def _ordinary_odds(law: Mixture, residual: np.ndarray, per_sigma: float, odds: np.ndarray) -> None:
    """Fill in each row's ordinary density over its density as an outlier.

    Two short loops overlap better than a long one.
    """
    for i in range(odds.size):
        odds[i] = elementary.exp(log_density(law.ordinary, residual[i] * per_sigma))
    for i in range(odds.size):
        odds[i] *= _rarity(law, residual[i] * per_sigma)[0]


@kernel
def draw_share(rng: Generator, prior: Any, outlier: int | np.integer, rows: int) -> float:
    """Draw a share from its beta posterior, given that `outlier` of the `rows` are outlying."""
    ours = rng.standard_gamma(prior[A] + outlier)
    share = ours / (ours + rng.standard_gamma(prior[B] + rows - outlier))
    return min(max(share, _RAREST), 1 - _RAREST)


@kernel
def log_share_prior(errors: Errors, place: int, share: float) -> float:
    """Return a share's log prior, as a density in its arcsine root."""
    a, b = errors.priors[place, A], errors.priors[place, B]
    return (a - 0.5) * math.log(share) + (b - 0.5) * math.log1p(-share)


@row_kernel
def _log_share_density(errors: Errors, odds: np.ndarray, share: float) -> float:
    """Return the log posterior of the ordinary rows' share, with the indicators summed out.

    One log serves a block of rows.
    """
    total = log_share_prior(errors, SHARE, share)
    for first in range(0, odds.size, _BLOCK):
        kinds, block = errors.kinds[first:], odds[first : first + _BLOCK]
        product, powers = 1.0, 0.0
        for i in range(block.size):
            mixed = share + (1 - share) * block[i]
            mantissa, power = elementary.split(mixed if kinds[i] == ORDINARY else 1.0)
            product *= mantissa
            powers += power
        total += math.log(product) + powers * math.log(2.0)
    return total


@kernel
def _walk_share(rng: Generator, errors: Errors, odds: np.ndarray, share: float) -> float:
    """Move the ordinary rows' share by Metropolis steps, with the indicators summed out.

    Half the outlier component lies under the ordinary one, so given the indicators the share barely
    moves.
    """
    height = _log_share_density(errors, odds, share)
    for _ in range(_SHARE_STEPS):
        step = _SHARE_STEP * rng.standard_normal() / math.sqrt(odds.size)
        proposal = elementary.square(math.sin(math.asin(math.sqrt(share)) + step))
        if _RAREST < proposal < 1 - _RAREST:
            proposed = _log_share_density(errors, odds, proposal)
            if proposed > height - rng.standard_exponential():
                share, height = proposal, proposed
    return share
