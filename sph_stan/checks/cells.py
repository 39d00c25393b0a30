"""Say which far cells a fit with many columns held within bounds, in its own rows or new ones."""

import numpy as np
import pandas as pd

from sph_stan import limits
from sph_stan.advice import Words
from sph_stan.design.design import Design, Rows
from sph_stan.errors import Finding, listing
from sph_stan.posterior.record import Posterior
from sph_stan.screening.cells import far_cells

_NAMED = 3


def _described(
    design: Design, index: pd.Index, rows: np.ndarray, columns: np.ndarray, given: np.ndarray
) -> tuple[str, tuple[object, ...], tuple[str, ...], bool]:
    """Return words for the cells, their rows and terms, and whether any is a cut-off value."""
    assert design.held
    low, high = design.held.low[columns], design.held.high[columns]
    inner = np.maximum((high - low) / (1 + 2 * limits.HELD_MARGIN), 1e-300)
    beyond = np.maximum(low - given, given - high) / inner
    worst = np.argsort(-beyond, kind="stable")
    labels, terms = index[rows[worst]].tolist(), [design.columns[j] for j in columns[worst]]
    cells = zip(terms[:_NAMED], given[worst], labels, strict=False)
    words = ", ".join(
        f"{term!r} is {value:.7g} in row {listing([at])}" for term, value, at in cells
    )
    words += f", and {rows.size - _NAMED:,} more" * (rows.size > _NAMED)
    gross = bool(beyond.max() > limits.CUT_OFF_GAP - limits.HELD_MARGIN)
    return words, tuple(dict.fromkeys(labels)), tuple(dict.fromkeys(terms)), gross


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def held_cells(posterior: Posterior) -> Finding | None:
    """Report the far cells that the fit held within bounds.

    This is only a note unless a cell is a code for missing, is cut off from its column, or is in a
    column that matters.
    """
    design = posterior.design
    if not (held := design.held) or not held.rows.size:
        return None
    words, rows, terms, gross = _described(
        design, design.index, held.rows, held.columns, held.given
    )
    varies = held.low[held.columns] < held.high[held.columns]
    coded = int(np.sum(varies & (design.x[held.rows, held.columns] == held.median[held.columns])))
    problem = (
        f"{_counted(held.rows.size, 'far cell')} in {_counted(len(rows), 'row')} and "
        f"{_counted(len(terms), 'column')} {'was' if held.rows.size == 1 else 'were'} held within "
        f"bounds, and no row was lost: {words}."
    )
    if coded:
        problem += f" The column's median took the place of {_counted(coded, 'code')} for missing."
    likely = []
    if posterior.inclusion is not None:
        columns = np.unique(held.columns)
        likely = [
            design.columns[j]
            for j in columns[posterior.inclusion[columns + design.intercept] > 0.5]
        ]
    if likely:
        problem += (
            f" The slope of {listing(likely)} is that of the held values, and may be too large."
        )
    listed = Words("decisions()", "sph_decisions()", "--decisions FILE")
    advice = (
        "Check those values; " + listed + " lists them all." if gross or coded or likely else ""
    )
    advice += " If they are real, list that term in the prior's always." * bool(likely)
    return Finding("held_cells", problem, advice, rows, terms, is_note=not advice)


def lost_to_gaps(design: Design) -> Finding | None:
    """Warn if missing values cost a fit with many columns more than half of its rows."""
    if not design.held or design.n_missing <= design.y.size:
        return None
    return Finding(
        "input",
        f"Missing values cost {design.n_missing:,} of {design.table_rows:,} rows.",
        "Among many columns it is usually better to fill each gap with its column's median.",
    )


def held_new_cells(design: Design, new: Rows) -> Finding | None:
    """Warn if new rows have cells beyond the bounds within which the fit holds its columns."""
    if not design.held:
        return None
    rows, columns, given, _ = far_cells(new.x, design.held)
    varied = design.held.low[columns] < design.held.high[columns]  # A constant has no slope.
    rows, columns, given = rows[varied], columns[varied], given[varied]
    if not rows.size:
        return None
    words, labels, terms, _ = _described(design, new.index, rows, columns, given)
    return Finding(
        "held_cells",
        f"The new rows have {_counted(rows.size, 'cell')} far beyond the data of the fit: {words}. "
        "Each is held at its column's bound, or at the median if it is a code for missing.",
        "Check those values and their units.",
        labels,
        terms,
    )
