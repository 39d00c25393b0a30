"""log K1(z) + z, for any z > 0. SciPy's own cannot be called from a cached kernel."""

import math

import numpy as np
from scipy import special

from sph_stan.engines.gibbs.compiling.jit import row_kernel

_STEP = 0.35
_NODES = (_STEP * np.arange(19)) ** 2
_WEIGHTS = 2 * _STEP * np.exp(-_NODES) * np.where(_NODES == 0, 0.5, 1.0)
_ORDERS = np.arange(13)
_SERIES = 1 / (special.factorial(_ORDERS) * special.factorial(_ORDERS + 1))
_DIGAMMAS = special.digamma(_ORDERS + 1) + special.digamma(_ORDERS + 2)


@row_kernel
def log_k1_scaled(z: float) -> float:
    if z > 2:
        # K1(z) e^z = integral over s > 0 of 2 exp(-s^2) (1 + s^2 / z) / sqrt(2 z + s^2).
        # The trapezoid rule converges geometrically on it.
        total = 0.0
        for i in range(_NODES.size):
            total += _WEIGHTS[i] * (z + _NODES[i]) / math.sqrt(2 * z + _NODES[i])
        return math.log(total / z)
    # z K1(z) = 1 + sum_k t^(k+1) (log t - digamma(k+1) - digamma(k+2)) / (k! (k+1)!), t = z^2 / 4.
    log_z = math.log(z)
    t, log_t, total = z * z / 4, 2 * (log_z - math.log(2.0)), 0.0
    for k in range(_SERIES.size - 1, -1, -1):
        total = t * (total + _SERIES[k] * (log_t - _DIGAMMAS[k]))
    return math.log1p(total) - log_z + z
