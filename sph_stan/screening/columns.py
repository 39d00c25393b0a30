"""Values that are no measurement, whatever the response: codes for missing, and gross slips."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.design.categories import Category, categories, two_valued
from sph_stan.design.design import Design
from sph_stan.design.smooths import bends_among
from sph_stan.errors import InputError, listing
from sph_stan.formula.learned import BINNING
from sph_stan.numerics.measurements import cut_off_values, end_codes, looks_like_a_code
from sph_stan.problem.decisions import Decision, marked


def _predictors(design: Design) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Yield the names and columns of the predictors of the line, the scale and the groupings."""
    yield design.measured_names, design.measured
    if design.scale_x is not None:
        plain = ~bends_among(design.scale_columns, design.scale_smooths)
        yield (*compress(design.scale_columns, plain),), design.scale_x[:, plain]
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
            values, gap = end_codes(x[:, j])
            rows = np.isin(x[:, j], values)
            # A model with an indicator of the code has its own way with it. But cut(x, 3) would
            # give a code a level to itself by accident.
            chosen = (f for f in factors if f.term.partition("(")[0] not in BINNING)
            indicated = (names[j] in f.term and f.fills_levels(rows) for f in chosen)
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
        values, gap, limit = cut_off_values(x[:, j], caution)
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


def find_cut_off_responses(
    design: Design, factors: list[Category], caution: float = 1.0
) -> Decision | None:
    """Find any cut-off responses. They are only suspects, as the predictors may explain them."""
    rows = np.arange(design.y.size)
    return next(_cut_off_in((design.response,), design.y[:, None], rows, factors, caution), None)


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
