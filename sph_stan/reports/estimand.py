"""What the printed fit says of its intervals, and of what its line estimates."""

from typing import Any

import numpy as np

from sph_stan.advice import MEAN, MEDIAN, TAIL, worded
from sph_stan.checks.remedies import open_remedies
from sph_stan.errors import listing
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis

_WIDER = 1.2  # times the posterior's sd
# The data's average lies off the line by this many standard errors, and this share of the sd.
_BEYOND_CHANCE, _WORTH_SAYING = 2.0, 0.05
_ABOUT_HALF = 0.03


def method_notes(analysis: Analysis, method: Any, cluster: Any) -> list[str]:
    """Name the method of the intervals, or say if "auto" has widened them much."""
    posterior, method = analysis.posterior, analysis.choose(method, cluster)[0]
    if method not in ("posterior", "auto"):
        return [f"The coefficients' sds and intervals are by the method {method!r}."]
    widened = analysis.with_draws_by(method)
    if widened is posterior:
        return []
    ratios = np.std(widened.draws.coef, axis=0) / np.std(posterior.draws.coef, axis=0)
    if ratios.max() < _WIDER:
        return []
    what = "responses" if posterior.design.discrete else "errors"
    return [
        f"The {what}' spread is not what the model takes it to be, so intervals were widened to "
        f"match the data: by up to {float(f'{ratios.max():.2g}'):g} times, for "
        f"{posterior.design.terms[ratios.argmax()]!r}."
    ]


def _is_exact_series(posterior: Posterior) -> bool:
    return posterior.dependence.persists and not posterior.conditional


def _near_unit_root(analysis: Analysis) -> bool:
    return any(finding.kind == "unit_root" for finding in analysis.findings)


def skew_notes(analysis: Analysis) -> list[str]:
    """Say what the line estimates, if skewed errors put it clearly off the data's average."""
    posterior = analysis.posterior
    design, options = posterior.design, posterior.options
    inliers = ~analysis.outside_r2
    # A quantile says what it estimates, and censoring hides the average.
    known = not (options.law.symmetric and options.law.robust and design.is_observed)
    if known or posterior.perfect_fit or not inliers.any():
        return []
    residuals = (design.y - posterior.line.mean(design.rows))[inliers]
    weights = (design.sampling_weights * (1.0 if design.weights is None else design.weights))[
        inliers
    ]
    # The errors of a series may stay on one side of the line with no skew.
    if _is_exact_series(posterior):
        residuals = posterior.sigma * posterior.residuals.errors / posterior.laws.root_weight
        residuals = residuals[inliers]
    weights = weights / weights.sum()
    gap = weights @ residuals
    sd = np.sqrt(weights @ (residuals - gap) ** 2)
    error = np.linalg.norm(weights * (residuals - gap))
    above = weights @ (residuals > 0)
    # Without an intercept, a line may miss the average of symmetric errors too.
    least = max(_BEYOND_CHANCE * error, _WORTH_SAYING * sd)
    if min(abs(gap), abs(gap - np.median(residuals))) < least:
        return []
    remedies = open_remedies((MEAN, MEDIAN, TAIL), posterior)
    if _is_exact_series(posterior) and _near_unit_root(analysis):
        return [
            "The innovations are skewed, so the slope of a trend estimates the typical change in a "
            f"step. The average change is {'higher' if gap > 0 else 'lower'}." + worded(remedies)
        ]
    if _is_exact_series(posterior):
        gap /= 1 - posterior.draws.ar.sum(axis=-1).mean()
    what = "the median" if options.law.fixed_alpha == 0 else "about the median"
    if abs(above - 0.5) > _ABOUT_HALF and options.law.fixed_alpha != 0:
        what = (
            f"a centre that is neither the mean nor the median, with {above:.0%} of rows above it"
        )
    return [
        f"The errors are skewed, so the line estimates {what}. The data's average lies "
        f"{abs(gap):.3g} {'above' if gap > 0 else 'below'} it." + worded(remedies)
    ]


def level_notes(analysis: Analysis) -> list[str]:
    """Say if a few draws near a unit root make an sd twice what its interval implies."""
    posterior, coef = analysis.posterior, analysis.posterior.draws.coef
    if not (_is_exact_series(posterior) and isinstance(coef, np.ndarray)):
        return []
    width = np.ptp(np.quantile(coef, [0.025, 0.975], axis=0), axis=0)
    far = np.flatnonzero((2 * np.std(coef, axis=0) > width) & (width > 0))
    if not far.size or _near_unit_root(analysis):
        return []
    return [
        "A few draws come near a unit root, where the line's level has no bound. They inflate the "
        f"sd of {listing([posterior.design.terms[j] for j in far])}, so read its interval instead."
    ]
