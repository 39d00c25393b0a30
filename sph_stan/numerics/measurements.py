"""Which values of one column are no measurement: codes for missing, and values cut off."""

import re

import numpy as np

from sph_stan import limits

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


def end_codes(column: np.ndarray) -> tuple[np.ndarray, float]:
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


def cut_off_values(column: np.ndarray, caution: float) -> tuple[np.ndarray, float, float]:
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
    column = column[~np.isin(column, end_codes(column)[0])]
    most = limits.CUT_OFF_SHARE * np.count_nonzero(column != np.median(column))
    apart = np.isin(column, cut_off_values(column, 1.0)[0] if most >= 1 else [])
    return column[~apart] if apart.sum() <= most else column
