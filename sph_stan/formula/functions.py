"""The operators and functions of a formula that work on each row alone."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import listing
from sph_stan.tables.columns import as_level, is_missing

_LARGEST_EXACT = 2**53


def _keep_missing(result: Any, *inputs: Any) -> Any:
    """A comparison with NaN is missing, where NumPy would call it false."""
    missing = reduce(np.logical_or, map(pd.isna, inputs))
    return np.where(missing, np.nan, result) if np.any(missing) else result


def _logical(compute: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: _keep_missing(compute(*values), *values)


def is_in(values: Any, choices: Any) -> Any:
    choices = choices if isinstance(choices, list) else [choices]
    values = factor(values)
    kinds = {isinstance(value, str) for value in [*values.categories, *choices]}
    if len(kinds) > 1:
        raise ValueError("it compares text with numbers")
    return _keep_missing(_isin(values, choices), values)


def _isin(values: pd.Categorical, choices: list[Any]) -> np.ndarray:
    chosen = set(map(as_level, choices))
    return np.isin(
        values.codes, [k for k, level in enumerate(values.categories) if level in chosen]
    )


def _treatment(reference: Any = None, base: Any = None) -> dict[str, Any]:
    return {"ref": base if reference is None else reference}


def factor(values: Any, contrasts: Any = None, *, levels: Any = None, ref: Any = None) -> Any:
    """Categories, with the reference level first."""
    if isinstance(contrasts, dict):
        ref = contrasts["ref"]
    elif contrasts is not None:
        raise ValueError("only treatment contrasts are supported; name a reference level by ref=")
    if not isinstance(values, pd.Categorical):
        if not isinstance(values, np.ndarray) or values.ndim != 1:
            raise ValueError("it needs one column")
        codes, found = pd.factorize(values, sort=True)
        if (np.abs(found.astype(float)) >= _LARGEST_EXACT).any():
            raise ValueError("its codes are infinite or too long to tell apart; make them text")
        values = pd.Categorical.from_codes(codes, pd.Index(map(as_level, found), dtype=object))
    order = values.categories.tolist()
    if levels is not None:
        if not isinstance(levels, list):
            raise ValueError("levels must be a list")
        order = [as_level(level) for level in levels]
        unlisted = ~_isin(values, order) & ~is_missing(values)
        if unlisted.any():
            raise ValueError(
                f"the levels given leave out {listing(list(values[unlisted].unique()))}"
            )
    if ref is not None:
        order = [as_level(ref), *(level for level in order if level != as_level(ref))]
    place = {level: code for code, level in enumerate(order)}
    recoded = np.array([*(place.get(level, -1) for level in values.categories), -1])[values.codes]
    return pd.Categorical.from_codes(recoded, pd.Index(order, dtype=object))


def learn_factor(values: Any, contrasts: Any = None, *, levels: Any = None, ref: Any = None) -> Any:
    """As `factor`, but the reference level must occur, as it need not in rows to predict."""
    result = factor(values, contrasts, levels=levels, ref=ref)
    ref = contrasts["ref"] if contrasts else ref
    if ref is not None and not (result.codes == 0).any():
        present = result.remove_unused_categories().categories.tolist()
        raise ValueError(f"the reference level {as_level(ref)!r} is not among {listing(present)}")
    return result


def _ufunc(function: np.ufunc) -> Callable[..., Any]:
    """Without NumPy's extra argument, which names an array to overwrite."""
    if function.nin == 1:
        return lambda x: function(x)
    return lambda x, y: function(x, y)


def _where(test: Any, yes: Any, no: Any) -> Any:
    return _keep_missing(np.where(test != 0, yes, no), test)


def _as_numeric(x: Any) -> Any:
    return x


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, x**y),  # NaN**0 is 1
    "%%": operator.mod,
    "%/%": operator.floordiv,
    "<": _logical(operator.lt),
    "<=": _logical(operator.le),
    ">": _logical(operator.gt),
    ">=": _logical(operator.ge),
    "==": _logical(operator.eq),
    "!=": _logical(operator.ne),
    "&": _logical(np.logical_and),
    "|": _logical(np.logical_or),
    "!": _logical(np.logical_not),
}
OPERATORS["**"] = OPERATORS["^"]

_SAME_IN_R = "log2 log10 log1p exp expm1 sqrt abs sign floor sin cos tan sinh cosh tanh"
_NUMPY_ONLY = "log ceil square cbrt power minimum maximum arcsin arccos arctan arcsinh"
_R_TO_NUMPY = {"ceiling": "ceil", "pmin": "minimum", "pmax": "maximum", "asinh": "arcsinh"}
_R_TO_NUMPY |= {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}

# These get every argument as float64.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: _ufunc(getattr(np, name)) for name in _SAME_IN_R.split()},
    **{f"np.{name}": _ufunc(getattr(np, name)) for name in f"{_SAME_IN_R} {_NUMPY_ONLY}".split()},
    **{name: _ufunc(getattr(np, numpy_name)) for name, numpy_name in _R_TO_NUMPY.items()},
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "round": lambda x, digits=0: np.round(x, int(digits)),
    "np.clip": lambda x, a_min, a_max: np.clip(x, a_min, a_max),
    "ifelse": _where,
    "np.where": _where,
    "as.numeric": _as_numeric,
}

# These get their arguments as they are.
GENERAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "c": lambda *values: list(values),
    "Treatment": _treatment,
    "contr.treatment": _treatment,
}

# These are given `factor` or `learn_factor`, then their arguments.
FACTORS: dict[str, Callable[..., Any]] = {
    "C": lambda make, x, contrasts=None, levels=None, ref=None: make(
        x, contrasts, levels=levels, ref=ref
    ),
    "factor": lambda make, x, levels=None: make(x, levels=levels),
    "as.factor": lambda make, x: make(x),
    "relevel": lambda make, x, ref: make(x, ref=ref),
}
