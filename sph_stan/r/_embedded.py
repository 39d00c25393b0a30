"""Load the R package's code into rpy2's R, and carry its requests. Only this module uses rpy2."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sph_stan.errors import EngineError, Finding, InputError, raise_findings
from sph_stan.model.priors import Prior, prior_to_json
from sph_stan.r import _service, _wire
from sph_stan.r._objects import describe_python_fit
from sph_stan.workflows.result import Fit, analysis_of

_HERE = Path(__file__).parent
# A wheel carries the R code inside the package; a checkout keeps it at its top.
_R_PACKAGE = _HERE / "sphstan"
if not _R_PACKAGE.is_dir():
    _R_PACKAGE = _HERE.parents[1] / "r_bridge"


def _explain(error: Exception) -> str:
    """Say why rpy2 could not be loaded, and what to do about it."""
    if isinstance(error, ModuleNotFoundError) and error.name == "rpy2":
        return "sph_stan.r needs R and rpy2. Install R, and then run: pip install rpy2"
    if "R_getVar" in str(error):
        return (
            "This rpy2 is too new for this R: it needs the symbol R_getVar, which came with R 4.5. "
            "Upgrade R, or run: pip uninstall rpy2-rinterface rpy2-robjects && "
            "pip install rpy2==3.5.17"
        )
    return f"rpy2 could not start R. Check that `R RHOME` runs, or set R_HOME. The cause: {error}"


@cache
def _rpy2() -> tuple[ModuleType, ModuleType]:
    """Import rpy2's low-level and high-level interfaces.

    The first ignores the user's conversion rules.
    """
    try:
        import_module("rpy2")
        return import_module("rpy2.rinterface"), import_module("rpy2.robjects")
    except Exception as error:  # cffi and rpy2 raise types of their own
        raise ImportError(_explain(error)) from error


def _raw(content: bytes) -> Any:
    return _rpy2()[0].ByteSexpVector.from_memoryview(memoryview(content))


@cache
def _transport() -> Callable[..., Any]:
    """Return the R function that passes a request to this Python.

    It is cached, since R does not keep the Python function alive.
    """
    return _rpy2()[0].rternalize(lambda request: _raw(_service.handle(np.asarray(request).data)))


@cache
def shared_code() -> Any:
    """Return the R environment that holds the package's functions, loading them the first time."""
    low = _rpy2()[0]
    if not low.evalr("requireNamespace('jsonlite', quietly = TRUE)")[0]:
        raise EngineError('R lacks the package jsonlite. In R, run: install.packages("jsonlite")')
    load = low.evalr((_HERE / "embed.R").read_text(encoding="utf-8"))
    return load(low.StrSexpVector([str(_R_PACKAGE)]), _transport())


def _as_r_value(name: str, value: Any) -> Any:
    low, code = _rpy2()[0], shared_code()
    if isinstance(value, low.Sexp):
        return value
    if name in ("weights", "offset", "subset") and isinstance(value, str):
        return low.baseenv["as.name"](value)
    if isinstance(value, Prior):
        fields = prior_to_json(value)
        sequences = [field for field, given in fields.items() if isinstance(given, tuple)]
        message = _wire.encode({"fields": fields, "sequences": sequences})
        return code["prior_from_python"](_raw(message))
    try:
        return code["decode_message"](_raw(_wire.encode(value)))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be passed to R: {error}.") from None


def _as_fit(value: Any) -> Any:
    return _rpy2()[1].ListVector(value)


def _raise(condition: dict[str, Any]) -> None:
    """Raise a condition from R as the Python error or warning that matches it."""
    if condition["class"] == "interrupt":
        raise KeyboardInterrupt
    category, message = _service.CONDITIONS[condition["class"]], condition["message"]
    if not issubclass(category, Warning):
        raise category(message)
    kind, advice = condition["kind"] or "input", condition["advice"] or ""
    rows, terms = (tuple(condition[name]) for name in ("rows", "terms"))
    problem = message.removesuffix(advice).rstrip()
    raise_findings([Finding(kind, problem, advice, rows, terms, category)])


def sph_lm(formula: Any, data: Any, options: dict[str, Any]) -> Any:
    low = _rpy2()[0]
    if not (isinstance(data, low.Sexp) and "data.frame" in data.rclass):
        raise InputError(
            f"data must be an R data frame held by rpy2; got a {type(data).__name__}. "
            "For Python data, use sph_stan.r.to_r(sph_stan.fit(formula, data))."
        )
    given = {"formula": formula, "data": data, **options}
    arguments = {
        "na.action" if name == "na_action" else name: _as_r_value(name, value)
        for name, value in given.items()
        if value is not None
    }
    names, values = low.StrSexpVector(list(arguments)), low.ListSexpVector(list(arguments.values()))
    value, conditions = shared_code()["fit_for_python"](names, values)
    for condition in conditions:
        _raise(_wire.decode(np.asarray(condition).data))
    return _as_fit(value)


def to_r(fit: Fit) -> Any:
    if not isinstance(fit, Fit):
        raise InputError(f"to_r takes a sph_stan Fit; got a {type(fit).__name__}.")
    return _as_fit(
        shared_code()["fit_from_python"](_raw(_wire.encode(describe_python_fit(analysis_of(fit)))))
    )
