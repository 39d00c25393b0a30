"""The rows of a binomial or count regression, and the normal problem that stands in for them."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.responses import Discrete
from sph_stan.problem.standardise import Problem, Units, standardise

_LEAST_INFORMATION = 1e-6  # of the average row's. With less, a working response would be huge


@dataclass(frozen=True)
class EventRows:
    """Responses of one kind, with what multiplies their log likelihoods and their known part."""

    kind: Discrete
    y: np.ndarray
    power: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, design: Design) -> "EventRows":
        assert design.discrete
        offset = np.zeros(design.y.size) if design.offset is None else design.offset
        return cls(design.discrete, design.y, design.row_powers, offset)

    def log_likelihood(self, eta: np.ndarray, dispersion: float) -> float:
        """Return the part of the log likelihood that depends on the linear predictor."""
        return float(self.power @ self.kind.log_kernel(self.y, eta, dispersion))

    def working(self, eta: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's score and information."""
        score, information = self.kind.working(self.y, eta, dispersion)
        return self.power * score, self.power * information

    def stand_in(self, eta: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the responses and precisions of normal rows that fit as these do near `eta`."""
        score, information = self.working(eta, dispersion)
        information = np.maximum(information, _LEAST_INFORMATION * information.mean())
        return eta + score / information, information

    def pearson_ratio(self, eta: np.ndarray, terms: float) -> float:
        """Return the rows' variance over the family's, about a fit of so many `terms`."""
        response, information = self.stand_in(eta, 0.0)
        return float(information @ (response - eta) ** 2 / max(eta.size - terms, 1))

    def level(self) -> float:
        """Return a rough intercept for a model without predictors."""
        weight = self.power * self.kind.sizes
        overall = np.average(self.y, weights=weight)
        if self.kind.link == "logit":
            return float(np.log(overall / (1 - overall)) - np.average(self.offset, weights=weight))
        top = self.offset.max()
        return float(np.log(overall / np.average(np.exp(self.offset - top), weights=weight)) - top)


def on_link_scale(design: Design, rows: EventRows) -> tuple[Problem, Units]:
    """Return the design's standardised columns, for a linear predictor that keeps its units."""
    problem, units = standardise(replace(design, offset=None, weights=None))
    centre = rows.level() if design.intercept else 0.0
    return problem, replace(units, y_centre=centre, y_spread=1.0, sigma_spread=1.0)
