"""A response that is the share of successes among a row's trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sph_stan.design.responses.discrete import Discrete, Number, softplus

_MOST_ALIKE = 0.95  # the correlation of one row's trials


@dataclass(frozen=True)
class Binomial(Discrete):
    """A binomial response with the logit link. A yes or a no is one trial."""

    name = title = "binomial"
    link, link_scale, ratio = "logit", "log odds", "odds ratio"

    trials: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return self.trials

    @property
    def can_be_overdispersed(self) -> bool:
        """Whether any row has several trials. The mean of a single trial fixes its variance."""
        return bool((self.trials > 1).any())

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-np.maximum(eta, -700.0)))

    def impossible(self, y: np.ndarray) -> np.ndarray:
        return (y < 0) | (y > 1)

    def first_eta(self, y: np.ndarray) -> np.ndarray:
        return special.logit((self.trials * y + 0.5) / (self.trials + 1))

    def working(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> tuple[Any, Any]:
        yes, no = self.mean(eta), self.mean(-eta)
        return self.trials * (y * no - (1 - y) * yes), self.trials * yes * no

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        return self.trials * (y * eta - softplus(eta))

    def log_constant(self, y: np.ndarray, dispersion: Number) -> np.ndarray:
        successes = self.trials * y
        ways = -special.betaln(successes + 1, self.trials - successes + 1)
        return ways - np.log1p(self.trials)

    def at_most(self, count: Number, eta: np.ndarray, dispersion: Number) -> np.ndarray:
        left = self.trials - count
        return np.where(
            left > 0, special.betainc(np.maximum(left, 1), count + 1, self.mean(-eta)), 1
        )

    def draw(
        self, rng: np.random.Generator, eta: np.ndarray, dispersion: Number, inflation: float
    ) -> np.ndarray:
        chance = self.mean(eta)
        if inflation > 1:  # Each row gets a chance of its own, from a beta law.
            alike = np.minimum((inflation - 1) / np.maximum(self.trials - 1, 1), _MOST_ALIKE)
            shapes = (np.maximum(p * (1 / alike - 1), 1e-12) for p in (chance, 1 - chance))
            chance = rng.beta(*shapes)
        return rng.binomial(self.trials.astype(np.int64), chance) / self.trials

    def for_new_rows(self, trials: np.ndarray | None) -> Discrete:
        is_given = trials is not None and self.can_be_overdispersed
        return Binomial(np.asarray(trials) if is_given else np.ones(1))

    def counts(self) -> dict[str, int]:
        return {"trials": int(self.trials.sum())} if self.can_be_overdispersed else {}
