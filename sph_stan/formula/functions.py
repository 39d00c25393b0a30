"""The operators and functions of a formula that work on each row alone."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import listing, warn
from sph_stan.formula.distributions import DISTRIBUTIONS
from sph_stan.tables.columns import as_numbers, is_missing
from sph_stan.tables.dates import Days, as_days, read_dates
from sph_stan.tables.factor_labels import (
    LARGEST_EXACT,
    Level,
    Spellings,
    as_level,
    categorical,
    find_levels,
    number_in,
)
from sph_stan.tables.text_columns import amounts_from_text, dates_from_text


def _keep_missing(result: Any, *inputs: Any) -> Any:
    """Make `result` missing wherever an input is. NumPy would call a comparison with NaN false."""
    missing = reduce(np.logical_or, map(pd.isna, inputs))
    return np.where(missing, np.nan, result) if np.any(missing) else result


def _logical(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a comparison or a negation so that it keeps missing values."""
    return lambda *values: _keep_missing(compute(*values), *values)


def _decided_by(decisive: bool) -> Callable[..., Any]:
    """Return R's `|` if `decisive` is True, and else its `&`.

    `|` is true if either side is, even with the other missing, and `&` is false likewise.
    """

    def compute(a: Any, b: Any) -> Any:
        a_decides, b_decides = (((v != 0) == decisive) & ~np.isnan(v) for v in (a, b))
        decided = a_decides | b_decides
        return _keep_missing(decided == decisive, np.where(decided, 0, np.maximum(a, b)))

    return compute


def is_in(values: Any, choices: Any) -> Any:
    """Compute `values %in% choices`, which is missing where the value is."""
    choices = choices if isinstance(choices, list) else [choices]
    values = factor(values)
    kinds = {isinstance(value, str) for value in [*values.categories, *choices]}
    if len(kinds) > 1:
        raise ValueError("it compares text with numbers")
    return _keep_missing(_isin(values, choices), values)


def _isin(values: pd.Categorical, choices: list[Any]) -> np.ndarray:
    places = find_levels(values.categories, [as_level(choice) for choice in choices])
    return np.isin(values.codes, np.flatnonzero(places >= 0))


def _as_spelled(wanted: list[Any], levels: list[Level]) -> list[Level]:
    """Spell each wanted level as `levels` does. As in R, "10" names 10, and 10 names "10"."""
    spellings, exact = Spellings(levels, "the factor"), set(levels)
    return [v if v in exact else spellings.find(v) for v in map(as_level, wanted)]


def _treatment(reference: Any = None, base: Any = None) -> dict[str, Any]:
    return {"ref": base if reference is None else reference}


def factor(values: Any, contrasts: Any = None, *, levels: Any = None, ref: Any = None) -> Any:
    """Return the values as categories, with the reference level first."""
    if isinstance(contrasts, dict):
        ref = contrasts["ref"]
    elif contrasts is not None:
        raise ValueError("only treatment contrasts are supported; name a reference level by ref=")
    if not isinstance(values, pd.Categorical):
        if not isinstance(values, np.ndarray) or values.ndim != 1:
            raise ValueError("it needs one column")
        codes, found = pd.factorize(np.asarray(values), sort=True)
        if (np.abs(found.astype(float)) >= LARGEST_EXACT).any():
            raise ValueError("its codes are infinite or too long to tell apart; make them text")
        name = values.label if isinstance(values, Days) else as_level
        values = categorical(codes, [name(value) for value in found])
    order = values.categories.tolist()
    if levels is not None:
        if not isinstance(levels, list):
            raise ValueError("levels must be a list")
        order = _as_spelled(levels, order)
        unlisted = ~_isin(values, order) & ~is_missing(values)
        if unlisted.any():
            raise ValueError(
                f"the levels given leave out {listing(list(values[unlisted].unique()))}"
            )
    if ref is not None:
        (ref,) = _as_spelled([ref], order)
        order = [ref, *(level for level in order if level != ref)]
    place = {level: code for code, level in enumerate(order)}
    recoded = np.array([*(place.get(level, -1) for level in values.categories), -1])[values.codes]
    return pd.Categorical.from_codes(recoded, pd.Index(order, dtype=object))


def learn_factor(values: Any, contrasts: Any = None, *, levels: Any = None, ref: Any = None) -> Any:
    """Call `factor`, and require the reference level to occur, as it need not in new rows."""
    result = factor(values, contrasts, levels=levels, ref=ref)
    ref = contrasts["ref"] if contrasts else ref
    if ref is not None and not (result.codes == 0).any():
        present = result.remove_unused_categories().categories.tolist()
        raise ValueError(f"the reference level {as_level(ref)!r} is not among {listing(present)}")
    return result


def _ufunc(function: np.ufunc) -> Callable[..., Any]:
    """Wrap a ufunc so that it lacks NumPy's extra argument, which names an array to overwrite."""
    if function.nin == 1:
        return lambda x: function(x)
    return lambda x, y: function(x, y)


def _relevel(make: Callable[..., Any], x: Any, ref: Any) -> Any:
    """Make `ref` the reference level of a factor.

    As in R, a number is a place among the levels. Where R would refuse it, it is a value.
    """
    if make is factor:  # new rows are matched to the fit's levels, whatever their order
        return factor(x)
    levels = x.categories.tolist() if isinstance(x, pd.Categorical) else []
    if not isinstance(ref, str | bool) and ref in range(1, len(levels) + 1):
        at_place = levels[int(ref) - 1]
        if ref in map(number_in, levels) and ref != number_in(at_place):
            warn(
                f"relevel() takes {ref:g} as a place among the levels, as R does, so the reference "
                f"level is {at_place!r}. Write '{ref:g}' in quotes for the level {ref:g}."
            )
        ref = at_place
    return make(x, ref=ref)


def _round(x: Any, digits: Any = 0) -> Any:
    """Round as R does: to the nearer candidate in floating point, or in a tie to the even one."""
    digits = np.floor(digits + 0.5)
    size, power = np.abs(x), 10.0**digits
    steps = np.floor(size * power)
    down, up = steps / power, np.ceil(size * power) / power
    goes_down = (size - down < up - size) | ((size - down == up - size) & (steps % 2 == 0))
    is_exact = digits + (np.frexp(size)[1] - 0.5) * np.log10(2) > np.finfo(float).precision
    return np.where(is_exact, x, np.copysign(np.where(goes_down, down, up), x))


def by_row(*values: np.ndarray) -> list[np.ndarray]:
    """Shape each column to meet a basis row by row, where NumPy would lay it along the columns."""
    has_basis = any(value.ndim == 2 for value in values)
    return [value[:, None] if has_basis and value.ndim == 1 else value for value in values]


def _where(test: Any, yes: Any, no: Any) -> Any:
    """Compute ifelse(), which is missing only where the test or the side that it chooses is."""
    test = as_numbers(test, "The test of ifelse()")
    if not any(isinstance(side, str | pd.Categorical) for side in (yes, no)):
        test, yes, no = by_row(test, *(as_numbers(v, "A value of ifelse()") for v in (yes, no)))
        return _keep_missing(np.where(test != 0, yes, no), test)
    sides = [np.asarray(side, dtype=object) for side in (yes, no)]
    if not all(isinstance(v, str) or pd.isna(v) for side in sides for v in side.flat):
        raise ValueError("it mixes text with numbers")
    chosen = np.where(np.isnan(test), np.nan, np.where(test != 0, *sides))
    codes, levels = pd.factorize(chosen, sort=True)
    return categorical(codes, levels.tolist())


def _as_numeric(x: Any) -> Any:
    amounts = amounts_from_text(x) if isinstance(x, pd.Categorical) else None
    return amounts[0] if amounts else as_numbers(x, "The argument of as.numeric()")


def as_date(x: Any) -> Any:
    """Convert text or times to whole days. A number counts days since 1970, as in R."""
    if isinstance(x, str):
        return float(as_days(read_dates([x])).dates()[0])
    if isinstance(x, pd.Categorical):
        return dates_from_text(x).dates()
    if isinstance(x, Days):
        return x.dates()
    return as_numbers(x, "The argument of as.Date()").view(Days)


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
    "&": _decided_by(False),
    "|": _decided_by(True),
    "!": _logical(np.logical_not),
}
OPERATORS["**"] = OPERATORS["^"]

_SAME_IN_R = "log2 log10 log1p exp expm1 sqrt abs sign floor sin cos tan sinh cosh tanh"
_NUMPY_ONLY = "log ceil square cbrt power minimum maximum arcsin arccos arctan arcsinh"
_R_TO_NUMPY = {"ceiling": "ceil", "asinh": "arcsinh"}
_R_TO_NUMPY |= {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}

# These get every argument as float64.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: _ufunc(getattr(np, name)) for name in _SAME_IN_R.split()},
    **{f"np.{name}": _ufunc(getattr(np, name)) for name in f"{_SAME_IN_R} {_NUMPY_ONLY}".split()},
    **{name: _ufunc(getattr(np, numpy_name)) for name, numpy_name in _R_TO_NUMPY.items()},
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    **DISTRIBUTIONS,
    "round": _round,
    "np.round": lambda x, decimals=0: np.round(x, int(decimals)),
    "pmin": lambda *values, na_rm=False: reduce(np.fmin if na_rm else np.minimum, values),
    "pmax": lambda *values, na_rm=False: reduce(np.fmax if na_rm else np.maximum, values),
    "np.clip": lambda x, a_min, a_max: np.clip(x, a_min, a_max),
}

# These get their arguments as they are.
GENERAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "ifelse": _where,
    "np.where": _where,
    "is.na": lambda x: np.asarray(pd.isna(x)),
    "as.numeric": _as_numeric,
    "as.Date": as_date,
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
    "relevel": _relevel,
}
