"""The columns of a penalised cubic spline: a line, and bends whose coefficients share one sd.

A penalty on the squared second derivative makes the curve a Gaussian process (Wood 2017, 5.4 and
5.5). The bends are its leading principal components over the data, once a line is taken out. So
they are nearly orthogonal, each is wigglier than the last, and the sd is their root mean square.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

_FEWEST_KNOTS, _KNOTS_A_COLUMN = 40, 3
_CLOSEST = 1e-6  # two knots, as a share of the range
_FAINTEST = 1e-13  # a bend's variance over the first's. Below this it is rounding


@dataclass(frozen=True)
class Spline:
    """Cubic splines through given values at the knots. Beyond those they are lines, or repeat."""

    knots: np.ndarray  # (m,) rising. Those of a cycle end one period after the first
    bends: np.ndarray  # (m, q) each bend's values at the knots
    centre: float | None  # the line is x less this. None if there is no line
    period: float | None = None

    @property
    def width(self) -> int:
        return self.bends.shape[1] + (self.centre is not None)

    def columns(self, x: np.ndarray) -> np.ndarray:
        """Return (row, column) of any line and then the bends."""
        span = self.knots[-1] - self.knots[0]
        knots, t = (self.knots - self.knots[0]) / span, (x - self.knots[0]) / span
        if self.period:
            return CubicSpline(knots, self.bends, bc_type="periodic")(t % 1.0)
        curves, inside = CubicSpline(knots, self.bends, bc_type="natural"), np.clip(t, 0.0, 1.0)
        values = curves(inside)
        if (beyond := t != inside).any():
            values[beyond] += curves(inside[beyond], 1) * (t - inside)[beyond, None]
        return values if self.centre is None else np.column_stack([x - self.centre, values])

    def as_data(self) -> dict[str, Any]:
        return vars(self) | {"knots": self.knots.tolist(), "bends": self.bends.tolist()}

    @classmethod
    def from_data(cls, state: dict[str, Any]) -> "Spline":
        knots, bends = (np.array(state[name], dtype=float) for name in ("knots", "bends"))
        if not (bends.ndim == 2 and knots.shape == bends.shape[:1] and (np.diff(knots) > 0).all()):
            raise ValueError("the knots of a smooth are damaged")
        return cls(knots, bends, state.get("centre"), state.get("period"))


def _knots(t: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of knots spread evenly over the distinct values, and their rows' shares."""
    distinct, first = np.unique(np.round(t / _CLOSEST), return_index=True)
    ranks = np.unique(np.linspace(0, distinct.size - 1, count).round().astype(int))
    places = first[ranks]
    places[0], places[-1] = t.argmin(), t.argmax()
    nearest = np.searchsorted((t[places[1:]] + t[places[:-1]]) / 2, t)
    return places, np.bincount(nearest, minlength=places.size) / t.size


def _components(
    covariance: np.ndarray, free: np.ndarray, share: np.ndarray, count: int
) -> np.ndarray:
    """Return the leading components at the knots, of what the `free` columns leave of a process."""
    root = np.sqrt(share)[:, None]
    rest = np.linalg.qr(root * free, mode="complete").Q[:, free.shape[1] :]
    variances, axes = np.linalg.eigh(rest.T @ (root * covariance * root.T) @ rest)
    leading = np.flatnonzero(variances > _FAINTEST * variances[-1])[::-1][:count]
    values = rest @ axes[:, leading] / root * np.sqrt(variances[leading] / variances.sum())
    # A component has no sign of its own. Fixing one keeps seeded draws the same in any units.
    return values * np.where(np.cos(np.arange(share.size)) @ values < 0, -1.0, 1.0)


def fit_spline(x: np.ndarray, k: int, period: float | None = None) -> Spline:
    """Return a spline of up to `k` - 2 bends for `x`, which has at least three distinct values."""
    low, count = x.min(), max(_FEWEST_KNOTS, _KNOTS_A_COLUMN * k)
    t = (x - low) / (period or np.ptp(x))
    t = np.where(t % 1.0 > 1 - _CLOSEST, 0.0, t % 1.0) if period else t
    places, share = _knots(t, count)
    apart = np.abs(t[places, None] - t[places])
    if period:
        bends = _components(-((apart * (1 - apart)) ** 2), np.ones((places.size, 1)), share, k - 2)
        knots = low + period * np.append(t[places], 1.0)
        spline = Spline(knots, np.vstack([bends, bends[:1]]), None, period)
    else:
        free = np.column_stack([np.ones(places.size), t[places]])
        spline = Spline(x[places], _components(apart**3, free, share, k - 2), float(x.mean()))
    return replace(spline, bends=spline.bends - spline.columns(x).mean(axis=0)[not period :])
