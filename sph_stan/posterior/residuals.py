"""The residuals of a fit's own rows, their standardised errors and their scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sph_stan.design.responses import Response
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.posterior.dependence import FittedDependence, Some
from sph_stan.posterior.laws import Laws
from sph_stan.posterior.line import Line
from sph_stan.problem.grid import even_ranks
from sph_stan.support.memory import blocks

_LINE_DRAWS = 200
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Residuals:
    """The residuals of a fit's own rows, at the posterior mean or under each draw."""

    line: Line
    laws: Laws
    dependence: FittedDependence

    @property
    def some_draws(self) -> np.ndarray:
        """Enough evenly spaced draws to average over. More rows mean a tighter posterior."""
        size = self.laws.draws.sigma.size
        count = min(int(np.clip(400_000 // self.laws.rows.size, 25, 2000)), size)
        return np.linspace(0, size - 1, count).astype(int)

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.line.mean(self.line.design.rows)

    def stated(
        self, rows: np.ndarray, draws: Some | None
    ) -> tuple[Response, np.ndarray, np.ndarray]:
        """Return the kind of some unseen rows, their stated values' errors and their scales.

        The last two are (row, draw), with one column for the posterior mean if `draws` is None.
        """
        design, laws = self.line.design, self.laws
        if not rows.size:
            return Response(), np.empty((0, 1)), np.empty((0, 1))
        line = (
            self._fitted[rows, None] if draws is None else self.line.draws(design.rows, rows, draws)
        )
        sigma = laws.sigma if draws is None else laws.draws.sigma.ravel()[draws]
        scale = sigma / laws.root_weights(design.rows, rows, draws)
        return design.response_kind[rows], (design.y[rows, None] - line) / scale, scale

    @cached_property
    def response(self) -> np.ndarray:
        """The response, with each censored row imputed from the fit within its bounds.

        Those rows' residuals are then spread like any others, and every check can take them.
        """
        y, rows = self.line.design.y.copy(), self.line.design.response_kind.unseen
        kind, errors, scale = self.stated(rows, None)
        # Rows that are alike get evenly spread ranks, so a mean over them hardly depends on chance.
        ranks = (np.argsort(np.argsort(errors, axis=0), axis=0) * _GOLDEN + 0.5) % 1
        if not self.laws.error_model.spreads_ranks:
            ranks = even_ranks(rows.size)[:, None]
        true = kind.true_errors(self.laws.typical_family, errors, scale, ranks)
        y[rows] += ((true - errors) * scale)[:, 0]
        return y

    @property
    def mean(self) -> np.ndarray:
        """The response less the line, at the posterior mean."""
        return self.response - self._fitted

    def draws(self, which: np.ndarray, draws: Some = slice(None)) -> np.ndarray:
        """Return (row, draw) of the response less the line."""
        return self.response[which, None] - self.line.draws(self.line.design.rows, which, draws)

    def carried_over(self, rows: np.ndarray, draws: Some = slice(None)) -> Any:
        """Return the part of each row's error that the rows before it predict."""
        return self.dependence.carried_over(self, rows, draws)

    def error_draws(self, block: Some, draws: Some = slice(None)) -> np.ndarray:
        """Return (row, draw) of the standardised innovations of a block of the modelled rows."""
        rows, sigma = self.laws.rows[block], self.laws.draws.sigma.ravel()[draws]
        errors = self.draws(rows, draws) - self.carried_over(rows, draws)
        root_weights = self.laws.root_weights(self.line.design.rows, rows, draws)
        return errors * self.dependence.scaling(rows, draws) * root_weights / sigma

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Return rows of `values` after the posterior mean filter and the weights."""
        return (self.dependence.filtered(values).T * self.laws.root_weight).T

    def whiten_sparse(self, columns: sparse.csr_array) -> sparse.csr_array:
        """Whiten sparse columns, such as those of levels, as `whiten` does dense ones."""
        weights = sparse.diags_array(self.laws.root_weight)
        return sparse.csr_array(weights @ self.dependence.filtered(columns))

    def _over_draws(self, draws: np.ndarray, statistic: Any) -> np.ndarray:
        """Return a statistic of each modelled row's standardised innovation over some draws."""
        parts = blocks(self.laws.rows.size, max(4 * draws.size, self.line.mean_coef.size))
        return np.concatenate([statistic(self.error_draws(part, draws), axis=1) for part in parts])

    @cached_property
    def errors(self) -> np.ndarray:
        """The standardised innovations of the modelled rows, at the posterior mean."""
        return self.dependence.mean_innovations(self)

    def standardised(self, innovations: np.ndarray) -> np.ndarray:
        return innovations * self.laws.root_weight / self.laws.sigma

    def averaged_errors(self) -> np.ndarray:
        """Return the mean over the draws of each standardised innovation."""
        draws = self.some_draws[:: 1 + self.some_draws.size // _LINE_DRAWS // 2]
        return self._over_draws(draws, np.mean)

    def _error_sds(self) -> np.ndarray:
        size = self.laws.draws.sigma.size
        draws = np.linspace(0, size - 1, min(size, _LINE_DRAWS)).astype(int)
        return self._over_draws(draws, np.std)

    @cached_property
    def discounted(self) -> np.ndarray:
        """By modelled row, whether it is more likely an outlier than not."""
        if isinstance(self.laws.typical, Contaminated):
            return self.laws.typical.probability(self.errors) > 0.5
        return np.zeros(self.laws.rows.size, dtype=bool)

    @property
    def left_out(self) -> np.ndarray:
        """By row of the design, whether it is excluded or discounted."""
        out = self.dependence.excluded.copy()
        out[self.laws.rows] |= self.discounted
        return out

    def scores(self, errors: np.ndarray) -> np.ndarray:
        """Return psi of the modelled rows' `errors`. An unseen row has its expected one."""
        psi, law = self.laws.typical.score(errors).copy(), self.laws.typical_family
        if (smooth := law.blurred_score(errors, self._error_sds)) is not None:
            psi = np.where(self.discounted, psi, smooth)
            # Smoothing must not shrink the scores' known variance.
            if self.laws.error_model.local_density:
                square = np.mean(psi[self.dependence.counted & ~self.discounted] ** 2) + 1e-300
                psi *= np.sqrt(law.score_variance / square)
        rows = self.line.design.response_kind.unseen
        kind, stated, scale = self.stated(rows := rows[~self.discounted[rows]], None)
        psi[rows] = kind.score(law, stated, scale)[:, 0]
        return psi
