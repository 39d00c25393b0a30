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


def predict_treatment(z: np.ndarray, forced: np.ndarray, place: int) -> tuple[np.ndarray, float]:
    """Return the optional columns' coefficients for the column at `place`, and how well they do.

    That is the share which they explain, in rows left out, of what the other forced ones leave.
    """
    target, z, given = z[:, place], np.delete(z, place, axis=1), np.delete(forced, place)
    coef, errors = fit_ridge(z, target, _clear_predictors(z, target, given), robust=False)
    q = z[:, given] @ whitening(z[:, given])
    plain = (target - q @ (q.T @ target)) / np.maximum(1 - np.sum(q**2, axis=1), 1e-9)
    explained = 1 - errors @ errors / (plain @ plain) if plain.any() else 0.0
    return np.insert(coef * ~given, place, 0.0), float(explained)
