"""Values that are no measurement, whatever the response: codes for missing, and gross slips."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.design.categories import Category, categories, two_valued
from sph_stan.design.design import Design
from sph_stan.errors import InputError, listing
from sph_stan.problem.decisions import Decision, marked

_CODE = re.compile(r"-[789]|-?(9+[789]|88+|77+)(\.9+)?")
_WORD_LIMITS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_FILL_VALUE = 1e15  # as in 1e20, or the largest number of single precision
_YES_NO_OR_MISSING = ([0, 1, 9], [1, 2, 9])  # elsewhere a 9 is an ordinary value


def looks_like_a_code(value: float) -> bool:
    """Return whether a value is a common code for missing, such as -9, 999, 65535 or 1e20."""
    size = abs(value)
    return bool(_CODE.fullmatch(f"{value:.7g}")) or size in _WORD_LIMITS or size >= _FILL_VALUE


def _gap(value: float, rest: np.ndarray) -> float:
    """Return the distance from a value to the sorted `rest`, in units of their range."""
    return float(max(rest[0] - value, value - rest[-1]) / (rest[-1] - rest[0]))


def _codes(column: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the codes at the ends of a column, and the least of their gaps."""
    values, counts = np.unique(column, return_counts=True)
    if values.tolist() in _YES_NO_OR_MISSING and counts[-1] > 1:
        return values[-1:], _gap(values[-1], values[:-1])
    # Any outlying value may be huge, so only a repeated one is a fill value.
    coded = {
        place: looks_like_a_code(values[place]) and (abs(values[place]) < _FILL_VALUE or count > 1)
        for end in (range(limits.MOST_CODES), range(-limits.MOST_CODES, 0))
        for place in end
        if -values.size <= place < values.size and (count := counts[place])
    }
    most_low = next((j for j in range(limits.MOST_CODES) if not coded.get(j)), limits.MOST_CODES)
    most_high = next(
        (j for j in range(limits.MOST_CODES) if not coded.get(-1 - j)), limits.MOST_CODES
    )
    cuts = [(low, high) for low in range(most_low + 1) for high in range(most_high + 1)]
    for low, high in sorted(cuts, key=sum, reverse=True)[:-1]:
        rest, ends = values[low : values.size - high], np.r_[:low, -high:0]
        if rest.size > 1:
            # No amount is negative, so there the sign gives a code away.
            gap = min(
                np.inf if v <= limits.NEGATIVE_CODE and rest[0] >= 0 else _gap(v, rest)
                for v in values[ends]
            )
            if gap > limits.CODE_GAP:
                return values[ends], gap
    return values[:0], 0.0


def _widest_gap(bulk: np.ndarray, caution: float) -> float:
    """Return how many ranges above the sorted `bulk` a value may lie and still belong to it.

    In a skewed column, the top lies many times as far from the bottom as the middle does, and the
    next value may be as many times further again.
    """
    above = bulk[bulk.searchsorted(bulk[0], "right") :] - bulk[0]
    # A few amounts among many zeros say little of the tail: each may be ten times the one before.
    few = 1 + limits.FEW_AMOUNTS / above.size * (2 * above.size < bulk.size)
    skew = float(above[-1] / np.median(above))
    limit = caution * max(limits.CUT_OFF_GAP**few, skew)
    return float(max(min(limit, limits.IMPOSSIBLE_GAP), skew))


def _cut_off(column: np.ndarray, caution: float) -> tuple[np.ndarray, float, float]:
    """Return the few values that a gap parts from the others, the least such gap, and its limit."""
    ordered, most = np.sort(column), max(int(limits.CUT_OFF_SHARE * column.size), 1)

    def cuts(rising: np.ndarray) -> list[int]:
        top = rising[-most - 1 :]
        wide = np.diff(top) > limits.CUT_OFF_GAP * (top[:-1] - rising[most])
        return [0, *(most - np.flatnonzero(wide)).tolist()]

    pairs = [(low, high) for low in cuts(-ordered[::-1]) for high in cuts(ordered)]
    for low, high in sorted(pairs, key=sum, reverse=True)[:-1]:
        bulk, ends = ordered[low : ordered.size - high], ordered[np.r_[:low, -high:0]]
        if low + high > most or bulk[0] == bulk[-1]:
            continue
        sides = [(_gap(ordered[low - 1], bulk), _widest_gap(-bulk[::-1], caution))] if low else []
        sides += [(_gap(ordered[-high], bulk), _widest_gap(bulk, caution))] if high else []
        gap, limit = min(sides, key=lambda side: side[0] / side[1])
        values, copies = np.unique(ends, return_counts=True)
        if gap > limit and all(map(looks_like_a_code, values[copies > limits.CUT_OFF_COPIES])):
            return values, gap, limit
    return ordered[:0], 0.0, limits.CUT_OFF_GAP


def suspect_columns(ordered: np.ndarray) -> np.ndarray:
    """Return the places of the sorted columns that may end in a code or a cut-off value."""
    low, high = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
    tail = np.maximum(ordered[-1] - high, low - ordered[0])
    coded = [looks_like_a_code(a) or looks_like_a_code(b) for a, b in ordered[[0, -1]].T.tolist()]
    return np.flatnonzero((tail > limits.CUT_OFF_GAP * (high - low)) | coded)


def measurements(column: np.ndarray) -> np.ndarray:
    """Return the column without its codes and its cut-off values, which must be few.

    The copies of the median do not count towards that, or a rare variant would be cut off.
    """
    column = column[~np.isin(column, _codes(column)[0])]
    most = limits.CUT_OFF_SHARE * np.count_nonzero(column != np.median(column))
    apart = np.isin(column, _cut_off(column, 1.0)[0] if most >= 1 else [])
    return column[~apart] if apart.sum() <= most else column


def _predictors(design: Design) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Yield the names and columns of the predictors of the line, the scale and the groupings."""
    yield design.measured_names, design.measured
    if design.scale_x is not None:
        yield design.scale_columns, design.scale_x
    for grouping in design.groupings:
        yield grouping.terms, grouping.rows.columns


def _largest(values: np.ndarray) -> tuple[float, ...]:
    """Return the few distinct values of the largest size, for a decision to report."""
    values = np.unique(values)
    return tuple(values[np.argsort(-np.abs(values), kind="stable")[: limits.MOST_CODES]].tolist())


def find_codes(design: Design, factors: list[Category]) -> list[Decision]:
    """Return a decision for each column that has codes for missing.

    The table's own columns are searched first, since a log or a square hides a code.
    """
    vectors = {design.response: design.y, "weights": design.weights, "offset": design.offset}
    given = [
        ((name,), v[:, None]) for name, v in (design.sources | vectors).items() if v is not None
    ]
    found: dict[str, Decision] = {}
    for names, x in (*given, *_predictors(design)):
        for j, ends in enumerate(zip(x.min(axis=0).tolist(), x.max(axis=0).tolist(), strict=True)):
            if names[j] in found or not (ends[1] == 9 or any(map(looks_like_a_code, ends))):
                continue
            values, gap = _codes(x[:, j])
            rows = np.isin(x[:, j], values)
            # A model with an indicator of the code has its own way with it.
            indicated = (names[j] in f.term and f.fills_levels(rows) for f in factors)
            if values.size and (names[j] == design.response or not any(indicated)):
                about = np.flatnonzero(rows), names[j], _largest(values)
                found[names[j]] = Decision("code", "set aside", gap, limits.CODE_GAP, *about)
    return list(found.values())


def _cut_off_in(
    names: tuple[str, ...],
    x: np.ndarray,
    rows: np.ndarray,
    factors: list[Category],
    caution: float = 1.0,
) -> Iterator[Decision]:
    """Yield a decision for each column that has cut-off values among the `rows` at these places.

    Whole levels that lie apart are spared, as they have their own coefficients.
    """
    x = x if rows.size == len(x) else x[rows]
    if len(x) < 1 / limits.CUT_OFF_SHARE or not x.size:
        return
    # No gap is wider than the whole tail, which spares most columns a sort.
    some = np.sort(x[:: len(x) // 2000 + 1], axis=0)
    low, high = some[len(some) // 4], some[-1 - len(some) // 4]
    tail = np.maximum(x.max(axis=0) - high, low - x.min(axis=0))
    for j in np.flatnonzero((tail > limits.CUT_OFF_GAP * (high - low)) & ~two_valued(x)):
        values, gap, limit = _cut_off(x[:, j], caution)
        if values.size:
            apart = np.isin(x[:, j], values)
            among = (Category(f.term, f.codes[rows], f.places) for f in factors)
            if not any(factor.fills_levels(apart) for factor in among):
                about = rows[apart], names[j], _largest(values)
                yield Decision("cut_off", "set aside", gap, limit, *about)


def find_cut_off_predictors(
    design: Design, among: np.ndarray, factors: list[Category]
) -> list[Decision]:
    """Return a decision for each predictor that has cut-off values in the rows marked `among`."""
    rows = np.flatnonzero(among)
    found = (d for names, x in _predictors(design) for d in _cut_off_in(names, x, rows, factors))
    # A column that is held within bounds has been judged already, and costs no rows.
    held = set(np.compress(np.isfinite(design.held.low), design.columns)) if design.held else ()
    return list({each.subject: each for each in found if each.subject not in held}.values())


def find_cut_off_responses(design: Design, factors: list[Category]) -> Decision | None:
    """Find any cut-off responses. They are only suspects, as the predictors may explain them."""
    rows = np.arange(design.y.size)
    return next(_cut_off_in((design.response,), design.y[:, None], rows, factors), None)


def find_impossible_values(design: Design) -> list[Decision]:
    """Find the codes, the cut-off predictors, and the responses too extreme for any tail."""
    factors, caution = categories(design), limits.IMPOSSIBLE_FACTOR
    found = find_codes(design, factors)
    found += find_cut_off_predictors(design, ~marked(found, design.y.size), factors)
    rows = np.flatnonzero(~marked(found, design.y.size))
    found += _cut_off_in((design.response,), design.y[:, None], rows, factors, caution)
    return found


def require_rows(design: Design, impossible: list[Decision]) -> None:
    """Refuse a design that has too little left to fit once the `impossible` rows are gone."""
    if design.y.size < 3 or not np.ptp(design.net_response):
        names = listing([decision.subject for decision in impossible])
        raise InputError(
            f"Nothing is left to fit without the codes for missing, or cut-off values, in {names}. "
            "Leave out such a column, or use "
            + option("contamination", 0)
            + " if the values are real."
        )


def confirmed(responses: Decision, y: np.ndarray, rows: np.ndarray) -> Decision:
    """Return the decision to discount `rows`, the cut-off responses that are not explained."""
    return replace(responses, outcome="discounted", rows=rows, values=_largest(y[rows]))
