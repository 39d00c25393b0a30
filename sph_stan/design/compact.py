"""A design matrix that holds each wide factor as one column of codes, in place of its dummies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sph_stan.support.memory import DESIGN_COPIES, require_memory

FEWEST_WIDE_LEVELS = 40
Matrix: TypeAlias = Any  # an array, or a `CompactMatrix` that stands for one


@dataclass(frozen=True, eq=False)
class CompactMatrix:
    """A design matrix with one column of codes for each wide factor.

    It is indexed and multiplied like the dense matrix, and NumPy can turn it into that.
    """

    compact: np.ndarray  # a wide factor's column holds the dummy that is 1, or -1 if none is
    dummies: tuple[int, ...]  # that each column of `compact` stands for, or 0 if it is itself

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.compact), sum(max(count, 1) for count in self.dummies)

    def __len__(self) -> int:
        return len(self.compact)

    @property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *np.maximum(self.dummies, 1)])[:-1]

    @property
    def plain_places(self) -> np.ndarray:
        """The places, in the dense matrix, of the columns that belong to no wide factor."""
        return self._starts[np.equal(self.dummies, 0)]

    @property
    def plain(self) -> np.ndarray:
        return self.compact[:, np.equal(self.dummies, 0)]

    def factors(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the places of each wide factor's dummies, and its column of codes."""
        for start, count, codes in zip(self._starts, self.dummies, self.compact.T, strict=True):
            if count:
                yield slice(start, start + count), codes

    def __matmul__(self, coef: np.ndarray) -> np.ndarray:
        product = self.plain @ coef[self.plain_places]
        for places, codes in self.factors():
            product[codes >= 0] += coef[places][codes[codes >= 0].astype(int)]
            product[np.isnan(codes)] = np.nan
        return product

    def __getitem__(self, key: Any) -> Matrix:
        rows, columns = key if isinstance(key, tuple) else (key, None)
        if columns is None and np.ndim(self.compact[rows, 0]):
            return CompactMatrix(self.compact[rows], self.dummies)
        wanted = np.arange(self.shape[1])[slice(None) if columns is None else columns]
        source = np.searchsorted(self._starts, wanted, "right") - 1
        held = self.compact[rows][..., source]
        dummy = np.where(np.isnan(held), np.nan, held == wanted - self._starts[source])
        return np.where(np.take(self.dummies, source) > 0, dummy, held)

    def as_sparse(self, *, intercept: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix in sparse form, and the centre that was taken off each column.

        With an intercept, a column of ones goes first and the plain columns are centred on their
        medians.
        """
        first, plain = int(intercept), self.plain
        centre, (n, p) = np.zeros(first + self.shape[1]), plain.shape
        centre[first + self.plain_places] = intercept * np.median(plain, axis=0)
        values = np.column_stack([np.ones((n, first)), plain - centre[first + self.plain_places]])
        places = np.append(np.arange(first), first + self.plain_places)
        entries = [(values.ravel(), np.arange(n).repeat(first + p), np.tile(places, n))]
        for own, codes in self.factors():
            rows = np.flatnonzero(codes >= 0)
            entries.append((np.ones(rows.size), rows, first + own.start + codes[rows].astype(int)))
        data, *where = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, tuple(where)), (n, centre.size)), centre

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        rows, columns = self.shape
        what = f"A dummy for each level, in {rows:,} rows by {columns:,} columns,"
        way_out = "Fit the factor as a group term: (1 | g)."
        if any(count + 1 >= rows for count in self.dummies):
            way_out = "The factor has a level for each row, like an id. Leave it out."
        products = 4 * min(rows, columns) ** 2  # Z'WZ in each chain: counted now, to refuse at once
        require_memory(DESIGN_COPIES * rows * columns + products, what, way_out)
        dense = np.zeros(self.shape, order="F")
        dense[:, self.plain_places] = self.plain
        for places, codes in self.factors():
            dense[codes >= 0, places.start + codes[codes >= 0].astype(int)] = 1.0
            dense[np.isnan(codes), places] = np.nan
        return dense


def held_as(compact: np.ndarray, dummies: tuple[int, ...]) -> Matrix:
    """Return a `CompactMatrix` if any column holds a wide factor's codes, and else the array."""
    return CompactMatrix(compact, dummies) if any(dummies) else compact


def plain_part(x: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns that belong to no wide factor, and their places."""
    if isinstance(x, CompactMatrix):
        return x.plain, x.plain_places
    return x, np.arange(x.shape[1])


def wide_factors(x: Matrix) -> list[tuple[slice, np.ndarray]]:
    """Return the places of each wide factor's dummies, and its column of codes."""
    return list(x.factors()) if isinstance(x, CompactMatrix) else []


def held_form(x: Matrix) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the arguments from which `held_as` makes this matrix."""
    return (x.compact, x.dummies) if isinstance(x, CompactMatrix) else (x, (0,) * x.shape[1])


def column_major(x: Matrix) -> Matrix:
    return x if isinstance(x, CompactMatrix) else np.asfortranarray(x)


def as_operator(x: Matrix) -> Any:
    """Return the matrix in a form that can be subtracted from another, and weighted by row."""
    return x.as_sparse(intercept=False)[0] if isinstance(x, CompactMatrix) else x


def with_ones(x: Matrix, intercept: bool) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), np.asarray(x)]) if intercept else np.asarray(x)


def times_draws(x: Matrix, coef: Any, intercept: bool) -> np.ndarray:
    """Return (rows, draws) of the line, for draws that are dense, sparse or factored."""
    if isinstance(x, CompactMatrix) and isinstance(coef, np.ndarray):
        return x @ coef[:, intercept:].T + coef[:, :intercept].sum(axis=1)
    return (coef @ with_ones(x, intercept).T).T


def compacted(x: Matrix, terms: list[list[int]]) -> Matrix:
    """Return a dense matrix in compact form, if any of its `terms` is a wide factor.

    Each term is given as a run of columns.
    """
    if isinstance(x, CompactMatrix):
        return x
    columns, dummies = [], []
    for places in terms:
        block = x[:, places[0] : places[-1] + 1]
        wide = len(places) + 1 >= FEWEST_WIDE_LEVELS and block.shape[1] == len(places)
        if wide and ((block == 0) | (block == 1)).all() and block.sum(axis=1).max() == 1:
            columns.append(np.where(block.any(axis=1), block.argmax(axis=1), -1.0))
            dummies.append(len(places))
        else:
            columns += [x[:, place] for place in places]
            dummies += [0] * len(places)
    in_order = [place for places in terms for place in places] == list(range(x.shape[1]))
    return (
        CompactMatrix(np.column_stack(columns), tuple(dummies)) if any(dummies) and in_order else x
    )
