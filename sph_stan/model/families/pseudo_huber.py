"""The unscaled pseudo-Huber law, which the paper compares with."""

from sph_stan.model.families.base import Number
from sph_stan.model.families.hyperbolic import Hyperbolic


class PseudoHuber(Hyperbolic):
    """The hyperbolic law whose tail slope is alpha."""

    name, title = "pseudo_huber", "unscaled pseudo-Huber"

    @property
    def tail_slope(self) -> Number:
        return self.alpha
