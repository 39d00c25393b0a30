"""Whether residuals bend with a variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sph_stan.numerics import basis
from sph_stan.screening.decisions import Limits
from sph_stan.start.standardise import MAD_TO_SD

_FEWEST_SPARE_ROWS = 8
_CLIP = 3.0  # robust sds of a residual


@dataclass(frozen=True)
class Curve:
    variable: int
    power: int  # the lowest that the line lacks
    p_value: float  # allowing for the number of variables
    share: float  # of the residuals' variance
    column: np.ndarray  # of that power, like those of the line


def find_curves(
    z: np.ndarray,
    residuals: np.ndarray,
    variables: np.ndarray,
    whiten: Callable[[np.ndarray], np.ndarray],
    used: np.ndarray,
) -> list[Curve]:
    """The clearest first. Each is a test for one more power, which allows for unequal spread.

    `whiten` carries columns like `variables` to columns like `z`.
    """
    q = z[used] @ basis.whitening(z[used])
    spare, count = len(q) - q.shape[1] - 1, variables.shape[1]
    if spare < _FEWEST_SPARE_ROWS or not count:
        return []
    r = residuals[used] - np.median(residuals[used])
    limit = _CLIP * MAD_TO_SD * np.median(np.abs(r))
    r = np.clip(r, -limit, limit)
    r = r - q @ (r @ q)
    low, middle, high = np.quantile(variables, [0.05, 0.5, 0.95], axis=0)
    centred = np.clip((variables - middle) / np.where(high > low, high - low, 1.0), -1e6, 1e6)
    found, open_to_test = [], np.arange(count if r.any() else 0)
    for power in (2, 3):
        columns = whiten(centred[:, open_to_test] ** power)
        new = columns[used] - q @ (q.T @ columns[used])
        length = np.linalg.norm(new, axis=0)
        lacking = length > 1e-6 * np.linalg.norm(columns[used], axis=0)
        new = new[:, lacking] / length[lacking]
        effect, hat = r @ new, np.einsum("ij,ij->i", q, q)[:, None] + new**2
        left = (r[:, None] - new * effect) / np.maximum(1 - hat, 0.01)
        # The larger variance, since a sandwich alone is too small where few rows decide.
        variance = np.maximum(np.sum((new * left) ** 2, axis=0), (r @ r - effect**2) / spare)
        chance = 2 * count * special.stdtr(spare, -np.abs(effect) / np.sqrt(variance + 1e-300))
        for j in np.flatnonzero(chance < Limits.FALSE_ALARMS):
            variable, share = int(open_to_test[lacking][j]), effect[j] ** 2 / (r @ r)
            found.append(Curve(variable, power, chance[j], share, columns[:, lacking][:, j]))
        open_to_test = open_to_test[~lacking]
    return sorted(found, key=lambda curve: curve.p_value)
