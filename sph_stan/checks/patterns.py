"""What the discounted rows have in common."""

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.design.categories import categories, two_valued
from sph_stan.design.design import Design


def _levels(design: Design, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return the commonest level in `rows` of each factor and grouping, in words and as a mask."""
    found = []
    for factor in [each for each in categories(design) if each.places.size][: limits.MOST_TRAITS]:
        own = factor.codes == np.bincount(factor.codes[rows]).argmax()
        values = np.ravel(design.x[np.flatnonzero(own)[:1]][:, factor.places])
        name = design.columns[factor.places[values.argmax()]]
        if factor.places.size == 1:
            found.append((f"where {name!r} is {values[0]:g}", own))
        elif not values.any():
            found.append((f"in the reference level of {factor.term!r}", own))
        else:
            level = repr(name) if np.count_nonzero(values) == 1 else f"one level of {factor.term!r}"
            found.append((f"in {level}", own))
    for grouping in design.groupings:
        code = np.bincount(grouping.rows.codes[rows]).argmax()
        where = f"in level {grouping.levels[code]!r} of {grouping.name!r}"
        found.append((where, grouping.rows.codes == code))
    return found


def _ends(design: Design) -> list[tuple[str, np.ndarray]]:
    """Return the low and the high end of each numeric variable, in words and as a mask."""
    found, measured, names = [], design.measured, design.measured_names
    for j in np.flatnonzero(~two_valued(measured))[: limits.MOST_TRAITS]:
        low, high = np.quantile(
            measured[:: len(measured) // 10_000 + 1, j], [limits.END_SHARE, 1 - limits.END_SHARE]
        )
        found += [(f"at low {names[j]!r}", measured[:, j] <= low)]
        found += [(f"at high {names[j]!r}", measured[:, j] >= high)]
    return found


def _range_holding(design: Design, rows: np.ndarray) -> list[str]:
    """Return the range of a variable that holds all of these rows and few others, if one does."""
    measured, names = design.measured[:, : limits.MOST_TRAITS], design.measured_names
    low, high = measured[rows].min(axis=0), measured[rows].max(axis=0)
    shares = np.mean((measured >= low) & (measured <= high), axis=0)
    chances = shares.size * rows.size * shares ** (rows.size - 1)
    if (
        not shares.size
        or shares.min() > 2 * limits.END_SHARE
        or chances.min() > limits.FALSE_ALARMS
    ):
        return []
    j = int(chances.argmin())
    return [f"all where {names[j]!r} is from {low[j]:g} to {high[j]:g}"]


def _most(holds: np.ndarray) -> str | None:
    """Return "all" or "mostly" by how many values are true, or None if too few are."""
    return "all" if holds.all() else "mostly" if holds.mean() >= limits.MOSTLY else None


def places_of(design: Design, rows: np.ndarray) -> list[str]:
    """Return the levels, or the ends of variables, that hold most of these rows beyond chance."""
    if rows.size < limits.FEWEST_IN_PATTERN:
        return []
    places, found = [*_levels(design, rows), *_ends(design)], []
    chances = [special.bdtrc(own[rows].sum() - 1, rows.size, own.mean()) for _, own in places]
    for j in np.argsort(chances, kind="stable")[:2]:
        where, own = places[j]
        if _most(own[rows]) and chances[j] * len(places) < limits.FALSE_ALARMS:
            found.append(f"{_most(own[rows])} {where}")
    return found or _range_holding(design, rows)


def pattern(design: Design, rows: np.ndarray, residuals: np.ndarray) -> str:
    """Return a sentence on what these rows share, with a space before it, or else ""."""
    if rows.size < limits.FEWEST_IN_PATTERN:
        return ""
    sides = {"above the line": residuals > 0, "below the line": residuals < 0}
    said = [f"{_most(holds)} {side}" for side, holds in sides.items() if _most(holds)]
    said += ["consecutive"] * bool(np.ptp(rows) < rows.size) + places_of(design, rows)
    return f" They are {', and '.join(said)}." if said else ""
