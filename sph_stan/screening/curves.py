"""Test whether residuals bend with a variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.numerics import basis
from sph_stan.problem.standardise import MAD_TO_SD


@dataclass(frozen=True)
class Curve:
    """A square, cube or log of a variable, which the residuals show that the line lacks."""

    variable: int
    form: str  # of the term that the line lacks, with {} for the variable
    p_value: float  # allowing for the number of variables
    share: float  # of the residuals' variance
    column: np.ndarray  # of that term, like those of the line


def find_curves(
    z: np.ndarray,
    residuals: np.ndarray,
    variables: np.ndarray,
    whiten: Callable[[np.ndarray], np.ndarray],
    used: np.ndarray,
) -> list[Curve]:
    """Return the best significant curve in each variable that has one, the clearest first.

    Each is a test for one more term, which allows for unequal spread.
    `whiten` carries columns like `variables` to columns like `z`.
    """
    q = z[used] @ basis.whitening(z[used])
    spare, count = len(q) - q.shape[1] - 1, variables.shape[1]
    if spare < limits.CURVE_SPARE_ROWS or not count:
        return []
    r = residuals[used] - np.median(residuals[used])
    limit = limits.OUTLYING * MAD_TO_SD * np.median(np.abs(r))
    r = np.clip(r, -limit, limit)
    r = r - q @ (r @ q)
    low, middle, high = np.quantile(variables, [0.05, 0.5, 0.95], axis=0)
    centred = np.clip((variables - middle) / np.where(high > low, high - low, 1.0), -1e6, 1e6)
    positive = (variables > 0).all(axis=0)
    forms = {
        "I({}^2)": centred * centred,
        "I({}^3)": centred * centred * centred,
        "log({})": np.log(np.where(positive, variables, 1.0)) * positive,
    }
    columns = whiten(np.hstack(list(forms.values())))
    new = columns[used] - q @ (q.T @ columns[used])
    length = np.linalg.norm(new, axis=0)
    lacking = length > 1e-6 * np.linalg.norm(columns[used], axis=0)
    new *= lacking / np.where(lacking, length, 1.0)
    effect, hat = r @ new, np.einsum("ij,ij->i", q, q)[:, None] + new * new
    left = new * (r[:, None] - new * effect) / np.maximum(1 - hat, 0.01)
    # The larger variance, since a sandwich alone is too small where few rows decide.
    variance = np.maximum(np.einsum("ij,ij->j", left, left), (r @ r - effect**2) / spare)
    chance = 2 * lacking.sum() * special.stdtr(spare, -np.abs(effect) / np.sqrt(variance + 1e-300))
    best: dict[int, Curve] = {}
    for j in np.flatnonzero(lacking & (chance < limits.FALSE_ALARMS)).tolist():
        form, share = list(forms)[j // count], effect[j] ** 2 / (r @ r)
        if j % count not in best or share > limits.CLEARER_CURVE * best[j % count].share:
            best[j % count] = Curve(j % count, form, chance[j], share, columns[:, j])
    return sorted(best.values(), key=lambda curve: curve.p_value)
