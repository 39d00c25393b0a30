"""Put the log densities of several fits on one scale, or say why they cannot be compared."""

import numpy as np

from sph_stan.design.compact import plain_part
from sph_stan.design.design import Design
from sph_stan.errors import Finding, InputError, listing, raise_findings
from sph_stan.inference.inverse import inverse_of
from sph_stan.posterior.record import Posterior

_SAME = 1e-6  # of a response's range
_SORT = "Fit both to the rows in one order."
_COMPLETE = "Fit both to the rows that are complete in all their columns."


def _untransformed(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the response without any log or root, and the log of that function's slope."""
    y = posterior.design.y
    try:
        inverse = inverse_of(posterior.design)
    except InputError:
        return y, np.zeros(y.size)
    with np.errstate(divide="ignore"):
        slope = inverse.rate * y + np.log(inverse.rate) if inverse.rate else np.log(2 * y)
    return inverse(y), -slope


def _require_same_rows(name: str, own: Posterior, first_name: str, first: Posterior) -> None:
    labels, others = (each.design.index[each.rows] for each in (own, first))
    if not labels.equals(others):
        if labels.size == others.size and labels.isin(others).all():
            raise InputError(
                f"{first_name!r} and {name!r} have their rows in other orders. {_SORT}"
            )
        raise InputError(
            f"{first_name!r} has {others.size:,} rows and {name!r} has {labels.size:,}, and they "
            f"are not the same rows. {_COMPLETE}"
        )
    designs = own.design, first.design
    if bool(designs[0].discrete) != bool(designs[1].discrete):
        raise InputError(
            f"Of {first_name!r} and {name!r}, one gives its responses a chance and the other a "
            "density, and those cannot be compared."
        )
    if not np.array_equal(own.design.response_kind.unseen, first.design.response_kind.unseen):
        raise InputError(f"{first_name!r} and {name!r} do not censor the same rows.")
    if designs[0].discrete:
        weights = [np.ones(d.y.size) if d.weights is None else d.weights for d in designs]
        counts = [d.y * d.discrete.sizes for d in designs if d.discrete]
        if not (np.allclose(counts[0], counts[1]) and np.allclose(weights[0], weights[1])):
            raise InputError(
                f"{first_name!r} and {name!r} do not have the same counts and weights."
            )


def _check_predictors(name: str, own: Design, first_name: str, first: Design) -> None:
    """Look for signs of other rows in the shared predictors, where ties hide them in the response.

    Row labels show nothing once they have been reset, as a tibble's always are.
    """
    if own.y.size != first.y.size or np.unique(own.y).size == own.y.size:
        return
    (x, places), (first_x, first_places) = plain_part(own.x), plain_part(first.x)
    in_first = {first.columns[place]: j for j, place in enumerate(first_places)}
    both, unlike = f"{first_name!r} and {name!r}", []
    for j, column in enumerate(own.columns[place] for place in places):
        if column not in in_first or np.allclose(x[:, j], other := first_x[:, in_first[column]]):
            continue
        if np.array_equal(np.sort(x[:, j]), np.sort(other)):
            raise InputError(f"{both} have the values of {column!r} in other orders. {_SORT}")
        unlike.append(column)
    if unlike:
        problem = (
            f"The values of {listing(unlike, 3)} differ between {both}. Unless you changed them, "
            "the fits have other rows, and the comparison is wrong."
        )
        raise_findings([Finding("unlike_rows", problem, _COMPLETE, terms=tuple(unlike))])


def log_jacobians(fits: dict[str, Posterior]) -> np.ndarray:
    """Return (row, fit) of what turns each log density into one of the same response."""
    (first_name, first), *others = fits.items()
    for name, own in others:
        _require_same_rows(name, own, first_name, first)
        _check_predictors(name, own.design, first_name, first.design)
    if first.design.discrete or all(
        np.array_equal(f.design.y, first.design.y) for f in fits.values()
    ):
        return np.zeros((first.rows.size, len(fits)))
    reference, found = _untransformed(first)[0], []
    seen = ~first.design.marking(first.design.response_kind.unseen)  # The others have a chance.
    for name, own in fits.items():
        y, log_slope = _untransformed(own)
        line = np.polynomial.Polynomial.fit(reference[seen], y[seen], 1)
        if np.abs(line(reference) - y)[seen].max() > _SAME * np.ptp(y):
            raise InputError(
                f"The responses of {first_name!r} and {name!r}, {first.design.response!r} and "
                f"{own.design.response!r}, are not the same. Check that both fits have the same "
                "rows. One response may be a rescaling of the other, or its formula may take the "
                "log() or sqrt() of it."
            )
        if not np.isfinite(log_slope[seen]).all():
            raise InputError(f"{own.design.response!r} is 0 in some rows, where it has no density.")
        found.append(np.where(seen, log_slope + np.log(abs(line.deriv()(0))), 0.0)[own.rows])
    return np.column_stack(found)
