"""Errors for rows not yet seen, one for each draw and of weight 1.

The wild density is flat on purpose, to stop its rows pulling, and says little of where they fall.
So a new wild error is mostly one of the wild residuals that were seen.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan.model.families.contaminated import Contaminated, draw_wild
from sph_stan.model.spec import ORDINARY, SHARE_PRIORS, SPIKE, WILD
from sph_stan.posterior.record import Posterior


@dataclass
class NewErrors:
    posterior: Posterior
    wild: bool = True

    def __post_init__(self) -> None:
        posterior, law = self.posterior, self.posterior.typical_law
        self.rng = np.random.default_rng([posterior.options.seed, 2])
        self.wild = self.wild and isinstance(law, Contaminated)
        if isinstance(law, Contaminated):
            ordinary = np.isin(posterior.kinds[posterior.rows], (ORDINARY, WILD))
            self.seen = posterior.sigma * posterior.errors[ordinary]
            self.cumulative = np.cumsum(law.probability(posterior.errors)[ordinary])

    def innovations(self, *rows: int) -> np.ndarray:
        """(*rows, draws)."""
        posterior, rng, shape = self.posterior, self.rng, (*rows, self.posterior.size)
        alpha = np.broadcast_to(posterior.draws.alpha.ravel(), shape)
        errors = posterior.draws.sigma.ravel() * posterior.options.family(alpha).draw(rng)
        if self.wild:
            chosen = rng.random(shape) < posterior.shares[ORDINARY]
            errors[chosen] = self._wild_errors(int(chosen.sum()))
        return errors

    def _wild_errors(self, count: int) -> np.ndarray:
        """The wild density itself counts for as many rows as the prior gives it."""
        total = self.cumulative[-1:].sum() + SHARE_PRIORS[ORDINARY, 0]
        places = np.searchsorted(self.cumulative, total * self.rng.random(count))
        errors = self.posterior.error_model.wild_width * draw_wild(self.rng, count)
        seen = places < self.seen.size
        errors[seen] = np.copysign(self.seen[places[seen]], errors[seen])
        return errors

    def spikes(self, *rows: int) -> np.ndarray | float:
        """Errors that a series does not carry on, as often and as large as in the sample."""
        posterior, shape = self.posterior, (*rows, self.posterior.size)
        spiked = posterior.kinds[posterior.rows] == SPIKE
        if not (self.wild and spiked.any()):
            return 0.0
        sizes = posterior.sigma * posterior.errors * spiked
        return self.rng.choice(sizes, shape) * self.rng.choice([-1.0, 1.0], shape)
