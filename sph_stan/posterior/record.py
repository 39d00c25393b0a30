"""Everything that a fit knows, in the user's units. Reports are functions of this record."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sph_stan.design.design import Design, Rows
from sph_stan.design.timeline import Timeline
from sph_stan.errors import Finding
from sph_stan.model.families import Family
from sph_stan.model.options import Options
from sph_stan.model.spec import Draws
from sph_stan.numerics.autoregression import innovations, modelled_rows


@dataclass(frozen=True)
class Posterior:
    design: Design
    timeline: Timeline
    options: Options
    engine: str
    draws: Draws
    warmup: int
    # The largest share of any direction's posterior precision that comes from the prior.
    prior_share: float
    notes: tuple[Finding, ...]  # what was found while the model was built

    @property
    def shape(self) -> tuple[int, ...]:
        """(chains, draws)."""
        return self.draws.alpha.shape

    @property
    def size(self) -> int:
        return self.draws.alpha.size

    @cached_property
    def mean(self) -> np.ndarray:
        return np.asarray(self.draws.coef.sum(axis=0)).ravel() / self.size

    @cached_property
    def inclusion(self) -> np.ndarray | None:
        """By term, the intercept included."""
        if self.draws.inclusion is None:
            return None
        return np.minimum(self.draws.inclusion.mean(axis=(0, 1)), 1.0)

    @cached_property
    def nonzero_share(self) -> np.ndarray:
        coef = self.draws.coef
        if isinstance(coef, np.ndarray):
            return np.ones(coef.shape[1])
        return np.bincount(coef.indices, minlength=coef.shape[1]) / self.size

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows in the likelihood."""
        return modelled_rows(self.timeline.times, self.options.ar)

    @cached_property
    def root_weight(self) -> np.ndarray:
        weights = self.design.weights
        return np.ones(self.rows.size) if weights is None else np.sqrt(weights[self.rows])

    @cached_property
    def _by_column(self) -> np.ndarray | sparse.csc_array:
        coef = self.draws.coef
        return coef if isinstance(coef, np.ndarray) else coef.tocsc()

    def coefficients(self, terms: slice | np.ndarray) -> np.ndarray:
        """Dense draws (chain, draw, term) of some terms."""
        chosen = self._by_column[:, terms]
        dense = chosen if isinstance(chosen, np.ndarray) else chosen.toarray()
        return dense.reshape(*self.shape, dense.shape[1])

    def with_intercept(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), x]) if self.design.intercept else x

    def linear(
        self, rows: Rows, which: slice | np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Draws of the linear predictor, as (rows, draws)."""
        values = (self.draws.coef[draws] @ self.with_intercept(rows.x[which]).T).T
        return values if rows.offset is None else values + rows.offset[which, None]

    def linear_mean(self, rows: Rows) -> np.ndarray:
        first = int(self.design.intercept)
        values = rows.x @ self.mean[first:] + self.mean[:first].sum()
        return values if rows.offset is None else values + rows.offset

    def residual_draws(
        self, which: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        return self.design.y[which, None] - self.linear(self.design.rows, which, draws)

    def carried_over(
        self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray | float:
        """The part of each row's error that autoregression predicts from the rows before it."""
        return sum(
            self.draws.ar[..., lag].ravel()[draws] * self.residual_draws(rows - lag - 1, draws)
            for lag in range(self.options.ar)
        )

    def error_draws(self, block: slice, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Standardised innovations e of a block of the modelled rows, as (rows, draws)."""
        rows = self.rows[block]
        errors = self.residual_draws(rows, draws) - self.carried_over(rows, draws)
        return errors * self.root_weight[block, None] / self.draws.sigma.ravel()[draws]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Rows of `values` after the weights and the posterior mean autoregressive filter."""
        filtered = innovations(values, self.draws.ar.mean(axis=(0, 1)), self.rows)
        return (filtered.T * self.root_weight).T

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.draws.sigma**2)))

    @property
    def alpha(self) -> float:
        return float(np.median(self.draws.alpha))

    @cached_property
    def errors(self) -> np.ndarray:
        """Standardised innovations of the modelled rows at the posterior mean."""
        return self.whiten(self.design.y - self.linear_mean(self.design.rows)) / self.sigma

    def law(self, draws: slice | np.ndarray = slice(None)) -> Family:
        """That of the standardised errors under each of some draws."""
        return self.options.family(self.draws.alpha.ravel()[draws])

    @property
    def typical_law(self) -> Family:
        return self.options.family(self.alpha)

    def free_parameters(self) -> dict[str, np.ndarray]:
        """Draws (chain, draw) of every sampled quantity but the coefficients."""
        options, draws = self.options, self.draws
        found = {}
        if options.learns_alpha:
            found["alpha"] = draws.alpha
        if options.samples_scale:
            found["sigma"] = draws.sigma
        found |= {f"ar[{lag + 1}]": draws.ar[..., lag] for lag in range(options.ar)}
        return found | draws.hyper
