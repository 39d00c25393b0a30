"""The penalty of a fit's smooths, as rows that are added to its design.

A band holds the truth as often as it says, on average along the curve, only if it allows for the
bias of smoothing as well as the noise (Nychka 1988). The prior's variance does that. So a sandwich
replaces the part that the rows give, and keeps the part that the penalty gives.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from sph_stan.design.compact import plain_part
from sph_stan.design.smooths import Smooth, in_smooths
from sph_stan.inference.free_columns import free_columns
from sph_stan.inference.marginal import Marginal
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.convex import solve
from sph_stan.posterior.record import Posterior
from sph_stan.problem.size import is_wide

_MOST_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 1e8, 50, 2000  # of the sds, each of which costs an inverse


def sd_draws(posterior: Posterior, smooth: Smooth) -> np.ndarray:
    """Return the sd of a smooth's bends by draw, or its one value if that was fixed."""
    if smooth.sd is not None:
        return np.array([smooth.sd])
    return np.exp(posterior.draws.hyper[smooth.log_sd_name].ravel())


def information_parts(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' information on the terms outside any wide factor, net of all levels.

    The first part comes from the errors, and the second from the spread of the levels.
    """
    design, inliers, model = posterior.design, posterior.inliers, Marginal(posterior)
    rows, scores = posterior.rows[inliers], posterior.residuals.scores(posterior.residuals.errors)
    # A row beyond a limit tells as much as its score shows.
    share = np.where(design.open_ended[rows], scores[inliers] ** 2 / model.curvature, 1.0)
    root = np.sqrt(np.minimum(share, 1.0) * design.sampling_weights[rows])
    x = free_columns(posterior, inliers)[1] * root[:, None] / model.sd
    if not posterior.levels:
        return x.T @ x, np.zeros((x.shape[1], x.shape[1]))
    z = sparse.diags_array(root) @ model.z @ model.root
    inner, cross = z.T @ z + sparse.eye_array(z.shape[1]), z.T @ x
    scaling = sparse.diags_array(1 / inner.diagonal())
    effects = np.column_stack([cg(inner, own, rtol=1e-9, M=scaling)[0] for own in cross.T])
    left = x - z @ effects
    return left.T @ left, effects.T @ effects


def bend_information(posterior: Posterior) -> np.ndarray:
    """Return the rows' information on the bends, with the other coefficients free."""
    design, information = posterior.design, np.add(*information_parts(posterior))
    places, ones = plain_part(design.x)[1], np.ones(len(information), dtype=bool)
    first = len(information) - places.size
    bends, free = np.append(~ones[:first], design.bends[places]), ones
    if posterior.inclusion is not None:
        free[first:] = posterior.inclusion[int(design.intercept) :][places] > 0.5
    if is_wide(int(posterior.inliers.sum()), int(np.sum(free & ~bends))):
        free[first:] = in_smooths(design.columns, design.smooths)[places]
    free &= ~bends & (information.diagonal() > 0)
    cross, others = information[np.ix_(free, bends)], information[np.ix_(free, free)]
    others = others + 1e-12 * np.diag(others.diagonal())
    return information[np.ix_(bends, bends)] - cross.T @ solve(others, cross)


def bend_precisions(posterior: Posterior) -> np.ndarray:
    """Return (draw, bend) of the prior precisions."""
    design = posterior.design
    by_smooth = np.column_stack([sd_draws(posterior, smooth) ** -2.0 for smooth in design.smooths])
    return by_smooth.repeat([each.bend_places(design.columns).size for each in design.smooths], 1)


def penalty_rows(posterior: Posterior) -> np.ndarray:
    """Return rows (count, term) that tell as much as any penalty, beside the whitened design."""
    return np.vstack([_rows_of_smooths(posterior), _rows_of_weak_prior(posterior)])


def _rows_of_weak_prior(posterior: Posterior) -> np.ndarray:
    """Return the rows of a family's default prior. Under separation, only they bound a variance."""
    design, sd = posterior.design, posterior.error_model.weak_prior_sd
    if not sd:
        return np.empty((0, posterior.mean.size))
    x = np.asarray(posterior.columns)[posterior.counted][:, ~design.bends]
    root = np.linalg.qr(x - x.mean(axis=0) * design.intercept, mode="r") / np.sqrt(len(x)) / sd
    rows = np.zeros((len(root), posterior.mean.size))
    rows[:, int(design.intercept) :][:, ~design.bends] = root
    return rows * posterior.sigma


def _rows_of_smooths(posterior: Posterior) -> np.ndarray:
    """Return the rows of the smooths' penalty.

    They give the covariance that the bends have given their sds, averaged over those. No one value
    of an sd would, as it spans several orders of magnitude where a curve is nearly straight.
    """
    design = posterior.design
    if not design.smooths:
        return np.empty((0, posterior.mean.size))
    information, precisions = bend_information(posterior), bend_precisions(posterior)
    q, unit = len(information), np.sqrt(information.diagonal() + np.median(precisions, axis=0))
    count = int(np.clip(_MOST_WORK / q**3, _FEWEST_DRAWS, _MOST_DRAWS))
    known, some = information / np.outer(unit, unit), precisions[:: len(precisions) // count + 1]
    covariance = np.linalg.inv(known + (some / unit**2 + 1e-12)[:, None] * np.eye(q)).mean(axis=0)
    values, vectors = np.linalg.eigh(np.linalg.inv(covariance) - known)
    rows = np.zeros((q, posterior.mean.size))
    places = int(design.intercept) + np.flatnonzero(design.bends)
    rows[:, places] = (vectors * np.sqrt(np.maximum(values, 0.0))).T * unit
    return rows * Marginal(posterior).sd


def penalty_share(posterior: Posterior, q: Columns) -> np.ndarray:
    """Return what the penalty's rows add to q'q, where `q` is orthonormal only with them."""
    k = q.shape[1]
    return np.eye(k) - q.gram() if posterior.has_penalty else np.zeros((k, k))


def penalty_curvature(posterior: Posterior, q: Columns) -> np.ndarray:
    """Return the penalty's curvature on `q`, which is also the variance of its score."""
    share = penalty_share(posterior, q)
    return share * Marginal(posterior).curvature if posterior.has_penalty else share


def smoothness_scores(posterior: Posterior) -> list[np.ndarray]:
    """Return some functions of the sampled sds by draw, with which the curves' means move."""
    sampled = (sd_draws(posterior, s) for s in posterior.design.smooths if s.sd is None)
    ranks = (sds.argsort().argsort() / sds.size - 0.5 for sds in sampled)
    return [rank**power for rank in ranks for power in (1, 2, 3)]
