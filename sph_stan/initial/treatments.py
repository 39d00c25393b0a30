"""How the optional columns predict a term that is always in, such as a treatment."""

import numpy as np

from sph_stan.initial.ridge import fit_ridge
from sph_stan.numerics.basis import whitening


def _clear_predictors(z: np.ndarray, target: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return by column whether it is `given`, or forward selection takes it by the extended BIC."""
    chosen, (n, p) = given.copy(), z.shape
    squares = np.einsum("ij,ij->j", z, z)
    while 4 * chosen.sum() < n:
        q = z[:, chosen] @ whitening(z[:, chosen])
        left, new = target - q @ (q.T @ target), squares - np.sum((q.T @ z) ** 2, axis=0)
        gain = (left @ z) ** 2 / np.where(new > 1e-9 * squares, new, np.inf)
        if not gain.max() > -np.expm1(-np.log(n * p**2) / n) * (left @ left) + 1e-12 * n:
            break
        chosen[gain.argmax()] = True
    return chosen


def _unshrunk(z: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Return least squares' coefficients, and the sum of its squared leave-one-out errors."""
    q = z @ (to_unit := whitening(z))
    errors = (target - q @ (q.T @ target)) / np.maximum(1 - np.sum(q**2, axis=1), 1e-9)
    return to_unit @ (q.T @ target), float(errors @ errors)


def predict_treatment(z: np.ndarray, forced: np.ndarray, place: int) -> tuple[np.ndarray, float]:
    """Return slopes of the optional columns that predict the one at `place`, and how well they do.

    The slopes are (k, d): those of any clear predictors, and those of a ridge on the others if it
    predicts better still. The ridge also fits the target's own noise, so the two are kept apart.
    The share is what they explain, in rows left out, of what the other forced columns leave.
    """
    target, z, given = z[:, place], np.delete(z, place, axis=1), np.delete(forced, place)
    clear, few = _clear_predictors(z, target, given), np.zeros(given.size)
    few[clear], after_few = _unshrunk(z[:, clear], target)
    many, errors = fit_ridge(z, target, clear, robust=False)
    parts = np.column_stack([few * ~given, many * ~clear * (errors @ errors < after_few)])
    plain = _unshrunk(z[:, given], target)[1]
    explained = 1 - min(errors @ errors, after_few) / plain if plain else 0.0
    return np.insert(parts[:, parts.any(axis=0)], place, 0.0, axis=0), float(explained)
