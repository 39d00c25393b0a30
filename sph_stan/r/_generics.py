"""The numbers behind R's methods for the generics of stats, sandwich and rstantools."""

from dataclasses import replace
from typing import Any

import numpy as np

from sph_stan import checks
from sph_stan.design import Rows
from sph_stan.errors import InputError, raise_findings
from sph_stan.inference import scores
from sph_stan.inference.covariance import covariance
from sph_stan.inference.outliers import robustness_weights
from sph_stan.inference.predict import forecast_times
from sph_stan.inference.simulation import simulate
from sph_stan.r._prediction import _table
from sph_stan.reports.analysis import Analysis

_SANDWICH_PIECES = {
    "estfun": scores.scores,
    "bread": scores.bread,
    "hatvalues": scores.hat_values,
    "rstandard": scores.standardised_residuals,
}


def facts(fit: Analysis) -> dict[str, Any]:
    """What R's object does not hold. Rows are those of the design."""
    posterior = fit.posterior
    return {
        "draws": posterior.size,
        "sparse": bool(posterior.options.prior.sparse),
        "contaminated": posterior.contaminated,
        "modelled": posterior.rows + 1,
        "y": posterior.design.y,
    }


def weights(fit: Analysis, kind: str) -> np.ndarray | None:
    if kind == "prior":
        return fit.posterior.design.weights
    return (robustness_weights if kind == "robustness" else scores.working_weights)(fit.posterior)


def sandwich_piece(fit: Analysis, name: str) -> np.ndarray:
    try:
        covariance(fit.posterior, "sandwich")
    except InputError as error:
        raise InputError(f"{name}() assumes what the sandwich does, and {error}") from None
    return _SANDWICH_PIECES[name](fit.posterior)


def _encoded(fit: Analysis, rows: dict[str, Any]) -> Rows:
    encoder = fit.posterior.design.encoder
    encoded = encoder.encode(_table(rows), offset=rows["offset"], weights=rows["weights"])
    return encoded if rows.get("scale_x") is None else replace(encoded, scale_x=rows["scale_x"])


def predictive_draws(
    fit: Analysis,
    rows: dict[str, Any] | None,
    kind: str,
    draws: np.ndarray,
    forecast: bool | None,
    seed: int,
) -> np.ndarray:
    """(draw, row). `draws` count from 1, through one chain after another."""
    posterior, encoded, times = fit.posterior, None, None
    if rows is not None:
        encoded = _encoded(fit, rows)
        times = forecast_times(posterior, encoded, forecast)
    chosen = draws.astype(np.int64) - 1
    values = simulate(posterior, encoded, kind, chosen, times, np.random.default_rng(seed))
    if encoded is not None:
        raise_findings(checks.of_prediction(posterior, encoded, kind, forecast))
    return values.T
