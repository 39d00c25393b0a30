"""Kernels that are only linked must leave numba as it was for the user's own code."""

import numba
import numpy as np

from sph_stan.engines.gibbs.jit import announcing_compilation, kernel


def running_total(x):
    return np.cumsum(np.abs(x) + np.ones(x.size, np.float32))


def test_numbas_helpers_still_serve_a_users_function():
    x, inner = np.array([1.0, -2.0, 3.0], np.float32), kernel(running_total)
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with announcing_compilation(progress=False):
        assert numba.njit(**settings)(lambda x: inner(x))(x).tolist() == [2, 5, 9]
    for theirs in (numba.njit(running_total), numba.njit(**settings)(running_total)):
        assert theirs(x).tolist() == [2, 5, 9]
