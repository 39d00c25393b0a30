"""How much of each smooth the data decide, and which of its columns a test can use."""

from dataclasses import dataclass

import numpy as np

from sph_stan.design.smooths import Smooth, bends_among
from sph_stan.inference.penalty import bend_information, bend_precisions
from sph_stan.numerics.convex import solve
from sph_stan.posterior.record import Posterior
from sph_stan.problem.spread import ScaleTerms


@dataclass(frozen=True)
class FittedSmooth:
    """A smooth of the line or of the scale, with the share of each coefficient that is data."""

    smooth: Smooth
    places: np.ndarray  # of its columns, among the coefficients of the line or of the scale
    shares: np.ndarray  # by column: 1 if it is free, and near 0 if the penalty holds it
    of_scale: bool = False

    @property
    def name(self) -> str:
        return "scale: " * self.of_scale + self.smooth.name

    @property
    def edf(self) -> float:
        """Its effective degrees of freedom."""
        return float(self.shares.sum())

    @property
    def tested(self) -> np.ndarray:
        """The places of the leading columns, which are those that the data have a say in.

        The others are shrunk to nothing, and would only add degrees of freedom (Wood 2013).
        """
        fewest = 2 if self.smooth.spline.period else 1  # A cycle's bends come in pairs.
        return self.places[: max(round(float(self.shares @ (2 - self.shares))), fewest)]


def _shares(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.clip(solve(information + np.diag(precision), information).diagonal(), 0.0, 1.0)


def line_smooths(posterior: Posterior) -> list[FittedSmooth]:
    """Return the smooths of the line, at the median of each sd."""
    design = posterior.design
    if not design.smooths:
        return []
    shares, precision = np.ones(len(design.columns)), np.median(bend_precisions(posterior), axis=0)
    shares[design.bends] = _shares(bend_information(posterior), precision)
    own = ((smooth, smooth.places(design.columns)) for smooth in design.smooths)
    return [FittedSmooth(s, places + design.intercept, shares[places]) for s, places in own]


def effective_terms(posterior: Posterior) -> float:
    """Count the coefficients, with each smooth at its effective degrees of freedom."""
    return posterior.mean.size - sum(
        each.places.size - each.edf for each in line_smooths(posterior)
    )


def scale_smooths(posterior: Posterior) -> list[FittedSmooth]:
    """Return the smooths of the scale, with the information that normal errors would give."""
    design = posterior.design
    if not design.scale_smooths or design.scale_x is None:
        return []
    x, precision = (
        design.scale_x[posterior.rows[posterior.inliers]],
        np.ones(len(design.scale_columns)),
    )
    for smooth in design.scale_smooths:
        precision[smooth.bend_places(design.scale_columns)] = (smooth.sd or 1.0) ** -2
    plain = ~bends_among(design.scale_columns, design.scale_smooths)
    terms = ScaleTerms.of(x)
    precision[plain] = terms.sd[plain] ** 2
    shares = _shares(2 * terms.centred(x).T @ terms.centred(x), precision)
    own = ((smooth, smooth.places(design.scale_columns)) for smooth in design.scale_smooths)
    return [FittedSmooth(smooth, places, shares[places], True) for smooth, places in own]
