"""The fitted line: the linear predictor of any rows, under each draw or at the posterior mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.design.compact import Matrix, times_draws, with_ones
from sph_stan.design.design import Design, Rows
from sph_stan.numerics.factored import Coefficients, FactoredDraws
from sph_stan.posterior.fitted_levels import FittedLevels
from sph_stan.screening.cells import within_bounds


@dataclass(frozen=True)
class Line:
    """The draws of the coefficients and of the levels' effects, ready to apply to rows."""

    design: Design
    coef: Coefficients
    mean_coef: np.ndarray
    shape: tuple[int, ...]  # (chains, draws)
    levels: dict[str, FittedLevels]

    @cached_property
    def _by_column(self) -> np.ndarray | sparse.csc_array | FactoredDraws:
        return self.coef.tocsc() if isinstance(self.coef, sparse.csr_array) else self.coef

    def coefficients(self, terms: slice | np.ndarray) -> np.ndarray:
        """Return dense draws (chain, draw, term) of some terms."""
        chosen = self._by_column[:, terms]
        dense = chosen if isinstance(chosen, np.ndarray) else chosen.toarray()
        return dense.reshape(*self.shape, dense.shape[1])

    def held(self, x: Matrix) -> Matrix:
        """Return the rows' columns as the fit takes them, with any far cell held within bounds."""
        return x if x is self.design.x else within_bounds(x, self.design.held)

    def modelled(self, rows: Rows, which: slice | np.ndarray = slice(None)) -> tuple[Matrix, Any]:
        """Return what the coefficients multiply in some rows, and the known part of their line."""
        every = isinstance(which, slice) and which == slice(None)
        x = self.held(rows.x if every else rows.x[which])
        offset = 0.0 if rows.offset is None else rows.offset[which]
        if not (absorbed := self.design.absorbed):
            return x, offset
        codes = rows.absorbed if every or rows.absorbed is None else rows.absorbed[which]
        x, shift = absorbed.taken_off(x, codes)
        return x, offset + shift

    @cached_property
    def _deviates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Normal deviates, and a place among them for each absorbed level and for each draw."""
        assert self.design.absorbed
        rng, counts = (
            np.random.default_rng(0),
            (sum(self.design.absorbed.sizes), self.coef.shape[0]),
        )
        of_levels, of_draws = (rng.integers(2**16, size=n, dtype=np.uint16) for n in counts)
        return rng.standard_normal(2**16), of_levels, of_draws

    def _absorbed_errors(self, codes: np.ndarray, draws: slice | np.ndarray) -> Any:
        """Return (rows, draws) of the errors of the rows' effects, which have no draws to keep."""
        assert self.design.absorbed and self.design.absorbed.effects
        (deviates, of_levels, of_draws), sd = self._deviates, self.design.absorbed.effects.sd
        return sum(sd[c, None] * deviates[of_levels[c, None] + of_draws[draws]] for c in codes.T)

    def with_intercept(self, x: Matrix) -> np.ndarray:
        return with_ones(x, self.design.intercept)

    def draws(
        self,
        rows: Rows,
        which: slice | np.ndarray,
        draws: slice | np.ndarray = slice(None),
        *,
        outlying_levels: bool = False,
    ) -> np.ndarray:
        """Return (rows, draws) of the linear predictor. `outlying_levels` concerns new levels."""
        x, known = self.modelled(rows, which)
        values = times_draws(x, self.coef[draws], self.design.intercept) + np.reshape(
            known, (-1, 1)
        )
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear(membership[which], draws, outlying_levels)
        if rows.absorbed is not None:
            values += self._absorbed_errors(rows.absorbed[which], draws)
        return values

    def mean(self, rows: Rows) -> np.ndarray:
        """Return the linear predictor at the posterior mean."""
        (x, known), first = self.modelled(rows), int(self.design.intercept)
        values = x @ self.mean_coef[first:] + self.mean_coef[:first].sum() + known
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear_mean(membership)
        return values
