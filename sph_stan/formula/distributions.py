"""R's normal and logistic distribution functions, with R's arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _standardised(q: Any, centre: Any, spread: Any, lower_tail: Any) -> Any:
    """Return the standard score of `q`, with its sign changed for the upper tail."""
    z = np.where(spread > 0, (q - centre) / spread, np.nan)
    return z if lower_tail else -z


def _located(z: Any, centre: Any, spread: Any, lower_tail: Any) -> Any:
    """Undo `_standardised`."""
    return np.where(spread > 0, centre + spread * (z if lower_tail else -z), np.nan)


def _pnorm(q: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Any:
    return (special.log_ndtr if log_p else special.ndtr)(_standardised(q, mean, sd, lower_tail))


def _qnorm(p: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Any:
    return _located((special.ndtri_exp if log_p else special.ndtri)(p), mean, sd, lower_tail)


def _plogis(
    q: Any, location: Any = 0, scale: Any = 1, lower_tail: Any = True, log_p: Any = False
) -> Any:
    z = _standardised(q, location, scale, lower_tail)
    return special.log_expit(z) if log_p else special.expit(z)


def _qlogis(
    p: Any, location: Any = 0, scale: Any = 1, lower_tail: Any = True, log_p: Any = False
) -> Any:
    z = p - np.log(-np.expm1(p)) if log_p else special.logit(p)
    return _located(z, location, scale, lower_tail)


DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "pnorm": _pnorm,
    "qnorm": _qnorm,
    "plogis": _plogis,
    "qlogis": _qlogis,
}
