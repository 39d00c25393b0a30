"""Far rows that repeat one another, in the response as well as in the predictors.

Copies of a record, or a default value filled in, make a knot that scatters far less than the errors
do. It holds one observation's evidence but has the weight of many, so it would pin a slope, with a
narrow interval, even from too near the line for any of its rows to be judged an outlier.
"""

import numpy as np
from scipy import special

from sph_stan.numerics import basis

_FEWEST = 8
_FEW_CENTRES, _MOST_CENTRES = 40, 200
_RADIUS = 0.25  # of a knot, over its distance from the bulk. Within twice that lies little else
_BAND = 0.3  # scales to either side. Under a third of ordinary errors fall in any such band
_MOST_OF_THEM, _FALSE_KNOTS = 0.8, 1e-4
_ALIKE = 0.6  # scales. Two independent errors typically differ by 0.95


def repeated_far_rows(
    z: np.ndarray,
    weight: np.ndarray,
    residuals: np.ndarray,
    far: np.ndarray,
    open_to_doubt: np.ndarray,
) -> np.ndarray:
    """Those of the far rows `open_to_doubt` that lie in a knot. `residuals` are in scales."""
    found = np.zeros_like(far)
    if np.count_nonzero(far) < _FEWEST or not open_to_doubt.any():
        return found
    q = z @ basis.whitening(z, weight * ~far)
    bulk, far_q, doubted = q[~far].mean(axis=0), q[far], np.flatnonzero(open_to_doubt)
    for row in doubted[_centres(weight[doubted] * np.sum(q[doubted] ** 2, axis=1))]:
        radius = _RADIUS * np.linalg.norm(q[row] - bulk)
        knot = np.flatnonzero(far)[np.linalg.norm(far_q - q[row], axis=1) < radius]
        # It matters only if it outweighs the bulk at its own place.
        heavy = knot.size >= _FEWEST and weight[knot].sum() * (q[row] @ q[row]) > 1
        if heavy and not found[row] and _too_tight(residuals[knot]):
            around = np.linalg.norm(q - q[knot].mean(axis=0), axis=1) < 2 * radius
            found[knot] |= knot.size >= _MOST_OF_THEM * np.count_nonzero(around)
    if found.any() and _neighbours_agree(q[~far], residuals[~far]):
        return np.zeros_like(far)
    return found & open_to_doubt


def _centres(leverage: np.ndarray) -> np.ndarray:
    """The rows around which to look, in an order that is not the data's.

    Of many, one is taken at each half unit of leverage, since a knot that matters has over one.
    """
    order = np.argsort(-leverage)
    if order.size <= _FEW_CENTRES:
        return order
    passed = np.cumsum(np.minimum(leverage[order], 1 / _FEWEST))
    count = int(np.clip(2 * passed[-1] + 1, _FEW_CENTRES, _MOST_CENTRES))
    return order[np.unique(np.searchsorted(passed, passed[-1] * np.arange(count) / count))]


def _too_tight(residuals: np.ndarray) -> bool:
    close = np.count_nonzero(np.abs(residuals - np.median(residuals)) < _BAND)
    by_chance = special.bdtrc(close - 1, residuals.size, _BAND)
    return bool(close >= _MOST_OF_THEM * residuals.size and by_chance < _FALSE_KNOTS)


def _neighbours_agree(q: np.ndarray, residuals: np.ndarray) -> bool:
    """Where all rows come in copies, or in units that keep their errors, a knot is no exception."""
    some = np.argsort(residuals)[:: len(q) // _FEW_CENTRES + 1]
    gaps = np.empty(some.size)
    for place, row in enumerate(some):
        distance = np.linalg.norm(q - q[row], axis=1)
        distance[row] = np.inf
        gaps[place] = abs(residuals[row] - residuals[distance.argmin()])
    return bool(np.median(gaps) < _ALIKE)
