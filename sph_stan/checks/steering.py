"""Whether bad rows decide a fit that has no protection from them."""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.checks.remedies import protection
from sph_stan.checks.series import phi_shifts
from sph_stan.errors import Finding, InputError, listing
from sph_stan.inference.outliers import measured_columns
from sph_stan.initial import FirstFit, Fitter
from sph_stan.model.serial import dependence_of
from sph_stan.numerics.convex import fit_pseudo_huber, solve
from sph_stan.posterior.record import Posterior
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem, Units, standardise
from sph_stan.problem.whitening import whiten
from sph_stan.screening.stage import screen
from sph_stan.support.runtime import single_threaded_blas


def steering(posterior: Posterior) -> Finding | None:
    """Warn if the rows that the default screening would discount move an unscreened fit."""
    design, columns = posterior.design, measured_columns(posterior)
    if posterior.error_model.screened or is_wide(posterior.rows.size, columns.size + 1):
        return None
    design = replace(design, y=posterior.residuals.response)
    if columns.size < len(design.columns):
        names = tuple(design.columns[j] for j in columns)
        design = replace(design, x=design.x[:, columns], columns=names, variables=None)
    if not design.terms:
        return None
    dependence = dependence_of(design, posterior.timeline, posterior.options.ar)
    with single_threaded_blas():
        try:
            found = screen(design, design, dependence, Fitter(), posterior.options.judges_residuals)
        except InputError:  # nothing would be left
            return None
        bad, size = ~found.valid, np.full(design.y.size, np.inf)
        bad[found.valid], size[found.valid] = found.out, found.diagnostics.size
        if not bad.any():
            return None
        problem, units = standardise(design, dependence, ~bad)
        weight = posterior.laws.root_weights(design.rows, slice(None), None)[:, 0]
        problem = replace(problem, root_weight=weight * units.y_spread / units.sigma_spread)
        first_fit = Fitter().line(problem.only(~bad), robust=True)
        shift = np.append(
            _shifts(posterior, problem, units, first_fit, bad), phi_shifts(posterior, first_fit)
        )
    if shift.max() < limits.STEERS:
        return None
    name = [*design.terms, *(f"ar[{lag + 1}]" for lag in range(problem.ar))][shift.argmax()]
    labels = design.index[bad][np.argsort(-size[bad], kind="stable")].tolist()
    return Finding(
        "steered",
        f"Bad rows steer this fit ({listing(labels)}): without them {name!r} moves by about "
        f"{shift.max():.3g} standard errors. These options do not screen for wrong "
        "predictors, clusters of bad rows or additive outliers in a series.",
        "Correct those rows if you can.",
        tuple(labels),
        (name,),
        remedies=(protection(posterior, "To discount them"),),
    )


def _shifts(
    posterior: Posterior, problem: Problem, units: Units, first_fit: FirstFit, bad: np.ndarray
) -> np.ndarray:
    """Return how far the bad rows move each term, in standard errors.

    The prior is left out of both fits, so that it cannot cause a difference.
    """
    z, y = (whiten(problem, values, first_fit.partial) for values in (problem.z, problem.y))
    inliers = ~(bad | problem.dependence.followers(bad))
    corner = min((posterior.laws.typical_family.as_pseudo_huber(0.3) or (1.0,))[0], 1e6)
    corner *= posterior.sigma / units.sigma_spread
    flat = np.full(z.shape[1], 1e-12 / corner)
    start, tolerance = first_fit.coef, 1e-2 * first_fit.sigma / corner
    whole = fit_pseudo_huber(z, y, corner, flat, start, tolerance)
    part = fit_pseudo_huber(z[inliers], y[inliers], corner, flat, start, tolerance)
    moved = np.sqrt(np.mean((z[inliers] @ (whole - part)) ** 2))
    if moved < limits.MOVES_THE_LINE * first_fit.sigma:
        return np.zeros(flat.size)
    identity = np.eye(flat.size)
    variance = np.diag(solve(z[inliers].T @ z[inliers] + 1e-12 * identity, identity))
    shift = np.abs(whole - part) / (first_fit.sigma * np.sqrt(variance))
    # A slope that moves takes the intercept along, and is the better one to name.
    if problem.intercept and shift[1:].max(initial=0.0) > limits.STEERS:
        shift[0] = 0.0
    return shift
