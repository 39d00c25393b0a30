"""Student's t errors. They serve only the search for a sparse start."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.noise import draw_precisions, log_likelihood
from sph_stan.engines.gibbs.state import SIGMA, State


class Student(NamedTuple):
    freedom: float


@log_likelihood.register(Student)
def _log_likelihood(family: Student, residual: np.ndarray, alpha: float, sigma: float) -> float:
    total = 0.0
    for r in residual:
        total -= (family.freedom + 1) / 2 * math.log(1 + (r / sigma) ** 2 / family.freedom)
    return total


@draw_precisions.register(Student)
def _draw_precisions(family: Student, rng: Generator, state: State) -> None:
    spread = family.freedom * state.scalars[SIGMA] ** 2
    for i in range(state.residual.size):
        chi_square = 2 * rng.standard_gamma((family.freedom + 1) / 2)
        state.precision[i] = chi_square / (spread + state.residual[i] ** 2)
