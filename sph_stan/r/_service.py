"""The one function that R calls, by either route. Nothing that it calls imports rpy2."""

import traceback
import warnings
from collections.abc import Callable
from typing import Any

from sph_stan import __version__
from sph_stan.errors import (
    ConvergenceWarning,
    DataWarning,
    EngineError,
    FindingWarning,
    InputError,
    finding_of,
)
from sph_stan.r import (
    _fitting,
    _forecasting,
    _generics,
    _groups,
    _matrix,
    _prediction,
    _quantiles,
    _questions,
    _reports,
    _smooths,
    _wire,
)
from sph_stan.r._objects import open_fit
from sph_stan.reports import plot_data

# The R package and this one are installed apart, so each request says what it expects.
PROTOCOL = 1

CONDITIONS: dict[str, Any] = {
    "sph_input_error": InputError,
    "sph_engine_error": EngineError,
    "sph_convergence_warning": ConvergenceWarning,
    "sph_data_warning": DataWarning,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": _fitting.fit_model,
    "cross_check": _fitting.cross_check,
    "censored_cells": _matrix.censored_cells,
    "looks_like_numbers": _matrix.looks_like_numbers,
    "refit": _fitting.refit,
    "summary": _reports.summary,
    "intervals": _reports.intervals,
    "vcov": _reports.vcov,
    "inclusion": _reports.inclusion,
    "credible_sets": _reports.credible_sets,
    "outliers": _reports.outliers,
    "decisions": _reports.decisions,
    "draws": _reports.draws,
    "log_likelihood": _reports.log_likelihood,
    "facts": _generics.facts,
    "quantile_residuals": lambda fit: fit.quantile_residuals(),
    "censoring": _generics.censoring,
    "sound_rows": _generics.inlier_rows,
    "weights": _generics.weights,
    "freedom": _generics.freedom,
    "sandwich_piece": _generics.sandwich_piece,
    "predictive_draws": _generics.predictive_draws,
    "predict": _prediction.predict,
    "picture": plot_data.picture,
    **_forecasting.OPERATIONS,
    **_questions.OPERATIONS,
    **_groups.OPERATIONS,
    **_quantiles.OPERATIONS,
    **_smooths.OPERATIONS,
}


def handle(request: bytes | bytearray | memoryview) -> bytes:
    """Answer one request from R, and let no exception cross into R.

    The reply holds a `value` or an `error`, and any `warnings`.
    """
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        for category in (ConvergenceWarning, DataWarning):
            warnings.simplefilter("always", category)
        try:
            reply["value"] = _run(**_wire.decode(request))
        except (InputError, EngineError) as error:
            reply["error"] = _condition(error)
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except Exception:
            message = f"sph_stan failed unexpectedly.\n{traceback.format_exc()}"
            reply["error"] = {"class": "sph_engine_error", "message": message}
    distinct = {str(found.message): _condition(found.message) for found in caught}
    reply["warnings"] = {str(place): found for place, found in enumerate(distinct.values())}
    return _wire.encode(reply)


def _run(protocol: int, operation: str, arguments: dict[str, Any]) -> Any:
    if protocol != PROTOCOL or operation not in _OPERATIONS:
        raise EngineError(
            f"The R package sphstan does not match the Python package sph_stan {__version__}. "
            "Install both from the same clone."
        )
    if "fit" in arguments:
        arguments["fit"] = open_fit(arguments["fit"])
    if "fits" in arguments:
        arguments["fits"] = [*map(open_fit, arguments["fits"].values())]
    return _OPERATIONS[operation](**arguments)


def _condition(cause: object) -> dict[str, Any]:
    """Describe an error or a warning as the fields of an R condition."""
    name = next((name for name, kind in CONDITIONS.items() if isinstance(cause, kind)), None)
    found = finding_of(cause)
    condition: dict[str, Any] = {
        "class": name,
        "message": _reports.with_r_names(found.message("r")),
    }
    if isinstance(cause, FindingWarning):
        condition |= {"kind": cause.kind, "advice": _reports.with_r_names(found.advice_in("r"))}
        condition |= {"rows": [str(row) for row in cause.rows], "terms": list(cause.terms)}
    return condition
