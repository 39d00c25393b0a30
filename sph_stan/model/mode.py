"""The posterior mode under a normal prior, and the local shape of the posterior around it."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from sph_stan.model.spec import SIGMA_PRIOR_SHAPE, Noise, Start
from sph_stan.numerics.convex import fit_pseudo_huber, solve, weighted_gram
from sph_stan.start.pilot import fit_partial, whiten
from sph_stan.start.standardise import Problem

_LOG_ALPHA2_RANGE = (-560.0, 30.0)
# The corner, in scales, that stands in for |r| when an optimiser needs a smooth loss.
_SHARPEST = 1e-8


def _log_posterior(noise: Noise, r: np.ndarray, alpha: float, sigma: float) -> float:
    """As a density in log alpha^2 and log sigma, given the residuals."""
    total = noise.family(alpha).log_density(r / sigma).sum() - r.size * np.log(sigma)
    if noise.alpha is None:
        shape, rate = noise.alpha_prior
        total += 2 * shape * np.log(alpha) - rate * alpha**2
        total -= noise.excess * alpha**2 / (1 + np.sqrt(1 + alpha**2))
    if noise.sample_sigma:
        total -= SIGMA_PRIOR_SHAPE * (2 * np.log(sigma) + (noise.sigma / sigma) ** 2)
    return float(total)


def _maximise(target: Callable[[float], float], bounds: tuple[float, float], step: float) -> float:
    return optimize.minimize_scalar(
        lambda value: -target(value), bounds=bounds, method="bounded", options={"xatol": step}
    ).x


def fit_noise(noise: Noise, r: np.ndarray, tolerance: float = 1e-2) -> tuple[float, float]:
    """The alpha and sigma that best explain the residuals."""

    def best_sigma(alpha: float) -> float:
        if not noise.sample_sigma:
            return noise.sigma
        if exact := noise.family.exact_scale(r, 2 * SIGMA_PRIOR_SHAPE, noise.sigma):
            return exact
        top = np.log(max(np.abs(r).max(), noise.sigma)) + 1
        return np.exp(
            _maximise(
                lambda log: _log_posterior(noise, r, alpha, np.exp(log)),
                (np.log(noise.sigma) - 12, top),
                tolerance / 10,
            )
        )

    def profile(log_alpha2: float) -> float:
        alpha = np.exp(log_alpha2 / 2)
        return _log_posterior(noise, r, alpha, best_sigma(alpha))

    alpha = noise.alpha
    if alpha is None:
        # Only a gross outlier at a fixed scale sends alpha far down, and a short range is quicker.
        gross = not noise.sample_sigma and np.abs(r).max() > 1e3 * noise.sigma
        bounds = _LOG_ALPHA2_RANGE if gross else (-20.0, _LOG_ALPHA2_RANGE[1])
        alpha = np.exp(_maximise(profile, bounds, tolerance) / 2)
    return float(alpha), float(best_sigma(alpha))


def describe(
    problem: Problem,
    noise: Noise,
    coef: np.ndarray,
    partial: np.ndarray,
    fitted_noise: tuple[float, float] | None = None,
    tau: float = 1.0,
) -> Start:
    """The widths of the posterior near `coef`."""
    r = whiten(problem, problem.y - problem.z @ coef, partial)
    alpha, sigma = fitted_noise or fit_noise(noise, r)
    # The posterior blurs each residual by about sqrt(k / n), which rounds off a sharp corner.
    blur = 2 * (np.count_nonzero(coef) + 1) / r.size
    weight, curvature = noise.family(alpha).weights(r, sigma, blur)
    slowness = float(1 - curvature.sum() / weight.sum())
    width = 1.0
    if noise.alpha is None:
        low, mid, high = (
            _log_posterior(noise, r, alpha * np.exp(h), sigma) for h in (-0.1, 0, 0.1)
        )
        width = max((2 * mid - low - high) / 0.2**2, 0.25) ** -0.5
    return Start(coef, alpha, sigma, partial, curvature, slowness, width, tau)


def posterior_mode(
    problem: Problem,
    noise: Noise,
    sd: np.ndarray,
    learned_scale: float | None,
    coef: np.ndarray,
    partial: np.ndarray,
    *,
    precise: bool,
) -> Start:
    """Maximise over the coefficients, log alpha^2, log sigma and the partial autocorrelations.

    A learned tau has no useful joint mode, so it maximises the evidence instead.
    Without `precise`, this stops as soon as the point is good enough to start a sampler.
    """
    tolerance = 1e-7 if precise else min(1e-2, 0.3 / np.sqrt(problem.rows.size))
    slopes = np.arange(coef.size) >= problem.intercept
    tau = 1.0
    for _ in range(200 if precise else 6):
        z, y = whiten(problem, problem.z, partial), whiten(problem, problem.y, partial)
        alpha, sigma = fit_noise(noise, y - z @ coef, tolerance)
        precision = (sd * np.where(slopes, tau, 1.0)) ** -2.0
        corner, c = noise.family(alpha).as_pseudo_huber(_SHARPEST if precise else 1e-2)
        before = coef
        coef = fit_pseudo_huber(
            z, y, corner * sigma, precision * sigma / c, coef, tolerance / max(corner, 1.0)
        )
        if problem.ar:
            partial = fit_partial(problem, problem.y - problem.z @ coef, min(corner, 1e4) * sigma)
        settled = np.abs(z @ (coef - before)).max() <= (10 if precise else 30) * tolerance * sigma
        if learned_scale is not None:
            curvature = describe(problem, noise, coef, partial, (alpha, sigma)).curvature
            information = weighted_gram(z, curvature)
            share = np.diag(solve(information + np.diag(precision), information))[slopes].sum()
            size = np.sum((coef / sd)[slopes] ** 2)
            tau = float(np.sqrt(size / share)) if share > 0 else learned_scale
            tau = min(max(tau, 1e-4 * sigma), 10 * learned_scale)
        if settled:
            break
    return describe(problem, noise, coef, partial, (alpha, sigma), tau)


def column_information(problem: Problem, start: Start) -> np.ndarray:
    """1 / se^2 for each coefficient, were the others known."""
    z = whiten(problem, problem.z, start.partial)
    return np.einsum("ij,ij,i->j", z, z, start.curvature)
