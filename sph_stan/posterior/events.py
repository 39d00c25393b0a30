"""A binomial or count fit as weighted least squares on its working responses.

That is how a sandwich, a test or a smooth's degrees of freedom see it. A standardised error is
then a Pearson residual.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.model.families import Family
from sph_stan.model.families.l2 import L2
from sph_stan.model.spec import TRUSTED
from sph_stan.posterior.laws import Laws
from sph_stan.posterior.line import Line
from sph_stan.posterior.residuals import Residuals

_LEAST_INFORMATION = 1e-12


@dataclass(frozen=True)
class WorkingLaws(Laws):
    """The normal laws of the working responses, at the posterior mean."""

    line: Line

    @cached_property
    def is_kept(self) -> np.ndarray:
        kinds = self.error_model.kinds
        return np.ones(self.rows.size, dtype=bool) if kinds is None else kinds == TRUSTED

    def dispersions(self, draws: slice | np.ndarray = slice(None)) -> Any:
        """Return (draw, 1) of a negative binomial's dispersion, or else 0."""
        own = self.draws.parameters.get("dispersion")
        return 0.0 if own is None else own.ravel()[draws, None]

    @cached_property
    def dispersion(self) -> float:
        return float(np.median(self.dispersions()))

    @cached_property
    def eta(self) -> np.ndarray:
        return self.line.mean(self.design.rows)

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's working residual, and its information before any weight.

        A row that was set aside has no residual, and the information of an average one.
        """
        design, kept = self.design, self.is_kept
        assert design.discrete
        score, information = design.discrete.working(design.y, self.eta, self.dispersion)
        usual = information[kept].mean()
        information = np.where(kept, np.maximum(information, _LEAST_INFORMATION * usual), usual)
        return np.where(kept, score, 0.0) / information, information

    @cached_property
    def root_weight(self) -> np.ndarray:
        weights = self.design.weights
        return np.sqrt(self.working[1] * (1.0 if weights is None else weights))

    def root_weights(
        self, rows: Rows, which: slice | np.ndarray, draws: slice | np.ndarray | None = slice(None)
    ) -> np.ndarray:
        """Return (rows, 1) for some of the fit's own rows. Only those have a working response."""
        return self.root_weight[which, None]

    def ordinary(self, draws: slice | np.ndarray = slice(None)) -> Family:
        return L2()

    def of_rows(self, block: slice | np.ndarray, draws: slice | np.ndarray = slice(None)) -> Family:
        return L2()

    @cached_property
    def typical_family(self) -> Family:
        return L2()

    @cached_property
    def typical(self) -> Family:
        return L2()


@dataclass(frozen=True)
class WorkingResiduals(Residuals):
    """The residuals of the working responses, on the link scale."""

    laws: WorkingLaws

    @cached_property
    def response(self) -> np.ndarray:
        return self.laws.eta + self.laws.working[0]

    @property
    def mean(self) -> np.ndarray:
        return self.laws.working[0]

    @cached_property
    def discounted(self) -> np.ndarray:
        return ~self.laws.is_kept
