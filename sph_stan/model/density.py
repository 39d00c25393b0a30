"""The error densities, as functions of the standardised error e = residual / sigma.

    log f(e | alpha) = -c e^2 / (sqrt(alpha^2 + e^2) + alpha) - log(2 alpha) - [log K1(z) + z]

with z = alpha c. `alpha` broadcasts against `e`, and L1 and L2 ignore it.
"""

import numpy as np
from scipy import special

Number = float | np.ndarray


def tail_slope(loss: str, alpha: Number) -> Number:
    """c, the slope that the loss reaches far from zero."""
    return alpha if loss == "pseudo_huber" else np.sqrt(1 + alpha**2)


def log_density(loss: str, e: np.ndarray, alpha: Number) -> np.ndarray:
    if loss == "l2":
        return -0.5 * e**2 - 0.5 * np.log(2 * np.pi)
    if loss == "l1":
        return -np.abs(e) - np.log(2)
    c = tail_slope(loss, alpha)
    square = e**2
    return -c * square / (np.sqrt(alpha**2 + square) + alpha) - np.log(
        2 * alpha * special.k1e(alpha * c)
    )


def score(loss: str, e: np.ndarray, alpha: Number) -> np.ndarray:
    """psi(e), minus the derivative of the log density."""
    if loss == "l2":
        return e
    if loss == "l1":
        return np.sign(e)
    return tail_slope(loss, alpha) * e / np.sqrt(alpha**2 + e**2)


def draw_errors(loss: str, alpha: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One standardised error for each element of `alpha`."""
    if loss == "l2":
        return rng.standard_normal(alpha.shape)
    if loss == "l1":
        return rng.laplace(size=alpha.shape)
    # The loss is convex, so its tangent at about one sd gives a Laplace envelope to reject from.
    a = alpha.ravel()
    c = np.asarray(tail_slope(loss, a))
    touch = np.sqrt(a / c + 1 / c**2)
    rate = score(loss, touch, a)
    errors = np.empty(a.size)
    todo = np.arange(a.size)
    while todo.size:
        e = rng.laplace(size=todo.size) / rate[todo]
        gap = log_density(loss, touch[todo], a[todo]) - log_density(loss, e, a[todo])
        accepted = rng.exponential(size=todo.size) > gap - rate[todo] * (abs(e) - touch[todo])
        errors[todo[accepted]] = e[accepted]
        todo = todo[~accepted]
    return errors.reshape(alpha.shape)
