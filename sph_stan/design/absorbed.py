"""Factors whose levels have fixed effects that are not among the coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Effects:
    """What the levels add to a row's line, which is `own` less `means` times the slopes.

    Each array has the levels of one factor after another.
    """

    own: np.ndarray
    means: np.ndarray  # (level, column) what the level explains of each predictor
    sd: np.ndarray  # of `own`, were the other factors' effects known
    common_sd: np.ndarray  # (1,) of the level that all rows share, were the rest known


def connected_sets(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """Number `size` levels so that those which rows connect, through these codes, are alike."""
    from scipy.sparse import csgraph

    links = sparse.coo_array((np.ones(first.size, dtype=bool), (first, second)), (size, size))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def are_connected(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether rows connect all levels of two factors, whose codes are -1 where missing."""
    both = (first >= 0) & (second >= 0)
    first, second = first[both], second[both] + first.max() + 1
    return not both.any() or not np.ptp(connected_sets(first, second, second.max() + 1)[first])


@dataclass(frozen=True)
class Absorbed:
    """The absorbed factors of a design's rows, those with the most levels first."""

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    codes: np.ndarray  # (n, factor) each row's places among the levels of all the factors
    singletons: int = 0  # rows that were dropped, as each had a level to itself
    omitted: tuple[str, ...] = ()  # columns that the effects absorb, and the design lacks
    effects: Effects | None = None  # once they are estimated
    eventless: int = 0  # rows that were dropped, as their level has no count above 0

    def __getitem__(self, rows: np.ndarray) -> "Absorbed":
        return replace(self, codes=self.codes[rows])

    @property
    def places(self) -> list[slice]:
        """Where each factor's levels stand among all."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *self.sizes]).tolist())]

    def as_sparse(self) -> sparse.csr_array:
        """Return a dummy for each level."""
        n, count = self.codes.shape
        parts = np.ones(n * count), self.codes.ravel(), count * np.arange(n + 1)
        return sparse.csr_array(parts, (n, sum(self.sizes)))

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of rows of each level."""
        return np.bincount(self.codes.ravel(), minlength=sum(self.sizes))

    @cached_property
    def sets(self) -> dict[tuple[int, int], np.ndarray]:
        """By pair of factors, the connected set of each level."""
        codes, size = self.codes.T, sum(self.sizes)
        pairs = ((i, j) for j in range(len(codes)) for i in range(j))
        return {(i, j): connected_sets(codes[i], codes[j], size) for i, j in pairs}

    def count_sets(self, first: int, second: int) -> int:
        own = self.places[second]
        return np.unique(self.sets[first, second][own][self.counts[own] > 0]).size

    @cached_property
    def freedom(self) -> list[int]:
        """How many effects each factor adds to those before it. With over two, it may be fewer."""
        seen = [np.count_nonzero(self.counts[own]) for own in self.places]
        shared = (
            max((self.count_sets(i, j) for i in range(j)), default=0) for j in range(len(seen))
        )
        return [int(levels - lost) for levels, lost in zip(seen, shared, strict=True)]

    def are_known(self, codes: np.ndarray) -> np.ndarray:
        """Mark the rows whose levels were all seen, and connected, so that their sum is known."""
        known = ((codes >= 0) & (self.counts[codes] > 0)).all(axis=1)
        for (first, second), sets in self.sets.items():
            known &= sets[codes[:, first]] == sets[codes[:, second]]
        return known

    def taken_off(self, x: np.ndarray, codes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return some rows' columns less what their levels explain, and the rest of their line.

        Rows without `codes` get the average of the levels.
        """
        assert self.effects
        if codes is None:
            shares = self.counts / len(self.codes)
            return np.asarray(x) - shares @ self.effects.means, shares @ self.effects.own
        x = np.asarray(x) - sum(self.effects.means[own] for own in codes.T)
        shift = sum(self.effects.own[own] for own in codes.T)
        return x, np.where(codes is self.codes or self.are_known(codes), shift, np.nan)
