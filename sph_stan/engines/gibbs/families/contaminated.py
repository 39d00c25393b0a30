"""The SPH law with a wild part. Both parts are scale mixtures of normals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs import elementary
from sph_stan.engines.gibbs.bessel import log_k1_scaled
from sph_stan.engines.gibbs.families import sph
from sph_stan.engines.gibbs.families.hyperbolic import Hyperbola, mix
from sph_stan.engines.gibbs.jit import inline_kernel, kernel, row_kernel
from sph_stan.engines.gibbs.noise import draw_parts, draw_precisions
from sph_stan.engines.gibbs.state import ALPHA, FAR_SHARE, SHARE, SIGMA, State
from sph_stan.model.families.contaminated import WILD_CONSTANT
from sph_stan.model.spec import FAR, ORDINARY, Noise

_SHARE_STEPS, _SHARE_STEP = 2, 2.5
_BLOCK = 1024  # mantissas whose product cannot overflow
_RAREST = 1e-12  # a share is kept this far from 0 and 1, so that its logit is finite


class Mixture(NamedTuple):
    ordinary: Hyperbola
    width: float
    learned: int  # how many of the two shares are parameters
    priors: np.ndarray  # (2, 2)
    kinds: np.ndarray  # (m,)
    wild: np.ndarray  # (m,) each row's part in this sweep
    work: np.ndarray  # (m,)


class Heights(NamedTuple):
    """The law at one value of its parameters, in the residuals' units."""

    corner: float
    slope: float
    peak: float  # of the ordinary part
    per_width: float


def for_kernels(noise: Noise) -> Mixture:
    assert noise.wild is not None
    kinds, m = noise.wild.kinds.astype(np.int64), noise.wild.kinds.size
    learned, ordinary = len(noise.wild.learned), sph.for_kernels(noise)
    return Mixture(
        ordinary,
        noise.wild.width,
        learned,
        noise.wild.priors,
        kinds,
        np.zeros(m, bool),
        np.empty(m),
    )


@kernel
def heights(width: float, alpha: float, sigma: float) -> Heights:
    c = math.sqrt(1 + alpha * alpha)
    peak = math.exp(-log_k1_scaled(alpha * c)) / (2 * alpha * sigma)
    return Heights(alpha * sigma, c / sigma, peak, 1 / width)


@inline_kernel
def ordinary_density(law: Heights, r: float) -> float:
    loss = math.sqrt(law.corner * law.corner + r * r) - law.corner
    return law.peak * elementary.exp(-law.slope * loss)


@inline_kernel
def wild_rarity(law: Heights, r: float) -> float:
    """One over the wild density."""
    stretch = 1 + (r * law.per_width) * (r * law.per_width)
    rate = 1 + 0.5 * elementary.log(stretch)
    return math.sqrt(stretch) * rate * rate * (WILD_CONSTANT / law.per_width)


@row_kernel
def ordinary_densities(law: Heights, residual: np.ndarray, ordinary: np.ndarray) -> None:
    for i in range(residual.size):
        ordinary[i] = ordinary_density(law, residual[i])


@row_kernel
def densities(law: Heights, residual: np.ndarray, ordinary: np.ndarray, rarity: np.ndarray) -> None:
    """Two short loops overlap their steps in the processor, which one long loop does not."""
    ordinary_densities(law, residual, ordinary)
    for i in range(residual.size):
        rarity[i] = wild_rarity(law, residual[i])


@row_kernel
def _log_mixture_of_block(
    share: float, far_share: float, kinds: np.ndarray, ordinary: np.ndarray, rarity: np.ndarray
) -> float:
    """Mantissas are multiplied and powers of two are added, so that one log serves the block."""
    product, powers = 1.0, 0.0
    for i in range(ordinary.size):
        wild = share if kinds[i] == ORDINARY else far_share if kinds[i] == FAR else 0.0
        mantissa, power = elementary.split((1 - wild) * ordinary[i] + wild / rarity[i])
        product *= mantissa
        powers += power
    return math.log(product) + powers * math.log(2.0)


@kernel
def log_mixture(
    share: float, far_share: float, kinds: np.ndarray, ordinary: np.ndarray, rarity: np.ndarray
) -> float:
    """The log likelihood, given `densities`."""
    total = 0.0
    for first in range(0, ordinary.size, _BLOCK):
        block = ordinary[first : first + _BLOCK]
        total += _log_mixture_of_block(share, far_share, kinds[first:], block, rarity[first:])
    return total


@kernel
def draw_share(rng: Generator, prior: np.ndarray, wild: int, rows: int) -> float:
    ours = rng.standard_gamma(prior[0] + wild)
    share = ours / (ours + rng.standard_gamma(prior[1] + rows - wild))
    return min(max(share, _RAREST), 1 - _RAREST)


@row_kernel
def _log_share_density(family: Mixture, rarity: np.ndarray, share: float) -> float:
    """Of the ordinary rows' share, as its arcsine root and with the parts summed out."""
    total = 0.0
    for first in range(0, rarity.size, _BLOCK):
        kinds, ordinary, rare = family.kinds[first:], family.work[first:], rarity[first:]
        product, powers = 1.0, 0.0
        for i in range(min(_BLOCK, rare.size)):
            mixed = share + (1 - share) * ordinary[i] * rare[i]
            mantissa, power = elementary.split(mixed if kinds[i] == ORDINARY else 1.0)
            product *= mantissa
            powers += power
        total += math.log(product) + powers * math.log(2.0)
    a, b = family.priors[ORDINARY, 0], family.priors[ORDINARY, 1]
    return total + (a - 0.5) * math.log(share) + (b - 0.5) * math.log1p(-share)


@kernel
def _walk_share(rng: Generator, family: Mixture, rarity: np.ndarray, share: float) -> float:
    """Half the wild part lies under the ordinary one, so given the parts the share barely moves."""
    height = _log_share_density(family, rarity, share)
    for _ in range(_SHARE_STEPS):
        step = _SHARE_STEP * rng.standard_normal() / math.sqrt(rarity.size)
        proposal = math.sin(math.asin(math.sqrt(share)) + step) ** 2
        if _RAREST < proposal < 1 - _RAREST:
            proposed = _log_share_density(family, rarity, proposal)
            if proposed > height - rng.standard_exponential():
                share, height = proposal, proposed
    return share


@draw_parts.register(Mixture)
def _draw_parts(family: Mixture, rng: Generator, state: State) -> tuple[Hyperbola, np.ndarray]:
    """With lambda integrated out. The shares follow, given the parts."""
    scalars, work, residual = state.scalars, family.work, state.residual
    rarity = state.precision  # free until the mixing step
    densities(heights(family.width, scalars[ALPHA], scalars[SIGMA]), residual, work, rarity)
    kinds, parts = family.kinds, family.wild
    if family.learned:
        scalars[SHARE] = _walk_share(rng, family, rarity, scalars[SHARE])
    shares = (scalars[SHARE], scalars[FAR_SHARE], 0.0)
    near_rows = far_rows = near_wild = far_wild = ordinary = 0
    for i in range(residual.size):
        kind = kinds[i]
        share = shares[kind]
        wild = rng.random() * (share + (1 - share) * work[i] * rarity[i]) < share
        parts[i] = wild
        near_rows, near_wild = (
            near_rows + (kind == ORDINARY),
            near_wild + (wild & (kind == ORDINARY)),
        )
        far_rows, far_wild = far_rows + (kind == FAR), far_wild + (wild & (kind == FAR))
        work[ordinary] = residual[i]
        ordinary += not wild
    for kind in range(family.learned):
        far = kind == FAR
        count, rows = (far_wild, far_rows) if far else (near_wild, near_rows)
        scalars[SHARE + kind] = draw_share(rng, family.priors[kind], count, rows)
    return family.ordinary, work[:ordinary]


@draw_precisions.register(Mixture)
def _draw_precisions(family: Mixture, rng: Generator, state: State) -> None:
    """A wild row's precision is 2 v / s^2, with v ~ Gamma((1 + w) / 2) and w ~ Gamma(2)."""
    mix(family.ordinary, rng, state)
    residual, precision, wild = state.residual, state.precision, family.wild
    for i in range(residual.size):
        if wild[i]:
            stretch = 1 + (residual[i] / family.width) ** 2
            w = rng.standard_exponential() + rng.standard_exponential()
            # Gamma(a) is Gamma(a + 1) U^(1 / a), which is quicker than a draw for a shape below 1.
            shape = (1 + w / (1 + math.log(stretch) / 2)) / 2
            v = rng.standard_gamma(shape + 1) * math.exp(-rng.standard_exponential() / shape)
            precision[i] = 2 * v / (stretch * family.width**2)
