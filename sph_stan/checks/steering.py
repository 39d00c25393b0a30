"""Whether bad rows decide a fit that has no protection from them."""

from dataclasses import replace

import numpy as np

from sph_stan.errors import Finding, listing
from sph_stan.inference.outliers import measured_columns
from sph_stan.model.outset import calls_for_wild_part
from sph_stan.numerics import autoregression
from sph_stan.numerics.convex import fit_pseudo_huber, solve
from sph_stan.posterior.record import Posterior
from sph_stan.start import ties
from sph_stan.start.high_breakdown import OUTLYING, high_breakdown_pilot
from sph_stan.start.leverage import far_rows
from sph_stan.start.pilot import is_wide, whiten
from sph_stan.start.screening import Screening, screen
from sph_stan.start.standardise import Problem, Units, standardise
from sph_stan.support.runtime import single_threaded_blas

_STEERS = 3.5  # standard errors
# With very many rows, a move of a few standard errors may still be too small to matter.
_MOVES_THE_LINE, _MOVES_PHI = 0.2, 0.1


def steering(posterior: Posterior) -> Finding | None:
    design, columns = posterior.design, measured_columns(posterior)
    if posterior.error_model.screened or is_wide(posterior.rows.size, columns.size + 1):
        return None
    if columns.size < len(design.columns):
        names = tuple(design.columns[j] for j in columns)
        design = replace(design, x=design.x[:, columns], columns=names, variables=None)
    if not design.terms:
        return None
    with single_threaded_blas():
        far = far_rows(design.measured)
        problem, units = standardise(design, posterior.timeline.times, posterior.options.ar, ~far)
        weight = posterior.root_weight * units.y_spread / units.sigma_spread
        step = posterior.error_model.resolution / units.y_spread
        problem = ties.smoothed(replace(problem, root_weight=weight), step)
        found = screen(problem, far, high_breakdown_pilot, design.scale_x is None)
        bad = found.aside | (found.size > OUTLYING)
        if not bad.any() or ties.rests_on_a_mass(problem, found.pilot):
            return None
        if not calls_for_wild_part(
            found, found.size[found.size > 0], posterior.options.alpha_prior
        ):
            return None
        shift = np.append(
            _shifts(posterior, problem, units, found, bad), _phi_shifts(posterior, found)
        )
    if shift.max() < _STEERS:
        return None
    name = [*design.terms, *(f"ar[{lag + 1}]" for lag in range(problem.ar))][shift.argmax()]
    labels = design.index[bad][np.argsort(-found.size[bad], kind="stable")].tolist()
    return Finding(
        "steered",
        f"Bad rows steer this fit ({listing(labels)}): without them {name!r} moves by "
        f"{shift.max():.3g} standard errors. These options give no protection from wrong "
        "predictors, clusters of bad rows or spikes in a series.",
        "Use loss='sph' with contamination='learn', or correct those rows.",
        tuple(labels),
        (name,),
    )


def _shifts(
    posterior: Posterior, problem: Problem, units: Units, found: Screening, bad: np.ndarray
) -> np.ndarray:
    """By term, in standard errors. The prior is left out of both fits, so that it cannot differ."""
    pilot = found.pilot
    z, y = whiten(problem, problem.z, pilot.partial), whiten(problem, problem.y, pilot.partial)
    sound = autoregression.unbroken(~bad, problem.rows, problem.ar)
    corner = min(posterior.typical_family.as_pseudo_huber(0.3)[0], 1e6)
    corner *= posterior.sigma / units.sigma_spread
    flat = np.full(z.shape[1], 1e-12 / corner)
    whole = fit_pseudo_huber(z, y, corner, flat, pilot.coef, 1e-2 * pilot.sigma / corner)
    part = fit_pseudo_huber(
        z[sound], y[sound], corner, flat, pilot.coef, 1e-2 * pilot.sigma / corner
    )
    if np.sqrt(np.mean((z[sound] @ (whole - part)) ** 2)) < _MOVES_THE_LINE * pilot.sigma:
        return np.zeros(flat.size)
    identity = np.eye(flat.size)
    variance = np.diag(solve(z[sound].T @ z[sound] + 1e-12 * identity, identity))
    shift = np.abs(whole - part) / (pilot.sigma * np.sqrt(variance))
    # A slope that moves takes the intercept along, and is the better one to name.
    if problem.intercept and shift[1:].max(initial=0.0) > _STEERS:
        shift[0] = 0.0
    return shift


def _phi_shifts(posterior: Posterior, found: Screening) -> np.ndarray:
    phi = autoregression.coefficients(found.pilot.partial)
    gap = np.abs(posterior.draws.ar.mean(axis=(0, 1)) - phi)
    error = np.sqrt((1 - found.pilot.partial[-1:] ** 2) / posterior.rows.size)
    return np.where(found.aside.any() & (gap > _MOVES_PHI), gap / error, 0.0)
