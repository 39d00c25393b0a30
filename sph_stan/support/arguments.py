"""Validators for option values. Each returns the value in its plain Python form."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from sph_stan.advice import Words
from sph_stan.errors import InputError, suggestion


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """Require one of the `allowed` strings."""
    if isinstance(value, str) and value in allowed:
        return value
    known = ", ".join(map(repr, allowed))
    raise InputError(f"{name} must be one of {known}; got {value!r}.{suggestion(value, allowed)}")


def whole(name: str, value: Any, least: int) -> int:
    """Require a whole number of at least `least`."""
    if is_number(value) and math.isfinite(value) and value == int(value) and value >= least:
        return int(value)
    raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def positive(name: str, value: Any) -> float:
    """Require a finite number above 0."""
    if is_number(value) and 0 < value < math.inf:
        return float(value)
    raise InputError(f"{name} must be a finite number above 0; got {value!r}.")


def fraction(name: str, value: Any) -> float:
    """Require a number strictly between 0 and 1."""
    if is_number(value) and 0 < value < 1:
        return float(value)
    raise InputError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")


def positive_pair(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        return positive(f"{name}[0]", value[0]), positive(f"{name}[1]", value[1])
    raise InputError(f"{name} must be a pair of positive numbers; got {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Require True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(
        f"{name} must be " + Words("True or False", "TRUE or FALSE") + f"; got {value!r}."
    )
