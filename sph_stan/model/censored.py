"""Apply a call's limits to its response, and check that enough of it is seen."""

from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.responses import Bounds
from sph_stan.errors import InputError, listing, warn
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.spec import Unseen
from sph_stan.numerics.measurements import looks_like_a_code
from sph_stan.tables.censored_cells import SIDES

_FEWEST_SEEN = 3
_HEAP = 3  # rows at one value


def _check_units(design: Design, limits: tuple[float | None, float | None]) -> None:
    """Refuse a limit that is in a column's own units, where the response transforms that column.

    Given for the column's log, say, it would censor other rows than were meant.
    """
    for end, limit in zip((np.argmin, np.argmax), limits, strict=True):
        row = end(design.y)
        heap = design.y == design.y[row]
        for name, column in design.sources.items():
            meant = (
                name in design.response and heap.sum() >= _HEAP and (column[heap] == limit).all()
            )
            if meant and design.y[row] != limit:
                raise InputError(
                    f"limits are in the units of the response, {design.response!r}, and {limit:g} "
                    f"is where {name!r} itself piles up. Give {design.y[row]!s} in its place."
                )


def _within(design: Design, limits: tuple[float | None, float | None]) -> Design:
    """Return the design with the responses at or beyond the limits censored there."""
    kind = design.response_kind
    if not kind.can_be_replicated:
        raise InputError("A response with intervals takes no limits. Give those as open intervals.")
    _check_units(design, limits)
    low = -np.inf if limits[0] is None else limits[0]
    high = np.inf if limits[1] is None else limits[1]
    # A limit that was computed, such as a log, may differ from the response in its last digits.
    below = (design.y <= low) | np.isclose(design.y, low, rtol=1e-12, atol=0)
    above = (design.y >= high) | np.isclose(design.y, high, rtol=1e-12, atol=0)
    own = kind.sides if isinstance(kind, Bounds) else np.zeros(design.y.size, np.int8)
    if (clash := (below & (own > 0)) | (above & (own < 0))).any():
        raise InputError(
            f"Row {listing(design.index[clash].tolist())} is censored on one side, and lies beyond "
            "limits on the other. Correct it, or give only one of limits and censored."
        )
    beyond = np.unique(design.y[(design.y < low) | (design.y > high)])
    if codes := [v for v in beyond[np.abs(beyond) >= 99].tolist() if looks_like_a_code(v)]:
        warn(
            f"{design.response!r} is {codes[0]:g} in some rows, which is beyond limits, and so "
            "counts as censored. If it is a code for missing, mark it so."
        )
    sides = np.where(below, -1, np.where(above, 1, own)).astype(np.int8)
    y = np.where(below, low, np.where(above, high, design.y))
    return replace(design, y=y, response_kind=Bounds.of_sides(sides) if sides.any() else kind)


def _check_sides(design: Design, kind: Bounds) -> None:
    """Refuse sides that plainly refer to a column, where the response falls as that rises."""
    order, seen = np.argsort(design.y), design.y[kind.sides == 0]
    for name, column in design.sources.items():
        if name not in design.response or (np.diff(column[order]) > 0).any():
            continue
        for word, side in SIDES.items():
            limits = side * design.y[kind.sides == side]
            if side and limits.size >= _HEAP and limits.max() <= (side * seen).min():
                raise InputError(
                    f"The {limits.size} rows that are marked {word}-censored lie at the other end "
                    f"of {design.response!r}, which falls as {name!r} rises. The sides are those "
                    "of the formula's response, so swap left and right."
                )


def censored_as_asked(design: Design, options: Options) -> Design:
    """Apply any limits, and refuse a response that is seen too seldom or has its sides swapped."""
    design = _within(design, options.limits) if options.limits else design
    if (seen := np.sum(~design.open_ended)) < min(_FEWEST_SEEN, design.y.size):
        which = f"All but {seen} of the {design.y.size}" if seen else f"All {design.y.size}"
        raise InputError(
            f"{which} rows of {design.response!r} are censored, which leaves no line to fit. "
            "Check the limits, and which side is censored."
        )
    if isinstance(design.response_kind, Bounds):
        _check_sides(design, design.response_kind)
    return design


def unseen_in(model_data: ModelData, design: Design, guessed: np.ndarray) -> Unseen | None:
    """Return the problem's unseen rows. `guessed` is the response that it was made from."""
    kind, unit = design.response_kind[model_data.places], model_data.units.y_spread
    if not (rows := kind.unseen).size:
        return None
    return Unseen(rows, kind[rows], (guessed - design.y)[model_data.places][rows] / unit, unit)
