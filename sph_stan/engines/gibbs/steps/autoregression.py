"""The autoregressive step: partial autocorrelations, uniform on (-1, 1), given everything else."""

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Step
from sph_stan.engines.gibbs.compiling.jit import for_python, kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import set_residual
from sph_stan.engines.gibbs.state import Data, State
from sph_stan.engines.gibbs.steps.error_parameters import take_off_shift
from sph_stan.numerics import autoregression

_coefficients = kernel(autoregression.coefficients)


@kernel
def _whiten(data: Data, values: np.ndarray, phi: np.ndarray, result: np.ndarray) -> None:
    rows, root_weight = data.rows, data.root_weight
    for i in range(result.size):
        row = rows[i]
        innovation = values[row]
        for lag in range(phi.size):
            innovation -= phi[lag] * values[row - lag - 1]
        result[i] = innovation * root_weight[i]


@kernel
def update_autoregression(rng: Generator, data: Data, state: State, partial: np.ndarray) -> None:
    """Draw each partial autocorrelation, then filter the state's data afresh."""
    errors = np.empty(data.y.size)
    set_residual(data.z, data.y, state.coef, errors)
    now, weight, shift, slope = state.residual, state.precision, state.shift, np.empty(state.y.size)
    for j in range(partial.size):
        # The innovations are linear in one partial autocorrelation, so its conditional is a
        # truncated normal. A slice on it stays quick when nearly all the mass lies outside.
        here = partial[j]
        _whiten(data, errors, _coefficients(partial), now)
        partial[j] = here + 1
        _whiten(data, errors, _coefficients(partial), slope)
        partial[j] = here
        precision = pull = 0.0
        for i in range(now.size):
            change = slope[i] - now[i]
            precision += weight[i] * change * change
            pull -= weight[i] * change * (now[i] - (shift[i] if shift.size else 0.0))
        level = -rng.standard_exponential()
        low, high = -1.0, 1.0
        for _ in range(200):
            proposal = low + (high - low) * rng.random()
            step = proposal - here
            if step * (pull - 0.5 * precision * step) >= level:
                partial[j] = proposal
                break
            if step < 0:
                low = proposal
            else:
                high = proposal
    refilter(data, state, errors, partial)


@kernel
def refilter(data: Data, state: State, errors: np.ndarray, partial: np.ndarray) -> None:
    """Bring the state's data up to date with its autoregression and the weights."""
    phi = _coefficients(partial)
    _whiten(data, data.y, phi, state.y)
    _whiten(data, errors, phi, state.residual)
    for j in range(len(data.z)):
        _whiten(data, data.z[j], phi, state.z[j])
    take_off_shift(state)


_update = for_python(update_autoregression)


class Autoregression(Step):
    name = "autoregression"

    def run(self, chain: Chain) -> None:
        _update(chain.rng, chain.data, chain.state, chain.state.scalars[chain.partial])
        self.tally(chain)
