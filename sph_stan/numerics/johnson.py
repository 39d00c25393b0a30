"""Johnson's SU law, which runs from the normal to the lognormal and to heavy tails on both sides.

With z standard normal, an error is

    centre + scale (sinh(tail z + skew) - sinh(skew)) / (tail cosh(skew))

So `centre` is the median. A `tail` near 0 is the normal law, and with a large `skew` the law is a
lognormal whose log has the sd `tail`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

_LEAST_TAIL, _MOST_SKEW = 0.02, 3.0
_TAIL_SD, _SKEW_SD = 0.7, 1.5  # of normal priors, which matter only among a few dozen rows


@dataclass(frozen=True)
class Johnson:
    """One law of the family, with the parameters that the module's docstring defines."""

    centre: float = 0.0
    scale: float = 1.0
    tail: float = _LEAST_TAIL
    skew: float = 0.0

    def _inner(self, errors: np.ndarray) -> np.ndarray:
        """Return sinh(tail z + skew) for each error."""
        rescaling = self.tail * np.cosh(self.skew) / self.scale
        return (errors - self.centre) * rescaling + np.sinh(self.skew)

    def to_normal(self, errors: np.ndarray) -> np.ndarray:
        """Return the standard normal deviates that are as rare as these errors."""
        return (np.arcsinh(self._inner(errors)) - self.skew) / self.tail

    def log_density(self, errors: np.ndarray) -> np.ndarray:
        slope = np.cosh(self.skew) / self.scale / np.hypot(1, self._inner(errors))
        return np.log(slope / np.sqrt(2 * np.pi)) - self.to_normal(errors) ** 2 / 2


def fit_johnson(errors: np.ndarray, heaviest_tail: float) -> Johnson:
    """Return the law at the posterior mode, with a tail of at most `heaviest_tail`."""
    middle = np.median(errors)
    unit = max(1.4826 * np.median(np.abs(errors - middle)), 1e-3 * np.abs(errors - middle).min())
    unit = unit or float(np.abs(errors - middle).mean()) or 1.0
    e, n = (errors - middle) / unit, errors.size

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        centre, log_scale, tail, skew = point
        cosh, sinh = np.cosh(skew), np.sinh(skew)
        rescaling = tail * cosh * np.exp(-log_scale)
        moved = (e - centre) * rescaling
        root = np.hypot(1, moved + sinh)
        z = (np.arcsinh(moved + sinh) - skew) / tail
        by_inner = (z / tail + (moved + sinh) / root) / root
        total, weighted = by_inner.sum(), by_inner @ moved
        value = z @ z / 2 + np.log(root).sum() + n * (log_scale - np.log(cosh))
        value += ((tail / _TAIL_SD) ** 2 + (skew / _SKEW_SD) ** 2) / 2
        by_tail = (weighted - z @ z) / tail + tail / _TAIL_SD**2
        by_skew = (weighted - n) * sinh / cosh + total * cosh - z.sum() / tail + skew / _SKEW_SD**2
        return value / n, np.array([-total * rescaling, n - weighted, by_tail, by_skew]) / n

    bounds = [(-5, 5), (-3, 30), (_LEAST_TAIL, heaviest_tail), (-_MOST_SKEW, _MOST_SKEW)]
    found = optimize.minimize(
        loss, [0, 0, 0.5, 0], jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}
    )
    centre, log_scale, tail, skew = found.x.tolist()
    return Johnson(float(middle + unit * centre), float(unit * np.exp(log_scale)), tail, skew)
