"""Errors for rows not yet seen, one for each draw and of weight 1.

The outlier component is flat on purpose, to stop its rows pulling, and says little of where they
fall. So a new outlier's error is one of the outlying residuals that were seen. If predictions
follow a symmetric working law alone, outliers are taken to be symmetric too, and a few are drawn
from the outlier component itself.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.inference.error_shape import error_shape
from sph_stan.model.families.contaminated import Contaminated, draw_outlier
from sph_stan.model.spec import ORDINARY, OUTLIER, SHARE_PRIORS, SPIKE
from sph_stan.posterior.record import Posterior


@dataclass
class NewErrors:
    """A seeded source of new errors. They include outliers unless `outlier` is False."""

    posterior: Posterior
    outlier: bool = True
    passing: np.ndarray | None = None  # by row of the design: outliers that do not recur

    def __post_init__(self) -> None:
        posterior, law = self.posterior, self.posterior.laws.typical
        self.rng = np.random.default_rng([posterior.options.seed, 2])
        self.shape = error_shape(posterior)
        self.outlier = self.outlier and isinstance(law, Contaminated)
        if isinstance(law, Contaminated):
            eligible = np.isin(posterior.kinds[posterior.rows], (ORDINARY, OUTLIER))
            self.seen = self._residuals(eligible)
            self.cumulative = np.cumsum(law.probability(posterior.residuals.errors)[eligible])
            self.seen_rows = posterior.rows[eligible]

    @property
    def symmetric(self) -> bool:
        return self.shape is None and self.posterior.options.law.symmetric

    @property
    def drift(self) -> float:
        """The mean of an ordinary error, which under skew is not 0 and builds up in a forecast."""
        return self.shape.trust * self.shape.mean if self.shape else 0.0

    def _residuals(self, which: np.ndarray) -> np.ndarray:
        """Return the residuals of some modelled rows, as if each had the typical spread."""
        posterior = self.posterior
        residuals = posterior.sigma * posterior.residuals.errors[which]
        if self.shape is None:
            return residuals
        rows, side = posterior.rows[which], np.sign(residuals)[:, None]
        return residuals / self.shape.spread(posterior.design.rows, rows, side)[:, 0]

    def root_weights(
        self,
        rows: Rows,
        which: slice | np.ndarray,
        draws: slice | np.ndarray = slice(None),
        side: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Return (rows, draws or 1) of what errors of the sign `side` are divided by."""
        weights = self.posterior.laws.root_weights(rows, which, draws)
        return weights if self.shape is None else weights / self.shape.spread(rows, which, side)

    def at(
        self,
        errors: np.ndarray,
        rows: Rows,
        which: slice | np.ndarray,
        draws: slice | np.ndarray = slice(None),
    ) -> np.ndarray:
        """Scale some new errors to the size that they have at these rows."""
        return errors / self.root_weights(rows, which, draws, np.sign(errors))

    def innovations(self, *rows: int) -> np.ndarray:
        """Draw independent errors, of shape (*rows, draws)."""
        posterior, rng, size = self.posterior, self.rng, (*rows, self.posterior.size)
        errors = posterior.draws.sigma.ravel() * posterior.laws.ordinary().draw(rng, size)
        if self.shape:
            chosen = rng.random(size) < self.shape.trust
            # Levels that are evenly spread spare an interval most of its Monte Carlo error.
            count = int(chosen.sum())
            levels = (rng.permutation(count) + rng.uniform(1e-3, 1 - 1e-3, count)) / count
            errors[chosen] = self.shape.quantile(levels)
        if self.outlier and (self.symmetric or self.seen.size):
            chosen = rng.random(size) < posterior.laws.shares[ORDINARY]
            errors[chosen] = self._outlier_errors(errors[chosen])
        return errors

    def _outlier_errors(self, ordinary: np.ndarray) -> np.ndarray:
        """Return outliers' errors to replace these ordinary ones.

        Beside the outliers seen, the outlier component counts for as many rows as its prior does.
        """
        count = ordinary.size
        total = self.cumulative[-1:].sum() + self.symmetric * SHARE_PRIORS[ORDINARY, 0]
        places = np.searchsorted(self.cumulative, total * self.rng.random(count))
        if self.symmetric:
            errors = self.posterior.error_model.outlier_width * draw_outlier(self.rng, count)
            seen = places < self.seen.size
            errors[seen] = np.copysign(self.seen[places[seen]], errors[seen])
        else:
            errors = self.seen[places]
        if self.passing is None:
            return errors
        return np.where(np.append(self.passing[self.seen_rows], False)[places], ordinary, errors)

    def spikes(self, *rows: int) -> np.ndarray | float:
        """Draw additive outliers of a series, as frequent and as large as in the sample."""
        posterior, size = self.posterior, (*rows, self.posterior.size)
        spiked = posterior.kinds[posterior.rows] == SPIKE
        if not (self.outlier and spiked.any()):
            return 0.0
        sizes = np.zeros(spiked.size)
        sizes[spiked] = self._residuals(spiked)
        spikes = self.rng.choice(sizes, size)
        return spikes * self.rng.choice([-1.0, 1.0], size) if self.symmetric else spikes
