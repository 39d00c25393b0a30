"""A spike-and-slab prior as the engines take it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_stan.model.spec import CoefficientPrior


@dataclass(frozen=True)
class SelectionPrior(CoefficientPrior):
    """A spike-and-slab prior on standardised terms. `spike_sd` is None for the point mass."""

    name = "spike_slab"
    sd: np.ndarray
    forced: np.ndarray  # (k,) bool, terms that are always in
    inclusion: tuple[float, float] | float
    spike_sd: np.ndarray | None = None
    # (k,) rising numbers, shared by columns that come and go together. None if each is alone.
    terms: np.ndarray | None = None

    @cached_property
    def term_numbers(self) -> np.ndarray:
        return np.arange(self.sd.size) if self.terms is None else self.terms

    @cached_property
    def optional_terms(self) -> int:
        return np.unique(self.term_numbers[~self.forced]).size

    def by_term(self, values: np.ndarray) -> np.ndarray:
        """Return for each column the sum of `values` (..., k) over the columns of its term."""
        if self.terms is None:
            return values
        firsts = np.flatnonzero(np.diff(self.terms, prepend=-1))
        return np.add.reduceat(values, firsts, axis=-1)[..., self.terms]

    @property
    def widths(self) -> np.ndarray:
        """The number of columns in each column's term."""
        return self.by_term(np.ones(self.sd.size))

    @property
    def is_round(self) -> np.ndarray:
        """By column, whether all the columns of its term have one slab, as a smooth's do not."""
        return np.isclose(self.by_term(self.sd), self.widths * self.sd, rtol=1e-9, atol=0)
