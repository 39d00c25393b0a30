"""Satterthwaite's degrees of freedom for the coefficients of a grouped fit.

A contrast's variance v depends on the variance components. With g its gradient in them and I their
expected REML information, it has 2 v^2 / (g' I^-1 g) degrees of freedom. In a balanced design those
are the error stratum's, whatever the components' values.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sph_stan.inference.groups import level_freedom
from sph_stan.inference.marginal import Marginal
from sph_stan.inference.penalty import penalty_rows
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior

_MOST_EFFECTS = 1500  # with more, or as many coefficients, the levels are counted instead
Pairs = list[tuple[slice, slice]]  # the blocks of the effects' covariance that a component fills


def _components(posterior: Posterior) -> list[Pairs]:
    """Return the blocks that each variance or covariance of the effects fills."""
    found, first = list[Pairs](), 0
    for levels in posterior.levels.values():
        d, count = levels.mean.shape
        terms = [slice(first + t * count, first + (t + 1) * count) for t in range(d)]
        found += [[(term, term)] for term in terms]
        found += [[(terms[s], terms[t]), (terms[t], terms[s])] for s, t in levels.correlated]
        first += d * count
    return found


class Satterthwaite:
    """The degrees of freedom of a grouped fit's contrasts. A large fit counts levels instead."""

    def __init__(self, posterior: Posterior, spare_rows: Callable[[], float]) -> None:
        self.spare_rows = spare_rows  # the answer if there are no variance components
        self.posterior, self.components = posterior, _components(posterior)
        effects = sum(levels.mean.size for levels in posterior.levels.values())
        self.is_exact = 0 < effects <= max(effects, 2 * posterior.mean.size) <= _MOST_EFFECTS
        self.is_exact &= 2 * posterior.design.free_terms.sum() < posterior.rows.size + effects
        if self.is_exact:
            self._solve(Marginal(posterior))

    def _solve(self, model: Marginal) -> None:
        """Compute the covariances of the coefficients and of the variance components.

        V is the marginal covariance, and P is V^-1 less the coefficients' part.
        """
        penalty = penalty_rows(self.posterior) / model.sd
        self.to_basis = basis.whitening(np.vstack([model.x, penalty]))
        q, self.prior = model.x @ self.to_basis, (model.root @ model.root.T).toarray()
        gram, cross = (model.z.T @ model.z).toarray(), model.z.T @ q
        identity = np.eye(len(self.prior))
        pulled = np.linalg.solve(identity + gram @ self.prior, cross)  # Z' V^-1 Q
        self.covariance = np.linalg.inv(np.eye(q.shape[1]) - cross.T @ self.prior @ pulled)
        self.pulled = pulled @ self.covariance
        within = gram - cross @ cross.T
        shrink = np.linalg.inv(identity + within @ self.prior)
        once = shrink @ within  # Z' P Z
        twice = once @ shrink.T  # Z' P P Z
        information = [
            [
                sum(np.sum(once[b, c] * once[a, d]) for a, b in one for c, d in other)
                for other in self.components
            ]
            for one in self.components
        ]
        if self.posterior.design.has_known_scale:
            matrix = np.array(information)
        else:
            mixed = np.array(
                [[sum(np.trace(twice[a, b]) for a, b in one) for one in self.components]]
            )
            own = len(q) + len(penalty) - q.shape[1] - len(identity) + np.sum(shrink * shrink.T)
            matrix = np.block([[np.array(information), mixed.T], [mixed, np.full((1, 1), own)]])
        size = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        self.parameter_covariance = (
            2 * np.linalg.pinv(matrix / np.outer(size, size), 1e-10) / np.outer(size, size)
        )

    def _of_one(self, contrast: np.ndarray) -> float:
        """Return the degrees of freedom of one contrast, given on the orthonormal basis."""
        variance, pull = contrast @ self.covariance @ contrast, self.pulled @ contrast
        gradient = [sum(pull[a] @ pull[b] for a, b in one) for one in self.components]
        gradient.append(variance - pull @ self.prior @ pull)
        slope = np.array(gradient[: len(self.parameter_covariance)])
        return float(2 * variance**2 / max(slope @ self.parameter_covariance @ slope, 1e-300))

    @cached_property
    def _counted(self) -> np.ndarray:
        spare = max(int(self.posterior.counted.sum()) - self.posterior.mean.size, 1)
        return np.minimum(level_freedom(self.posterior), spare)

    def freedom(self, contrasts: np.ndarray) -> float:
        """Return the degrees of freedom of a joint test of `contrasts`, by Fai and Cornelius."""
        if not self.components:
            return np.inf if self.posterior.design.has_known_scale else self.spare_rows()
        if not self.is_exact:
            return float(self._counted[contrasts.any(axis=0)].min())
        on_basis = contrasts @ self.to_basis
        axes = np.linalg.eigh(on_basis @ self.covariance @ on_basis.T)[1]
        each = np.clip(
            [self._of_one(row) for row in axes.T @ on_basis], 1.0, self.posterior.rows.size
        )
        if each.min() <= 2:
            return float(each.min())
        mean = np.sum(each / (each - 2))
        return float(2 * mean / (mean - each.size))
