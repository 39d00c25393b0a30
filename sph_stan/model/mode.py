"""The posterior mode under a normal prior, and the local shape of the posterior around it."""

from collections.abc import Callable
from functools import partial as bind

import numpy as np
from scipy import optimize

from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.mixture import fit_mixture, law_of
from sph_stan.model.spec import SIGMA_PRIOR_SHAPE, Noise, NoiseFit, Start
from sph_stan.numerics.convex import fit_pseudo_huber, solve, weighted_gram
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten

_LOG_SQUARE_RANGE = (-560.0, 30.0)  # of a family's parameter
_ROUNDS = 4  # of maximising over each of several parameters in turn
# The corner, in scales, that stands in for |r| when an optimiser needs a smooth loss.
_SHARPEST = 1e-8
_WIDEST_ANGLE = np.pi / 2 - 1e-5  # the arcsine of a partial autocorrelation
_ROUGH, _ROUGH_STEPS = 1e-6, 8  # a tolerance from which a point need only start a sampler


def _log_posterior(noise: Noise, r: np.ndarray, values: dict[str, float], sigma: float) -> float:
    """Return the log posterior given the residuals.

    It is a density in the logs of sigma and of the family's parameters.
    """
    law = noise.family(**values)
    total = law.log_density(r / sigma).sum() - r.size * np.log(sigma)
    total -= r.size * noise.excess * law.excess_cost() if noise.learned else 0.0
    return float(total + noise.log_prior(values) + noise.log_sigma_prior(sigma))


def _maximise(target: Callable[[float], float], bounds: tuple[float, float], step: float) -> float:
    return optimize.minimize_scalar(
        lambda value: -target(value), bounds=bounds, method="bounded", options={"xatol": step}
    ).x


def _rough_sigma(noise: Noise, r: np.ndarray, values: dict[str, float], sigma: float) -> float:
    """Find the best sigma by reweighting from one nearby, or return 0 if a few steps do not."""
    law, rows = noise.family(**values), 2 * SIGMA_PRIOR_SHAPE
    for _ in range(_ROUGH_STEPS):
        e = r / sigma
        excess = (law.score(e) @ e + rows * (noise.sigma / sigma) ** 2) / (r.size + rows)
        # The exact power is 1/2 under normal errors, and 1 under Laplace ones.
        sigma *= excess ** (2 / 3)
        if abs(excess - 1) < 0.1 / np.sqrt(r.size):
            return float(sigma)
    return 0.0


def fit_noise(
    noise: Noise, r: np.ndarray, tolerance: float = 1e-2, guess: NoiseFit | None = None
) -> NoiseFit:
    """Return the parameters of the errors that best explain the residuals."""
    if noise.outlier:
        return fit_mixture(noise, r, guess, precise=tolerance < 1e-6)

    last = [noise.sigma]

    def best_sigma(values: dict[str, float]) -> float:
        if not noise.sample_sigma:
            return noise.sigma
        if exact := noise.family.exact_scale(r, 2 * SIGMA_PRIOR_SHAPE, noise.sigma):
            return max(exact, noise.sigma_floor)
        if tolerance >= _ROUGH and (rough := _rough_sigma(noise, r, values, last[0])):
            last[0] = rough
            return max(rough, noise.sigma_floor)
        top = np.log(max(np.abs(r).max(), noise.sigma)) + 1
        best = _maximise(
            lambda log: _log_posterior(noise, r, values, np.exp(log)),
            (np.log(noise.sigma) - 12, top),
            tolerance / 10,
        )
        return max(np.exp(best), noise.sigma_floor)

    def profile(name: str, log_square: float) -> float:
        tried = values | {name: np.exp(log_square / 2)}
        return _log_posterior(noise, r, tried, best_sigma(tried))

    values = {name: each.value or 1.0 for name, each in noise.parameters.items()}
    # Only a gross outlier at a fixed scale sends alpha far down, and a short range is quicker.
    gross = not noise.sample_sigma and np.abs(r).max() > 1e3 * noise.sigma
    bounds = _LOG_SQUARE_RANGE if gross else (-20.0, _LOG_SQUARE_RANGE[1])
    for name in noise.learned * (_ROUNDS if len(noise.learned) > 1 else 1):
        best = float(np.exp(_maximise(bind(profile, name), bounds, tolerance) / 2))
        values[name] = max(best, noise.parameters[name].floor)
    return NoiseFit(values, float(best_sigma(values)))


def _law(noise: Noise, fitted: NoiseFit) -> Family | Contaminated:
    return law_of(noise, fitted) if noise.outlier else noise.family(**fitted.parameters)


def describe(
    problem: Problem,
    noise: Noise,
    coef: np.ndarray,
    partial: np.ndarray,
    fitted: NoiseFit | None = None,
    tau: float = 1.0,
) -> Start:
    """Return a sampler's start at `coef`, with the curvature and widths of the posterior there."""
    r = whiten(problem, problem.y - problem.z @ coef, partial)
    values, sigma, shares = fitted = fitted or fit_noise(noise, r)
    # The posterior blurs each residual by about sqrt(k / n), which rounds off a sharp corner.
    blur = 2 * (np.count_nonzero(coef) + 1) / r.size
    weight, curvature = (
        each * noise.powers for each in _law(noise, fitted).weights(r, sigma, blur)
    )
    if noise.outlier:
        r = r[law_of(noise, fitted).probability(r / sigma) < 0.5]
    slowness = float(1 - curvature.sum() / weight.sum())
    widths = dict.fromkeys(values, 1.0)
    for name in noise.learned:
        near = (values | {name: values[name] * np.exp(h)} for h in (-0.1, 0, 0.1))
        low, mid, high = (_log_posterior(noise, r, each, sigma) for each in near)
        widths[name] = max((2 * mid - low - high) / 0.2**2, 0.25) ** -0.5
    return Start(coef, values, sigma, partial, curvature, slowness, widths, tau, shares=shares)


def _climb(
    z: np.ndarray,
    y: np.ndarray,
    law: Family | Contaminated,
    sigma: float,
    precision: np.ndarray,
    coef: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Climb to the nearest mode by reweighting, which never descends or leaves its basin."""
    for _ in range(200 if tolerance < 1e-6 else 15):
        r = y - z @ coef
        weight = law.weights(r, sigma, 0.0)[0]
        gram = weighted_gram(z, weight) + np.diag(precision)
        gradient = law.score(r / sigma) @ z / sigma - precision * coef
        step = solve(gram, gradient)
        coef = coef + step
        if step @ gradient < tolerance**2 * r.size / 10:
            break
    return coef


def _climb_partial(
    problem: Problem,
    law: Family | Contaminated,
    sigma: float,
    coef: np.ndarray,
    partial: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Maximise over the arcsine of each partial autocorrelation in turn."""
    errors, dependence, partial = problem.y - problem.z @ coef, problem.dependence, partial.copy()
    power = 1 + 2 * dependence.prior_power

    def log_density(lag: int, angle: float) -> float:
        partial[lag] = np.sin(angle)
        fit = law.log_density(whiten(problem, errors, partial) / sigma).sum()
        fit += power * np.log(np.cos(angle))
        return float(fit + dependence.log_scaling(partial, problem.rows))

    for lag in range(partial.size):
        bounds = -_WIDEST_ANGLE, _WIDEST_ANGLE
        partial[lag] = np.sin(_maximise(bind(log_density, lag), bounds, tolerance / 10))
    return partial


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
    """Maximise over the coefficients, the errors' log parameters and any autoregression.

    A learned tau has no useful joint mode, so it maximises the evidence instead.
    Without `precise`, this stops as soon as the point is good enough to start a sampler.
    """
    tolerance = 1e-7 if precise else min(1e-2, 0.3 / np.sqrt(problem.rows.size))
    slopes = np.arange(coef.size) >= problem.intercept
    tau, fitted = 1.0, None
    for _ in range(200 if precise else 6):
        z, y = whiten(problem, problem.z, partial), whiten(problem, problem.y, partial)
        fitted = fit_noise(noise, y - z @ coef, tolerance, fitted)
        law, sigma = _law(noise, fitted), fitted.sigma
        precision = (sd * np.where(slopes, tau, 1.0)) ** -2.0
        convex, before = law.as_pseudo_huber(_SHARPEST if precise else 1e-2), coef
        if convex is None:
            coef = _climb(z, y, law, sigma, precision, coef, tolerance)
        else:
            corner, c = convex
            enough = tolerance / max(corner, 1.0)
            tilt = float(noise.family(**fitted.parameters).tilt)
            penalty = precision * sigma / c
            coef = fit_pseudo_huber(z, y, corner * sigma, penalty, coef, enough, tilt, noise.powers)
        last, partial = partial, _climb_partial(problem, law, sigma, coef, partial, tolerance)
        moved = np.abs(partial - last).max(initial=np.abs(z @ (coef - before)).max() / sigma)
        settled = moved <= (10 if precise else 30) * tolerance
        if learned_scale is not None:
            curvature = describe(problem, noise, coef, partial, fitted).curvature
            information = weighted_gram(z, curvature)
            share = np.diag(solve(information + np.diag(precision), information))[slopes].sum()
            size = np.sum((coef / sd)[slopes] ** 2)
            tau = float(np.sqrt(size / share)) if share > 0 else learned_scale
            tau = min(max(tau, 1e-4 * sigma), 10 * learned_scale)
        if settled:
            break
    return describe(problem, noise, coef, partial, fitted, tau)


def column_information(problem: Problem, start: Start) -> np.ndarray:
    """Return 1 / se^2 for each coefficient, were the others known."""
    z = whiten(problem, problem.z, start.partial)
    return np.einsum("ij,ij,i->j", z, z, start.curvature)
