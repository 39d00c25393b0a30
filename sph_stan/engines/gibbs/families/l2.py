"""Normal errors, which need no mixing."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.gaussian import dot
from sph_stan.engines.gibbs.noise import draw_precisions, log_likelihood
from sph_stan.engines.gibbs.state import SIGMA, State
from sph_stan.model.spec import Noise


class Normal(NamedTuple):
    variance: float  # of the standardised error


def for_kernels(noise: Noise) -> Normal:
    return Normal(1.0)


@log_likelihood.register(Normal)
def _log_likelihood(family: Normal, residual: np.ndarray, alpha: float, sigma: float) -> float:
    return -0.5 * dot(residual, residual) / (family.variance * sigma**2)


@draw_precisions.register(Normal)
def _draw_precisions(family: Normal, rng: Generator, state: State) -> None:
    state.precision[:] = 1 / (family.variance * state.scalars[SIGMA] ** 2)
