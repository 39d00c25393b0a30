"""Keep only the advice that a fit can take, and has not taken already."""

from dataclasses import replace
from typing import Any

from sph_stan.advice import Remedy, refit
from sph_stan.design.timeline import is_in_time_order
from sph_stan.inference.covariance import why_no_sandwich
from sph_stan.model import supported
from sph_stan.posterior.record import Posterior


def allows_for_spread(posterior: Posterior) -> bool:
    """Return whether the fit's intervals hold even if the errors do not follow the working law."""
    return posterior.method not in ("posterior", "adjusted")


def protection(posterior: Posterior, purpose: str) -> Remedy:
    """Return the remedy that makes an unprotected fit screen its rows."""
    return refit(purpose, contamination="learn" if posterior.options.particular else "auto")


def _is_open(remedy: Remedy, posterior: Posterior) -> bool:
    """Return whether the fit can take the remedy, and has not taken it already."""
    changes, options = remedy.options, posterior.options
    if remedy.kind == "refit_without_outliers":
        return options.law.robust or posterior.error_model.screened
    if remedy.kind != "refit":
        return True
    own = vars(options) | {"method": posterior.method}
    if all(own.get(name) == value for name, value in changes.items()):
        return False
    method = "cluster" if changes.get("cluster") else changes.get("method")
    if method and why_no_sandwich(posterior, method):
        return False
    asked = options.asked(posterior.design, **_complete(remedy, posterior).options)
    if supported.clash(asked):
        return False
    if "ar" in changes and ("series" in changes or posterior.design.panel):
        return True
    needs_order = "ar" in changes or changes.get("method") == "hac"
    return not needs_order or is_in_time_order(posterior.design.index)


def _complete(remedy: Remedy, posterior: Posterior) -> Remedy:
    """Return the remedy with whatever else must change for its options to be accepted."""
    options, more = posterior.options, dict[str, Any]()
    if remedy.options.get("loss", "sph") != "sph":
        more |= {} if options.alpha is None else {"alpha": None}
        more |= {"resolution": "auto"} if options.resolution not in ("auto", 0) else {}
    if remedy.options.get("estimand") == "mean":
        more |= {} if options.alpha is None else {"alpha": None}
        more |= {} if options.loss in ("sph", "l2") else {"loss": "l2"}
        as_given = options.contamination in ("auto", 0) or posterior.design.known_se
        more |= {} if as_given else {"contamination": "auto"}
    if remedy.options.get("cluster") and options.method not in ("auto", "cluster"):
        more["method"] = "cluster"
    if "method" in remedy.options and options.cluster:
        more["cluster"] = None
    return replace(remedy, options=remedy.options | more)


def open_remedies(remedies: tuple[Remedy, ...], posterior: Posterior) -> tuple[Remedy, ...]:
    """Return the remedies that this fit can still take, each with the other changes it needs."""
    return tuple(_complete(each, posterior) for each in remedies if _is_open(each, posterior))
