"""How much more a binomial or count response varies than its family allows."""

from typing import NamedTuple

import numpy as np

from sph_stan import limits
from sph_stan.inference.smooths import effective_terms
from sph_stan.posterior.events import WorkingLaws
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks

# A row that expects so few events counts half, as one event there would swamp all other rows.
_FEW_EVENTS = 0.05
_DRAWS = 100


class Pearson(NamedTuple):
    """The Pearson statistic over its degrees of freedom, and its variance if the family holds."""

    ratio: float
    noise: float

    @property
    def is_clear(self) -> bool:
        """Whether the rows vary more than the family allows, by enough to matter."""
        return self.ratio >= max(limits.OVERDISPERSED, 1 + limits.BEYOND_CHANCE * self.noise**0.5)


def _fitted_terms(posterior: Posterior) -> float:
    """Count the coefficients and effects, each by the share of it that the data decide."""
    design = posterior.design
    if posterior.options.prior.vague and not posterior.levels:
        return effective_terms(posterior) + (sum(design.absorbed.freedom) if design.absorbed else 0)
    rows, total = np.flatnonzero(posterior.inliers), 0.0
    draws = posterior.spaced_draws(_DRAWS)
    for block in blocks(rows.size, max(draws.size, posterior.mean.size)):
        total += np.minimum(
            posterior.residuals.error_draws(rows[block], draws).var(axis=1), 1
        ).sum()
    return total


def pearson(posterior: Posterior) -> Pearson:
    laws, kind, kept = posterior.laws, posterior.design.discrete, posterior.inliers
    assert isinstance(laws, WorkingLaws)
    copies = posterior.design.copies[kept]
    if not (kind and kind.can_be_overdispersed):
        return Pearson(1.0, np.inf)
    if (spare := copies.sum() - _fitted_terms(posterior)) < 1:
        return Pearson(1.0, np.inf)
    information, shortfall = laws.working[1][kept], copies.sum() / spare
    shares = information / (information + _FEW_EVENTS)
    shares /= shares @ copies
    variances = 2 + 6 * laws.dispersion + 1 / information  # of each squared residual
    ratio = shares @ posterior.residuals.errors[kept] ** 2 * shortfall
    return Pearson(float(ratio), float(shares**2 * copies @ variances * shortfall))


def inflation(posterior: Posterior) -> float:
    """Return the rows' variance over the family's, shrunk to 1 by its noise, and never below it."""
    if not posterior.design.discrete:
        return 1.0
    ratio, noise = pearson(posterior)
    return 1.0 if ratio <= 1 else max(ratio - limits.CAUTION * noise / (ratio - 1), 1.0)
