"""A design's smooths: what each one's columns are, and the spline that gave them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_stan.errors import InputError
from sph_stan.numerics.measurements import measurements
from sph_stan.numerics.splines import Spline, fit_spline
from sph_stan.support import arguments

_BASES = ("tp", "cr", "cc")  # mgcv's names. Its first two are both natural cubic splines
_ARGUMENTS = ("k", "by", "bs", "period")
LARGEST_K = 300
OTHER_SMOOTHS = ("te", "ti", "t2")


@dataclass(frozen=True)
class Smooth:
    """One penalised curve. A smooth with `by` is one of these for each level."""

    name: str
    variable: str
    columns: tuple[str, ...]  # of the spline. The design lacks any that its effects absorb
    spline: Spline
    values: np.ndarray  # (n,) of the variable, with NaN in the rows of other levels
    sd: float | None = None  # of its bends, if that was fixed before sampling

    def __getitem__(self, rows: Any) -> "Smooth":
        return replace(self, values=self.values[rows])

    @property
    def line(self) -> str | None:
        """The name of its column that is not penalised."""
        return None if self.spline.centre is None else self.columns[0]

    @property
    def bends(self) -> tuple[str, ...]:
        return self.columns[self.line is not None :]

    @property
    def k(self) -> int:
        return len(self.bends) + 2

    @property
    def log_sd_name(self) -> str:
        """The name of the log of its bends' sd among the draws. netCDF reads "/" as a path."""
        return f"log_sd({self.name})".replace("/", "_")

    def places(self, columns: Sequence[str]) -> np.ndarray:
        """Return the places of its own among some `columns`."""
        return np.flatnonzero(np.isin(columns, self.columns))

    def bend_places(self, columns: Sequence[str]) -> np.ndarray:
        return np.flatnonzero(np.isin(columns, self.bends))

    def at(self, x: np.ndarray, columns: Sequence[str]) -> np.ndarray:
        """Return those of its columns that are among `columns`, at these values of its variable."""
        return self.spline.columns(x)[:, np.isin(self.columns, columns)]


def bends_among(columns: Sequence[str], smooths: Sequence[Smooth]) -> np.ndarray:
    """Mark the columns that are bends of these smooths."""
    names = {name for smooth in smooths for name in smooth.bends}
    return np.array([name in names for name in columns], dtype=bool)


def in_smooths(columns: Sequence[str], smooths: Sequence[Smooth]) -> np.ndarray:
    """Mark the columns that belong to these smooths."""
    names = {name for smooth in smooths for name in smooth.columns}
    return np.array([name in names for name in columns], dtype=bool)


def check_arguments(written: str, variables: int, keywords: Sequence[str]) -> None:
    """Refuse a call of s() that has other than one variable, or one of mgcv's other arguments."""
    if variables != 1:
        raise InputError(
            f"{written} must have one variable, and its other arguments by name, as in "
            "s(x, k=20). Smooths of several variables are not supported: write s(x) + s(z)."
        )
    for name in (name for name in keywords if name not in _ARGUMENTS):
        raise InputError(
            f"In {written}, the argument {name!r} is not supported. s() takes k, by, bs and period."
        )


def refuse_misplaced(function: str, written: str) -> None:
    """Refuse one of mgcv's other smooths, or a term such as s(x) that is not simply added."""
    if function in OTHER_SMOOTHS:
        raise InputError(f"{function}() is not supported. A smooth has one variable, as in s(x).")
    raise InputError(
        f"{written} is a term of its own, and can only be added to a formula. For a curve in each "
        "level of a factor, write g + s(x, by=g)."
    )


def _period(distinct: np.ndarray) -> float:
    """Return the range, and one step more on a regular grid, so that December is not January."""
    gaps = np.diff(distinct)
    steps = gaps / gaps.min()
    is_regular = np.allclose(steps, steps.round(), rtol=0, atol=1e-3) and np.median(steps) < 1.5
    return float(np.ptp(distinct) + gaps.min() * is_regular)


def learn_spline(
    name: str, x: np.ndarray, k: Any = 10, bs: Any = "tp", period: Any = None
) -> Spline:
    """Return the spline of the smooth `name`. Codes and cut-off values have no say in its knots."""
    if bs not in _BASES:
        hint = " For a random effect, write (1 | g)." * (bs == "re")
        raise InputError(
            f"In {name}, the basis bs={bs!r} is not supported. Leave bs out for a cubic spline, "
            f"or use bs='cc' for a cyclic one.{hint}"
        )
    cyclic = bs == "cc" or period is not None
    k = int(arguments.whole(f"In {name}, k", 10 if k == -1 else k, 3 + cyclic))
    if k > LARGEST_K:
        raise InputError(f"In {name}, k can be at most {LARGEST_K}; got {k}.")
    x = measurements(x) if np.unique(x).size > 3 else x
    distinct = np.unique(x)
    if period is not None:
        period = arguments.positive(f"In {name}, period", period)
        distinct = np.unique(np.round((distinct - distinct[0]) / period, 5) % 1.0)
    if distinct.size < 3:
        raise InputError(
            f"{name} needs at least 3 distinct values of its variable, and has {distinct.size}. "
            "Use a linear term or a factor."
        )
    return fit_spline(x, k, period or (_period(distinct) if cyclic else None))
