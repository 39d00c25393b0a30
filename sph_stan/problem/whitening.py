"""Carry a problem's rows to the scale on which their errors are independent and alike."""

import numpy as np

from sph_stan.problem.standardise import Problem


def filtered(problem: Problem, values: np.ndarray, partial: np.ndarray) -> np.ndarray:
    """Return the modelled rows of `values`, after any autoregressive filter."""
    return problem.dependence.filtered(values, partial, problem.rows)


def whiten(problem: Problem, values: np.ndarray, partial: np.ndarray) -> np.ndarray:
    """Return the modelled rows of `values`, after any autoregressive filter and the weights."""
    values = filtered(problem, values, partial)
    if (problem.root_weight == 1).all():
        return values
    return (values.T * problem.root_weight).T
