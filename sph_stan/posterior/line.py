"""The fitted line: the linear predictor of any rows, under each draw or at the posterior mean."""

from dataclasses import dataclass
from functools import cached_property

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
        values = times_draws(self.held(rows.x[which]), self.coef[draws], self.design.intercept)
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear(membership[which], draws, outlying_levels)
        return values if rows.offset is None else values + rows.offset[which, None]

    def mean(self, rows: Rows) -> np.ndarray:
        """Return the linear predictor at the posterior mean."""
        first = int(self.design.intercept)
        values = self.held(rows.x) @ self.mean_coef[first:] + self.mean_coef[:first].sum()
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear_mean(membership)
        return values if rows.offset is None else values + rows.offset
