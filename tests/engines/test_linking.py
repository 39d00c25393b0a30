"""Kernels that are only linked must leave numba as it was for the user's own code."""

import gc

import numba
import numpy as np
import pytest
from numba.core import compiler, event

from sph_stan.engines.gibbs.compiling.jit import announcing_compilation, kernel


def running_total(x):
    return np.cumsum(np.abs(x) + np.ones(x.size, np.float32))


def test_numbas_helpers_still_serve_a_users_function():
    x, inner = np.array([1.0, -2.0, 3.0], np.float32), kernel(running_total)
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with announcing_compilation(progress=False):
        assert numba.njit(**settings)(lambda x: inner(x))(x).tolist() == [2, 5, 9]
    for theirs in (numba.njit(running_total), numba.njit(**settings)(running_total)):
        assert theirs(x).tolist() == [2, 5, 9]


def test_numbas_dispatchers_are_put_back():
    inner = kernel(lambda x: np.sort(x)[0])
    with event.install_recorder("numba:compile") as recorder, announcing_compilation(False):
        assert numba.njit(lambda x: inner(x))(np.array([3, 2], np.int16)) == 2
    dispatchers = {each.data["dispatcher"] for _, each in recorder.buffer}
    numbas = [each for each in dispatchers if each.py_func.__module__.startswith("numba.")]
    assert {each._compiler.pipeline_class for each in numbas} == {compiler.Compiler}


def test_the_garbage_collector_is_put_back():
    before = gc.get_threshold()
    with pytest.raises(KeyboardInterrupt), announcing_compilation(False):
        raise KeyboardInterrupt
    assert gc.get_threshold() == before


def test_an_untested_numba_compiles_in_its_usual_way(run_python, tmp_path):
    code = """
import sys, numba
numba.__version__ = "0.999.0"
from sph_stan.engines.gibbs.numerics.linear_algebra import np, set_residual_now
from sph_stan.engines.gibbs.compiling.jit import announcing_compilation
residual = np.zeros(1)
with announcing_compilation(False):
    set_residual_now(np.full((1, 1), 2.0), np.full(1, 7.0), np.ones(1), residual)
print(residual[0], "sph_stan.engines.gibbs.compiling.linking" in sys.modules)
"""
    assert run_python(code, SPH_STAN_CACHE=str(tmp_path)).stdout == "5.0 False\n"
