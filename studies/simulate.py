"""The paper's data generators.

Predictors are standard normal, with one number for both their lag-one autocorrelation and the
correlation between columns. The paper gives the errors' marginals and autocorrelation but not how
it joins them. Here a Gaussian AR(1) series is mapped to a t marginal through its quantiles, or has
a share of its values replaced by independent contaminants.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

# The paper's (predictor, error) correlations.
CORRELATIONS = {"none": (0.0, 0.0), "low": (0.2, 0.3), "moderate": (0.4, 0.6)}
_RUN_IN = 200


@dataclass(frozen=True)
class Sample:
    x: np.ndarray
    y: np.ndarray
    beta: np.ndarray
    contaminated: np.ndarray


def autoregressive(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> np.ndarray:
    """Stationary standard normal AR(1) series down the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1.0], [1.0, -rho], shocks, axis=0)


def predictors(rng: np.random.Generator, n: int, p: int, serial: float, cross: float) -> np.ndarray:
    series = autoregressive(rng, (n, p + 1), serial)
    return np.sqrt(cross) * series[:, :1] + np.sqrt(1 - cross) * series[:, 1:]


def errors(
    rng: np.random.Generator, n: int, kind: str, rho: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Errors, and which are contaminants.

    `kind` is "normal", "t<df>", or "<percent>% <contaminant>", the contaminant being
    "N(0,10)", "C(0,10)", "C(0,5)" or "U(1e10)". "AR t<df>" is an autoregression whose
    innovations, and not its values, are t.
    """
    if kind.startswith("AR t"):
        shocks = np.sqrt(1 - rho**2) * rng.standard_t(int(kind[4:]), n + _RUN_IN)
        return signal.lfilter([1.0], [1.0, -rho], shocks)[_RUN_IN:], np.zeros(n, dtype=bool)
    base = autoregressive(rng, (n,), rho)
    if "%" not in kind:
        if kind != "normal":
            base = -np.sign(base) * special.stdtrit(int(kind[1:]), special.ndtr(-np.abs(base)))
        return base, np.zeros(n, dtype=bool)
    percent, name = kind.split("% ")
    contaminants = {
        "N(0,10)": lambda: 10 * rng.standard_normal(n),
        "C(0,10)": lambda: 10 * rng.standard_cauchy(n),
        "C(0,5)": lambda: 5 * rng.standard_cauchy(n),
        "U(1e10)": lambda: rng.uniform(-1e10, 1e10, n),
    }
    replaced = rng.random(n) < float(percent) / 100
    return np.where(replaced, contaminants[name](), base), replaced


def coefficients(rng: np.random.Generator, p: int, *, sparse: bool) -> np.ndarray:
    """0.5 to 2.5 in even steps, or 2 in a random twentieth of the columns."""
    if not sparse:
        return np.linspace(0.5, 2.5, p)
    return 2.0 * (rng.permutation(p) < np.ceil(p / 20))


def regression(
    rng: np.random.Generator, n: int, beta: np.ndarray, kind: str, correlation: str = "none"
) -> Sample:
    of_x, of_errors = CORRELATIONS[correlation]
    x = predictors(rng, n, beta.size, of_x, of_x)
    noise, contaminated = errors(rng, n, kind, of_errors)
    return Sample(x, x @ beta + noise, beta, contaminated)


def matthews(selected: np.ndarray, true: np.ndarray) -> float:
    """The Matthews correlation of a selection; 0 when it selects nothing or everything."""
    return float(np.corrcoef(selected, true)[0, 1]) if 0 < selected.sum() < selected.size else 0.0
