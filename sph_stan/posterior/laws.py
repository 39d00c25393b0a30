"""The fitted law of each row's error: its scale, its shape and its chance of being an outlier."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_stan.design.design import Design, Rows
from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.options import Options
from sph_stan.model.spec import CUT_OFF, FAR_EXCLUDED, OUTLIER, SHARE_NAMES, Draws
from sph_stan.posterior.error_model import ErrorModel
from sph_stan.problem.spread import ScaleTerms, scale_factor


@dataclass(frozen=True)
class Laws:
    """The laws of a fit's errors, by row and by draw."""

    design: Design
    options: Options
    draws: Draws
    error_model: ErrorModel
    rows: np.ndarray  # that are modelled

    @property
    def sigma(self) -> float:
        """The root mean square of sigma's draws."""
        return float(np.sqrt(np.mean(self.draws.sigma**2)))

    @cached_property
    def _scale_terms(self) -> ScaleTerms:
        scale_x, kinds = self.design.scale_x, self.error_model.kinds
        assert scale_x is not None
        return ScaleTerms.of(scale_x if kinds is None else scale_x[kinds != CUT_OFF])

    def root_weights(
        self, rows: Rows, which: slice | np.ndarray, draws: slice | np.ndarray | None = slice(None)
    ) -> np.ndarray:
        """Return sigma over each row's scale, as (rows, draws or 1). `None` is for the mean."""
        weights = rows.weights
        if weights is None:
            weights = np.full(len(rows.x), self.design.usual_weight)
        root = np.sqrt(weights[which])[:, None]
        if self.draws.spread is None or rows.scale_x is None:
            return root
        gamma = self.draws.spread.reshape(self.draws.sigma.size, -1)
        gamma = gamma.mean(axis=0, keepdims=True) if draws is None else gamma[draws]
        linear = self._scale_terms.centred(rows.scale_x[which]) @ gamma.T
        return root / scale_factor(linear, self.error_model.rounding)

    @cached_property
    def root_weight(self) -> np.ndarray:
        """Sigma over each modelled row's scale, at the posterior mean."""
        return self.root_weights(self.design.rows, self.rows, None)[:, 0]

    def ordinary(self, draws: slice | np.ndarray = slice(None)) -> Family:
        """Return the law of an ordinary row's standardised error, under each of some draws."""
        own = self.draws.parameters
        return self.options.law(**{name: values.ravel()[draws] for name, values in own.items()})

    @cached_property
    def shares(self) -> np.ndarray:
        """By kind of row and by draw, the prior probability that such a row is an outlier."""
        fixed = (self.options.fixed_share or 0.0) * (self.error_model.kinds is not None)
        shares = np.zeros((OUTLIER + 1, self.draws.sigma.size))
        for kind, name in enumerate(SHARE_NAMES):
            shares[kind] = np.ravel(self.draws.hyper.get(name, fixed))
        shares[FAR_EXCLUDED:] = 1.0
        return shares

    def of_rows(
        self, block: slice | np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> Family | Contaminated:
        """Return the law of some modelled rows' standardised errors, under each of some draws."""
        if (kinds := self.error_model.kinds) is None:
            return self.ordinary(draws)
        shares = self.shares[:, draws][kinds[self.rows[block]]]
        width = self.error_model.outlier_width / self.draws.sigma.ravel()[draws]
        return Contaminated(self.ordinary(draws), shares, width)

    @cached_property
    def typical_family(self) -> Family:
        """An ordinary row's law, at the medians of its parameters."""
        own = self.draws.parameters
        return self.options.law(**{name: float(np.median(v)) for name, v in own.items()})

    @cached_property
    def typical(self) -> Family | Contaminated:
        """The law of `typical_family`, with each modelled row's chance of being an outlier."""
        if (kinds := self.error_model.kinds) is None:
            return self.typical_family
        shares = self.shares.mean(axis=1)[kinds[self.rows]]
        return Contaminated(
            self.typical_family, shares, self.error_model.outlier_width / self.sigma
        )
