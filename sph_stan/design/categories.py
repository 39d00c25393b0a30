"""The factors of a design, read back from its columns, whatever their contrasts."""

from dataclasses import dataclass

import numpy as np

from sph_stan.design.compact import plain_part, wide_factors
from sph_stan.design.design import Design

FEWEST_UNITS = 5  # levels, from which a factor may name the units of a panel
_GLANCE = 500  # rows, which are enough to tell that most terms are no factor


@dataclass(frozen=True)
class Category:
    """A term that gives each of its levels a coefficient: a factor, or a dummy."""

    term: str
    codes: np.ndarray  # (n,) from 0
    places: np.ndarray  # of its columns in the design, of which an absorbed factor has none

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes)

    @property
    def width(self) -> int:
        """The number of its columns, or of those that it would have."""
        return self.places.size or int(self.codes.max())

    def fills_levels(self, rows: np.ndarray) -> bool:
        """Return whether the marked rows are all the rows of some levels."""
        return bool(rows[np.isin(self.codes, self.codes[rows])].all())


def two_valued(x: np.ndarray) -> np.ndarray:
    """Mark the columns that take exactly two values."""
    low, high = x.min(axis=0), x.max(axis=0)
    found = (low < high) & ((x[:_GLANCE] == low) | (x[:_GLANCE] == high)).all(axis=0)
    found[found] = ((x[:, found] == low[found]) | (x[:, found] == high[found])).all(axis=0)
    return found


def numeric_terms(design: Design) -> list[list[int]]:
    """Return the places of each term that is neither a smooth nor a factor of several dummies."""
    x, places = plain_part(design.x)
    few = np.ones(len(design.columns), dtype=bool)
    few[places] = two_valued(x) | (np.ptp(x, axis=0) == 0)
    curves = {smooth.name for smooth in design.smooths}
    terms = (own for term, own in design.columns_by_term().items() if term not in curves)
    return [own for own in terms if len(own) == 1 or not few[own].all()]


def numeric_columns(design: Design) -> int:
    """Count the columns of the numeric terms."""
    return sum(map(len, numeric_terms(design)))


def categories(design: Design) -> list[Category]:
    """Return the design's factors and dummies, those with the most levels first."""
    x, places = plain_part(design.x)
    plain, is_dummy = {place: j for j, place in enumerate(places.tolist())}, two_valued(x)
    wide = {own.start: codes for own, codes in wide_factors(design.x)}
    found = []
    for term, own in design.columns_by_term().items():
        if own[0] in wide:
            marks = wide[own[0]]
        elif len(own) > 1 or is_dummy[plain[own[0]]]:
            block, mix = x[:, [plain[place] for place in own]], np.cos(np.arange(len(own)))
            # A matrix product may round equal rows differently.
            marks = np.sum(block * mix, axis=1)
        else:
            continue
        if np.unique(marks[:_GLANCE]).size <= len(own) + 1:
            levels, codes = np.unique(marks, return_inverse=True)
            if 1 < levels.size <= len(own) + 1:
                found.append(Category(term, codes, np.array(own)))
    return sorted([*found, *absorbed_categories(design)], key=lambda category: -category.width)


def absorbed_categories(design: Design) -> list[Category]:
    if not (absorbed := design.absorbed):
        return []
    numbers = (absorbed.counts > 0).cumsum()
    named, none = zip(absorbed.names, absorbed.codes.T, strict=True), np.empty(0, dtype=int)
    return [Category(name, numbers[codes] - numbers[codes.min()], none) for name, codes in named]
