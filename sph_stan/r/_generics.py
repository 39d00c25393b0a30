"""The numbers behind R's methods for the generics of stats, sandwich and rstantools."""

from typing import Any

import numpy as np

from sph_stan import checks
from sph_stan.errors import InputError, raise_findings
from sph_stan.inference import scores
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.groups import has_level_freedom, level_freedom
from sph_stan.inference.heterogeneity import typical_variance
from sph_stan.inference.later_errors import forecast_places
from sph_stan.inference.outliers import robustness_weights
from sph_stan.inference.predict import common_limits
from sph_stan.inference.sandwiches import covariance
from sph_stan.inference.simulation import simulate
from sph_stan.posterior.record import Posterior
from sph_stan.r._prediction import encode
from sph_stan.reports.analysis import Analysis

_SANDWICH_PIECES = {
    "estfun": scores.scores,
    "bread": scores.bread,
    "hatvalues": scores.hat_values,
    "rstandard": scores.standardised_residuals,
}


def facts(fit: Analysis) -> dict[str, Any]:
    """Return the facts of a fit that R's object does not hold. Rows are those of the design."""
    posterior = fit.posterior
    return {
        "draws": posterior.size,
        "sparse": bool(posterior.options.prior.sparse),
        "contaminated": posterior.contaminated,
        "modelled": posterior.rows + 1,
        "y": posterior.design.y,
        "freedom_varies": has_level_freedom(posterior) or posterior.method == "cluster",
        # Only an earlier sphstan reads this.
        "known_variance": np.mean(posterior.laws.root_weight**-2.0)
        if posterior.design.known_se
        else 1,
        "between": _freedom_between(posterior),
        "groupings": list(posterior.levels),
        "smooths": bool(posterior.design.smooths),
        "quantile": bool(posterior.options.quantile),
    } | _facts_of_events(posterior)


def _facts_of_events(posterior: Posterior) -> dict[str, Any]:
    design = posterior.design
    if not design.discrete:
        return {}
    sizes = np.broadcast_to(design.discrete.sizes, design.y.size)
    return {
        "y": np.round(design.y * sizes, 9),
        "row_weights": sizes * (1.0 if design.weights is None else design.weights),
        "lacks_rows": not posterior.inliers.all(),
    }


def _freedom_between(posterior: Posterior) -> float:
    """Return the fewest degrees of freedom that the levels or clusters leave any coefficient."""
    found = [level_freedom(posterior).min(initial=np.inf)]
    if posterior.method == "cluster":
        rows = posterior.rows[posterior.counted]
        variables = cluster_codes(posterior.design, posterior.options.cluster)
        found += [np.unique(codes[rows]).size - 1 for codes in variables]
    return float(min(found))


def censoring(fit: Analysis) -> dict[str, Any] | None:
    """Return any limits that all rows share, and the response with its censored rows imputed."""
    posterior = fit.posterior
    if posterior.design.is_observed:
        return None
    limits = common_limits(posterior)
    return {
        "limits": None if limits is None else np.array(limits),
        "completed": posterior.residuals.response,
        "count": posterior.design.response_kind.unseen.size,
    }


def inlier_rows(fit: Analysis) -> dict[str, Any]:
    """Return the inliers, and their errors' mean variance over that at weight 1."""
    posterior, inliers = fit.posterior, ~fit.outside_r2
    return {
        "rows": np.flatnonzero(inliers) + 1,
        "known_variance": typical_variance(posterior) if posterior.design.known_se else None,
        "variance_factor": np.mean(posterior.laws.root_weight[inliers[posterior.rows]] ** -2.0),
    }


def freedom(fit: Analysis, weights: np.ndarray) -> float:
    return fit.freedom(weights) if np.isfinite(weights).all() and weights.any() else np.nan


def weights(fit: Analysis, kind: str) -> np.ndarray | None:
    if kind == "prior":
        return fit.posterior.design.weights
    return (robustness_weights if kind == "robustness" else scores.working_weights)(fit.posterior)


def sandwich_piece(fit: Analysis, name: str) -> np.ndarray:
    """Return what the R generic `name` gives, and refuse a fit that allows no sandwich."""
    if fit.posterior.design.absorbed and name not in ("estfun", "bread"):
        raise InputError(f"{name}() needs each row's leverage, which absorbed effects do not give.")

    try:
        covariance(fit.posterior, "sandwich")
    except InputError as error:
        raise InputError(f"{name}() assumes what the sandwich does, and {error}") from None
    return _SANDWICH_PIECES[name](fit.posterior)


def predictive_draws(
    fit: Analysis,
    rows: dict[str, Any] | None,
    kind: str,
    draws: np.ndarray,
    forecast: bool | None,
    seed: int,
    groups: list[str] | None = None,
) -> np.ndarray:
    """Return (draw, row) of predictions. `draws` count from 1, through one chain after another."""
    posterior, places = fit.posterior, None
    encoded = encode(fit, rows, groups)
    if encoded is not None:
        places = forecast_places(posterior, encoded, forecast)
    chosen = draws.astype(np.int64) - 1
    values = simulate(posterior, encoded, kind, chosen, places, np.random.default_rng(seed))
    if encoded is not None:
        raise_findings(checks.of_prediction(posterior, encoded, kind, forecast))
    return values.T
