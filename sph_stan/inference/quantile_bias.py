"""Take from a quantile's line the bias that unequal spread gives its posterior mean.

The posterior mean solves the equations of quantile regression with each row's score smoothed over
the line's posterior sd. But the working law has one scale. Where the errors are small, that sd is
too large for them, and the smoothing pushes the line out into the tail. So the equations are solved
again, with each such row smoothed in proportion to its own spread. Weighting the rows would cure
it too, but would estimate another line than `rq` does wherever the true quantile bends.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from sph_stan.inference.error_shape import error_shape
from sph_stan.inference.orthonormal import orthonormal_design
from sph_stan.inference.penalty import penalty_curvature
from sph_stan.numerics.columns import Columns
from sph_stan.posterior.record import Posterior


def is_biased(posterior: Posterior) -> bool:
    """Return whether the fit is of a quantile whose line `recentred` can correct."""
    is_plain = posterior.method == "posterior" or posterior.error_model.settled
    return bool(posterior.options.quantile) and not (is_plain or posterior.levels)


def recentred(posterior: Posterior) -> Posterior:
    """Return the posterior with all its draws of the coefficients moved by one step."""
    if (shape := error_shape(posterior)) is None:
        return posterior
    (q, r), inliers = orthonormal_design(posterior), posterior.inliers[posterior.counted]
    on_q = (np.asarray(posterior.draws.coef) - posterior.mean) @ r.T / posterior.sigma
    root = np.transpose(np.linalg.qr(on_q, mode="r")) / np.sqrt(len(on_q))
    penalty = root.T @ penalty_curvature(posterior, q) @ root
    q, rows = q[inliers] @ root, posterior.rows[posterior.counted][inliers]
    line_sd = np.sqrt(np.maximum(q.row_squares(), 1e-24))
    width = line_sd * np.minimum(shape.spread(posterior.design.rows, rows)[:, 0], 1.0)
    errors = posterior.residuals.errors[posterior.counted][inliers]
    step = _solve_again(q, errors, line_sd, width, penalty)
    coef = posterior.draws.coef + np.linalg.solve(r, root @ step) * posterior.sigma
    return replace(posterior, draws=replace(posterior.draws, coef=coef))


def _solve_again(
    q: Columns, errors: np.ndarray, old: np.ndarray, new: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Return the step along `q` after which the scores sum as before, under the `new` widths."""
    before = special.erf(errors / old / np.sqrt(2))

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        left = errors - q.z @ (q.mix @ step)
        score = special.erf(left / new / np.sqrt(2))
        rounding = new * np.sqrt(2 / np.pi) * np.exp(-((left / new) ** 2) / 2)
        total = np.sum(left * (score - before) + rounding) + step @ penalty @ step / 2
        return float(total), (before - score) @ q.z @ q.mix + penalty @ step

    return np.asarray(optimize.minimize(loss, np.zeros(q.shape[1]), jac=True, method="L-BFGS-B").x)
