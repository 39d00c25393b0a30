"""Transforms that learn from the training rows: scaling, polynomials and splines.

Each is a pair. `learn(x, options)` gives a state of plain numbers, which is saved with a fit, and
`apply(x, **state)` gives the columns. Both are given only finite values.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sph_stan.formula.cut import interval_numbers, learn_cut
from sph_stan.formula.limits import MAX_DEGREE, MAX_SPLINE_COLUMNS, check_size

State = dict[str, Any]


class Transform(NamedTuple):
    """A function that learns a state from the training rows, and one that applies that state."""

    learn: Callable[..., State]
    apply: Callable[..., Any]
    is_factor: bool = False  # whether it gives places among the state's `labels`


def _count(value: Any, name: str, least: int, most: int) -> int:
    """Require a whole number from `least` to `most`."""
    if not isinstance(value, int | float) or not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least} to the limit of {most}")
    return int(value)


def _flag(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be TRUE or FALSE")
    return bool(value)


def _learn_scale(x: np.ndarray, center: Any = True, scale: Any = True) -> State:
    center = float(x.mean() if center is True else center)
    if scale is True:
        scale = np.sqrt(np.sum((x - center) ** 2) / (len(x) - 1))
        if np.ptp(x) == 0 or not 0 < scale < np.inf:
            raise ValueError("its values are constant, or too large to scale")
    return {"center": center, "scale": 1.0 if scale is False else float(scale)}


def _scale(x: np.ndarray, center: float, scale: float) -> np.ndarray:
    return (x - center) / scale


def _learn_poly(x: np.ndarray, degree: Any = 1, *, raw: Any = False) -> State:
    """Learn the three-term recurrence of the polynomials that are orthonormal on x, as R's are."""
    degree = _count(degree, "the degree", 1, MAX_DEGREE)
    check_size(degree, len(x), "the polynomial")
    if _flag(raw, "raw"):
        return {"degree": degree}
    if degree >= len(np.unique(x)):
        raise ValueError("the degree must be less than the number of distinct values")
    center = float(x.mean())
    x = x - center
    shifts, norms = [], [float(np.sqrt(len(x)))]
    previous, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(degree):
        shifts.append(float(x @ current**2))
        following = (x - shifts[-1]) * current - norms[-1] * previous
        norms.append(float(np.linalg.norm(following)))
        previous, current = current, following / norms[-1]
    return {"degree": degree, "center": center, "shifts": shifts, "norms": norms}


def _poly(
    x: np.ndarray, degree: int, center: float = 0, shifts: Any = None, norms: Any = None
) -> np.ndarray:
    degree = _count(degree, "the degree", 1, MAX_DEGREE)
    if shifts is None:
        return x[:, None] ** np.arange(1, degree + 1)
    basis = [np.zeros_like(x), np.full_like(x, 1 / norms[0])]
    for k in range(degree):
        basis.append(((x - center - shifts[k]) * basis[-1] - norms[k] * basis[-2]) / norms[k + 1])
    return np.column_stack(basis[2:])


def _knots(
    x: np.ndarray, df: Any, inner: Any, boundary: Any, without_knots: int, ties: str = "none"
) -> list[float]:
    """Return the boundary and inner knots of a spline, in order.

    The basis has `without_knots` columns, plus one for each inner knot. `ties` says which knots may
    coincide: "none", "inner" or "any".
    """
    low, high = (x.min(), x.max()) if boundary is None else sorted(boundary)
    if df is not None and inner is not None:
        raise ValueError("give df or knots, not both")
    if inner is None:
        df = _count(without_knots if df is None else df, "df", without_knots, MAX_SPLINE_COLUMNS)
        shares = np.linspace(0, 1, df - without_knots + 2)[1:-1]
        inner = np.quantile(x[(x >= low) & (x <= high)], shares)
    knots = np.r_[low, np.sort(np.atleast_1d(np.asarray(inner, dtype=float))), high]
    width = _count(len(knots) - 2 + without_knots, "the number of columns", 1, MAX_SPLINE_COLUMNS)
    check_size(width, len(x), "the spline")
    gaps = np.diff(knots)
    apart = {"none": gaps, "inner": gaps[[0, -1]], "any": high - low}[ties]
    if not (np.all(gaps >= 0) and np.all(apart > 0)):
        raise ValueError(
            f"its knots must {'be distinct and ' * (ties == 'none')}lie "
            f"{'strictly ' * (ties != 'any')}between {low:g} and {high:g}; lower df, or choose "
            "other knots"
        )
    return knots.tolist()


def _learn_bs(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> State:
    degree, intercept = _count(degree, "the degree", 1, MAX_DEGREE), _flag(intercept, "intercept")
    knots = _knots(x, df, knots, Boundary_knots, degree + intercept, "any")
    return {"knots": knots, "degree": degree, "intercept": intercept}


def _b_splines(knots: list[float], degree: int) -> Any:
    """Return a function that evaluates every B-spline on these knots."""
    from scipy.interpolate import BSpline

    degree = _count(degree, "the degree", 1, MAX_DEGREE)
    size = _count(len(knots) + degree - 1, "the number of columns", 1, MAX_SPLINE_COLUMNS + 3)
    return BSpline(np.pad(np.asarray(knots, dtype=float), degree, "edge"), np.eye(size), degree)


def _bs(x: np.ndarray, knots: list[float], degree: int, intercept: bool) -> np.ndarray:
    """Return the B-spline basis. An inner knot on the boundary adds a column of zeros."""
    left, right = knots.count(knots[0]) - 1, knots.count(knots[-1]) - 1
    basis = _b_splines(knots[left : len(knots) - right], degree)(x)
    return np.pad(basis, [(0, 0), (left, right)])[:, 0 if intercept else 1 :]


def _learn_ns(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> State:
    intercept = _flag(intercept, "intercept")
    knots = _knots(x, df, knots, Boundary_knots, 1 + intercept, "inner")
    return {"knots": knots, "intercept": intercept}


def _ns(x: np.ndarray, knots: list[float], intercept: bool) -> np.ndarray:
    """Return the natural cubic splines: uncurved at the boundary, and straight beyond it."""
    splines, first = _b_splines(knots, 3), 0 if intercept else 1
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    curvature = splines([knots[0], knots[-1]], nu=2)[:, first:]
    return basis[:, first:] @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]


def _learn_cr(x: np.ndarray, df: Any = None, knots: Any = None) -> State:
    if df is None and knots is None:
        raise ValueError("give df or knots")
    return {"knots": _knots(np.unique(x), df, knots, None, 2), "intercept": True}


def _cr(x: np.ndarray, knots: list[float], intercept: bool) -> np.ndarray:
    """Return the natural splines that are 1 at one knot and 0 at the others, as in mgcv."""
    at_knots = _ns(np.asarray(knots, dtype=float), knots, intercept)
    return np.linalg.solve(at_knots.T, _ns(x, knots, intercept).T).T


def _statistic(compute: Callable[[np.ndarray], Any]) -> Transform:
    """Make a statistic keep its training value, so that I(x - mean(x)) predicts correctly."""
    return Transform(
        lambda x, *, na_rm=True: {"value": float(compute(x))}, lambda x, value: float(value)
    )


TRANSFORMS = {
    "scale": Transform(_learn_scale, _scale),
    "center": Transform(lambda x: _learn_scale(x, scale=False), _scale),
    "poly": Transform(_learn_poly, _poly),
    "bs": Transform(_learn_bs, _bs),
    "ns": Transform(_learn_ns, _ns),
    "cr": Transform(_learn_cr, _cr),
    "cut": Transform(learn_cut, interval_numbers, is_factor=True),
    "sd": _statistic(lambda x: x.std(ddof=1)),
    "np.std": _statistic(np.std),
    **{
        prefix + name: _statistic(getattr(np, name))
        for name in ("mean", "median", "min", "max")
        for prefix in ("", "np.")
    },
}
# The transforms that sort numbers into the levels of a factor.
BINNING = frozenset(name for name, transform in TRANSFORMS.items() if transform.is_factor)
