"""What the steps ask of a likelihood.

A likelihood is a NamedTuple of numbers, for the law of the standardised error e. Its class has
`of(noise)`, which makes one in Python, and a method for each function here that it needs. numba
compiles those methods, so they may call kernels, but not one another through `self`.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import by_type, inline_by_type, row_kernel
from sph_stan.engines.gibbs.state import SHAPE, Errors, State


@by_type
def at(law: Any, parameters: np.ndarray) -> Any:
    """Return the law at these values of its own parameters, which are in its family's order."""
    return law


@inline_by_type
def log_density(law: Any, e: float) -> float:
    """Return the log density, with its normalising constant."""
    raise NotImplementedError


@inline_by_type
def score(law: Any, e: float) -> float:
    """Return minus the derivative of the log density."""
    raise NotImplementedError


@by_type
def augment(
    law: Any, rng: Generator, e: np.ndarray, precision: np.ndarray, mean: np.ndarray
) -> None:
    """Draw the normal that each error came from, as the law is a mixture of normals.

    A symmetric law may leave `mean` alone.
    """
    raise NotImplementedError


@by_type
def log_spread(law: Any, parameters: np.ndarray) -> float:
    """Return roughly the log of the law's spread, to help sigma keep pace with the parameters."""
    return 0.0


# Only a mixture with an outlier component has its own form of the rest.


@by_type
def at_scalars(law: Any, scalars: np.ndarray) -> Any:
    """Return the law at the values in a chain's `State.scalars`."""
    return at(law, scalars[SHAPE:])


@inline_by_type
def row_log_density(law: Any, e: float, kind: int) -> float:
    """Return the log density for a row of this kind, which decides its share of outliers."""
    return log_density(law, e)


@inline_by_type
def row_score(law: Any, e: float, kind: int) -> float:
    return score(law, e)


@by_type
def ordinary_part(law: Any) -> Any:
    """Return the law without any outlier component."""
    return law


@by_type
def draw_parts(law: Any, rng: Generator, errors: Errors, state: State) -> np.ndarray:
    """Draw which rows are outlying, and the shares. Return the residuals of the other rows."""
    return state.residual


@by_type
def augment_outlier(law: Any, rng: Generator, errors: Errors, state: State) -> None:
    """Draw the precisions of the rows that are outlying, if the law has any."""
    return None


@row_kernel
def log_likelihood(law: Any, sigma: float, residual: np.ndarray, kinds: np.ndarray) -> float:
    """Return the log likelihood of the residuals, under a `law` from `at_scalars`."""
    total, per_sigma = 0.0, 1 / sigma
    for i in range(residual.size):
        total += row_log_density(law, residual[i] * per_sigma, kinds[i])
    return total - residual.size * math.log(sigma)
