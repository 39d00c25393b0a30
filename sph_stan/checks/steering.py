"""Whether a few rows decide the fit."""

import numpy as np

from sph_stan.errors import Finding, listing
from sph_stan.inference.outliers import measured_columns
from sph_stan.numerics.convex import fit_pseudo_huber, solve
from sph_stan.posterior.record import Posterior
from sph_stan.start.leverage import Leverage
from sph_stan.start.pilot import dense_pilot
from sph_stan.start.standardise import Problem
from sph_stan.support.runtime import single_threaded_blas

_STEERS = 3.5  # standard errors


def steering(posterior: Posterior, found: Leverage) -> Finding | None:
    """Whether the far rows move a coefficient by more than the other rows' uncertainty allows."""
    design, columns = posterior.design, measured_columns(posterior)
    near = ~found.high[posterior.rows]
    if near.all() or np.count_nonzero(near) < 2 * (columns.size + 2):
        return None
    x, y = design.x[:, columns], design.y - (0 if design.offset is None else design.offset)
    if design.intercept:
        x, y = x - np.median(x, axis=0), y - np.median(y)
    z, y = posterior.whiten(posterior.with_intercept(x)), posterior.whiten(y) / posterior.sigma
    size = np.sqrt(np.mean(z[near] ** 2, axis=0))
    z = z / np.where(size > 0, size, 1.0)
    count, flat = np.count_nonzero(near), np.full(z.shape[1], 1e-12)
    with single_threaded_blas():
        rest = dense_pilot(Problem(z[near], y[near], np.ones(count), np.arange(count), 0, False))
        corner = min(posterior.typical_law.as_pseudo_huber(0.3)[0], 1e6)
        whole = fit_pseudo_huber(z, y, corner, flat, rest.coef)
        part = fit_pseudo_huber(z[near], y[near], corner, flat, rest.coef)
        variance = np.diag(solve(z[near].T @ z[near] + np.diag(flat), np.eye(flat.size)))
    shift = np.abs(whole - part) / (rest.sigma * np.sqrt(variance))
    if shift.max() < _STEERS:
        return None
    name = [*design.terms[: design.intercept], *(design.columns[j] for j in columns)][
        shift.argmax()
    ]
    labels = design.index[found.high][np.argsort(-found.distance[found.high])].tolist()
    return Finding(
        "steered",
        f"Rows of high leverage steer this fit ({listing(labels)}): without them {name!r} moves by "
        f"{shift.max():.0f} standard errors. The loss resists outliers in the response, not in the "
        "predictors.",
        "See the leverage column of outliers().",
        tuple(labels),
        (name,),
    )
