"""The same regression on other columns, and the way back to the user's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sph_stan.model.priors.base import Setting
from sph_stan.numerics.basis import RANK_TOLERANCE
from sph_stan.numerics.factored import Coefficients
from sph_stan.problem.standardise import Units


@dataclass(frozen=True)
class RecodedUnits(Units):
    """Units that also undo a recoding of the columns."""

    basis: sparse.csr_array  # (k, k): standardised coefficients = basis @ recoded ones

    def coefficients(self, coef: Coefficients) -> Coefficients:
        return super().coefficients(coef @ self.basis.T)


def in_basis(setting: Setting, basis: sparse.sparray, coef: np.ndarray) -> Setting:
    """Return the setting in new coefficients, of which `basis` gives the present ones."""
    units, z = setting.units, np.asfortranarray(setting.problem.z @ basis)
    whole = sparse.csr_array(units.basis @ basis if isinstance(units, RecodedUnits) else basis)
    plain = {name: getattr(units, name) for name in Units.__dataclass_fields__}
    return replace(
        setting,
        problem=replace(setting.problem, z=z),
        units=RecodedUnits(**plain, basis=whole),
        first_fit=replace(setting.first_fit, coef=coef, starts=()),
    )


def with_orthonormal(setting: Setting, chosen: np.ndarray) -> Setting:
    """Make the `chosen` columns orthonormal, so that a round prior owes nothing to their coding.

    Combinations of them that vanish keep their size.
    """
    problem, places = setting.problem, int(setting.problem.intercept) + np.flatnonzero(chosen)
    if not 0 < places.size < problem.y.size:
        return setting
    _, sizes, turn = np.linalg.svd(np.linalg.qr(problem.z[:, places], mode="r"))
    sizes = sizes / np.sqrt(problem.y.size)
    sizes[sizes < RANK_TOLERANCE] = 1.0
    basis, coef = np.eye(problem.z.shape[1]), setting.first_fit.coef.copy()
    basis[np.ix_(places, places)] = turn.T / sizes @ turn
    coef[places] = turn.T * sizes @ turn @ coef[places]
    return in_basis(setting, sparse.csr_array(basis), coef)
