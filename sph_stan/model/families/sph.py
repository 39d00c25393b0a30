"""The scaled pseudo-Huber law: Laplace as alpha goes to 0, and standard normal as it grows."""

import numpy as np

from sph_stan.model.families.base import Number
from sph_stan.model.families.hyperbolic import Hyperbolic


class SPH(Hyperbolic):
    """The hyperbolic law whose tail slope is sqrt(1 + alpha^2)."""

    name, title = "sph", "SPH"
    linear_tails = adaptive = True

    @property
    def tail_slope(self) -> Number:
        return np.sqrt(1 + self.alpha**2)

    def excess_cost(self) -> Number:
        return self.alpha**2 / (1 + self.tail_slope)

    def remark(self) -> str:
        place = "near median regression" if self.alpha < 0.3 else "between L1 and least squares"
        return f"alpha places the loss {'near least squares' if self.alpha > 3 else place}."
