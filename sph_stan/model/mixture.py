"""Fit the contaminated law to residuals, and weigh it against the plain one."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import optimize, special

from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.families.sph import SPH
from sph_stan.model.spec import (
    FAR,
    ORDINARY,
    OUTLIER_WIDTH,
    TRUSTED,
    Noise,
    NoiseFit,
    OutlierComponent,
    Parameter,
)
from sph_stan.numerics.binning import LARGEST, binned

_STEP = 1e-5  # of the central differences


def law_of(noise: Noise, fit: NoiseFit) -> Contaminated:
    """Return the contaminated law of the modelled rows, at the fitted parameters."""
    assert noise.outlier is not None
    share = np.array([*fit.shares, 0.0])[noise.outlier.kinds]
    return Contaminated(noise.family(**fit.parameters), share, noise.outlier.width / fit.sigma)


def summarised(noise: Noise, r: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bin the residuals, and return a few that stand for all, with their counts and kinds."""
    kinds = noise.outlier.kinds if noise.outlier else np.full(r.size, ORDINARY)
    sides = np.ones(r.size) if noise.family.symmetric else np.where(r < 0, -1.0, 1.0)
    size, parts = np.abs(r) / noise.sigma, []
    for kind, side in product((ORDINARY, FAR, TRUSTED), (-1, 1)):
        own = size[(kinds == kind) & (sides == side)]
        points, counts = binned(own, LARGEST if noise.outlier else np.inf)
        parts.append((side * noise.sigma * points, counts, np.full(points.size, kind)))
    points, counts, kinds = map(np.concatenate, zip(*parts, strict=True))
    return points, counts, kinds


def _maximise(
    noise: Noise, r: np.ndarray, guess: NoiseFit | None, precise: bool
) -> tuple[NoiseFit, float]:
    """Return the mode of the mixture's parameters, and the log posterior there.

    The search is over log sigma, the shares' logits and the logs of the family's parameters.
    """
    outlier = noise.outlier
    assert outlier is not None
    r, counts, kinds = (r, np.ones(r.size), outlier.kinds) if precise else summarised(noise, r)
    if guess is None:
        share = (counts @ (np.abs(r) > 4 * noise.sigma) + 0.5) / (counts.sum() + 1)
        first = {name: each.value or 2.0 for name, each in noise.parameters.items()}
        guess = NoiseFit(first, noise.sigma, (share, share))
    shares = guess.shares if outlier.fixed_share is None else (outlier.fixed_share,) * 2
    own = noise.parameters
    point = np.r_[np.log(guess.sigma), special.logit(shares), np.log([*guess.parameters.values()])]
    learned = [noise.sample_sigma, ORDINARY in outlier.learned, FAR in outlier.learned]
    free = np.flatnonzero(learned + [name in noise.learned for name in own])
    floors = np.log([max(each.floor, 1e-4) for each in own.values()])
    low = np.r_[np.log(max(noise.sigma_floor, 1e-3 * noise.sigma)), -25, -25, floors][free]
    high = np.maximum(np.r_[np.log(noise.sigma) + 7, np.full(2 + len(own), 8)][free], low + 1)
    priors = outlier.priors
    stencil = _STEP * np.vstack([np.zeros(free.size), np.eye(free.size), -np.eye(free.size)])

    def log_posterior(values: np.ndarray) -> np.ndarray:
        at = np.tile(point, (len(values), 1))
        at[:, free] = values
        sigma, share = np.exp(at[:, :1]), special.expit(at[:, 1:3])
        named = dict(zip(own, np.exp(at[:, 3:, None]).swapaxes(0, 1), strict=True))
        by_row = np.column_stack([share, np.zeros(len(at))])[:, kinds]
        law = Contaminated(noise.family(**named), by_row, outlier.width / sigma)
        total = (law.log_density(r / sigma) - np.log(sigma)) @ counts
        for kind in outlier.learned:
            a, b = priors[kind]
            total += a * np.log(share[:, kind]) + b * np.log1p(-share[:, kind])
            total -= special.betaln(a, b)
        return total + np.ravel(noise.log_prior(named) + noise.log_sigma_prior(sigma))

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        centre, up, down = np.split(log_posterior(values + stencil), [1, 1 + free.size])
        return -centre[0], (down - up) / (2 * _STEP)

    if free.size:
        point[free] = optimize.minimize(
            loss,
            np.clip(point[free], low, high),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"gtol": 1e-6, "ftol": 1e-14} if precise else {"ftol": 1e-3 / counts.sum()},
        ).x
    sigma, (share, far_share) = float(np.exp(point[0])), special.expit(point[1:3]).tolist()
    best = {
        name: own[name].value or float(np.exp(v)) for name, v in zip(own, point[3:], strict=True)
    }
    fit = NoiseFit(best, sigma if noise.sample_sigma else noise.sigma, (share, far_share))
    return fit, float(log_posterior(point[None, free])[0])


def fit_mixture(
    noise: Noise, r: np.ndarray, guess: NoiseFit | None = None, *, precise: bool = False
) -> NoiseFit:
    """Return the mode of the mixture's parameters. Unless `precise`, the residuals are binned."""
    return _maximise(noise, r, guess, precise)[0]


def weigh_mixture(
    size: np.ndarray, alpha_prior: tuple[float, float], alpha_floor: float = 0.0
) -> tuple[float, Contaminated, float]:
    """Return the log Bayes factor for an outlier component, and the best law and scale with one.

    `size` holds absolute residuals in robust scales. Laplace's method integrates the share out.
    """
    outlier = OutlierComponent(OUTLIER_WIDTH, np.full(size.size, ORDINARY))
    noise = Noise(
        SPH, {"alpha": Parameter(None, alpha_prior, alpha_floor)}, 1.0, True, outlier=outlier
    )
    fit, mixed = _maximise(noise, size, None, False)
    without = replace(noise, outlier=replace(outlier, fixed_share=0.0))
    plain = _maximise(without, size, fit, False)[1]
    # Binning draws gross residuals in, which spares the plain law their cost.
    plain -= np.maximum(size - LARGEST, 0.0).sum()
    # About half of the outlier component lies under the ordinary one, where it says nothing of the
    # share.
    logit_variance = 1 / (0.5 + fit.shares[0] * size.size / 2)
    law = Contaminated(SPH(**fit.parameters), fit.shares[0], OUTLIER_WIDTH / fit.sigma)
    return mixed - plain + np.log(2 * np.pi * logit_variance) / 2, law, fit.sigma
