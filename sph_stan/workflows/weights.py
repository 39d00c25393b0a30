"""Refuse weights so uneven that the light rows vanish from a sum beside the heavy ones."""

from typing import NoReturn

import numpy as np

from sph_stan.design.design import Design
from sph_stan.errors import InputError, listing

_VANISHING = 1e16  # a ratio at which a double keeps no digit of the smaller number
_SUSPECT = 1e10  # from here on, the rest of the design can use up the digits that are left


def require_comparable_weights(design: Design) -> None:
    """Refuse weights under which too few rows survive rounding to determine the terms.

    Light rows may vanish, as under a decay, if more rows remain than there are terms.
    """
    weights, terms = design.weights, len(design.terms)
    if weights is None or 2 * terms > weights.size:
        return
    needed = np.partition(weights, -terms - 1)[-terms - 1]
    if weights.max() / _VANISHING > needed:
        _refuse(design, weights, needed)


def blame_weights(design: Design) -> None:
    """Refuse weights that are uneven enough to explain why a sampler lost precision."""
    if (weights := design.weights) is not None:
        light = weights[weights < weights.max() / _SUSPECT]
        if light.size:
            _refuse(design, weights, light.max())


def _refuse(design: Design, weights: np.ndarray, light: float) -> NoReturn:
    heavy = design.index[weights / _SUSPECT > light].tolist()
    raise InputError(
        f"The weights are too uneven: up to {weights.max():.3g} in row{'s' * (len(heavy) > 1)} "
        f"{listing(heavy)}, against {light:.3g} or less in others, which are then lost to "
        "rounding. Look for a typo, or for a variance near zero if the weights are its inverse. "
        "A weight 1e8 times the others' already makes its row all but exact."
    )
