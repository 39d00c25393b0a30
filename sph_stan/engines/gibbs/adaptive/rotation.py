"""Rotate the model's columns to their principal components, and a chain's draws back."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.adaptive.dense_part import DensePart
from sph_stan.model.priors.adaptive import AdaptivePrior
from sph_stan.model.spec import Model
from sph_stan.numerics.components import component_axes
from sph_stan.numerics.factored import FactoredDraws
from sph_stan.problem.whitening import whiten

_MOST_WRITTEN_OUT = 500  # columns. Beyond this, draws stay factored if that halves their size.
_STRIDE = 64  # between the windows of noise of two draws
_NOISE_DRAWS = 2000


class Rotation:
    """A model rotated onto the principal components of its optional columns.

    `model` has the forced columns, then the components. `prior` is that of the optional columns.
    """

    def __init__(self, model: Model[AdaptivePrior]) -> None:
        problem, start, prior = model.problem, model.start, model.prior
        self.forced, optional = prior.forced, ~prior.forced
        self.forced_sd = prior.sd[prior.forced]
        terms = (
            None
            if prior.terms is None
            else np.unique(prior.terms[optional], return_inverse=True)[1]
        )
        self.prior = replace(
            prior, sd=prior.sd[optional], forced=self.forced[optional], terms=terms
        )
        # A row that is only the past of others must be spanned too.
        n, x = problem.y.size, problem.z[:, optional]
        whole = replace(problem, rows=np.arange(n), root_weight=np.ones(n))
        self.axes = component_axes(
            whiten(problem if problem.rows.size == n else whole, x, start.partial)
        )
        # The prior of the forced terms is round, so they may be made orthogonal too.
        forced = problem.z[:, self.forced]
        white = whiten(problem, forced, start.partial)
        self.to_forced = to_forced = np.linalg.eigh(white.T @ white)[1]
        z = np.vstack([(forced @ to_forced).T, self.axes.T @ x.T]).T
        coef = np.append(start.coef[self.forced] @ to_forced, start.coef[optional] @ self.axes)
        self.is_forced = np.arange(coef.size) < forced.shape[1]
        self.model = replace(model, problem=replace(problem, z=z), start=replace(start, coef=coef))

    def dense_part(self) -> DensePart:
        """Return a new `DensePart`, for a chain to change."""
        problem, start, columns = self.model.problem, self.model.start, len(self.axes)
        z, law = (
            whiten(problem, problem.z, start.partial),
            self.model.noise.family(**start.parameters),
        )
        sizes = np.einsum("ij,ij->j", z, z)
        precision = np.append(
            self.forced_sd**-2.0, np.full(self.axes.shape[1], columns / start.tau**2)
        )
        scores = law.score(law.draw(np.random.default_rng(0), (_NOISE_DRAWS,)))
        return DensePart(
            self.forced_sd.size,
            columns,
            np.maximum(sizes, 1e-20 * sizes.max(initial=1.0)),
            precision,
            np.zeros(sizes.size),
            float(1 / np.mean(scores**2)),
            start.coef.copy(),
            np.ones(len(z)),
            np.ones(len(z)),
        )

    def in_all_terms(self, slab: sparse.csr_array) -> sparse.csr_array:
        """Widen a (draw, optional column) matrix to have a column for every term."""
        places = np.flatnonzero(~self.forced)[slab.indices]
        return sparse.csr_array((slab.data, places, slab.indptr), (slab.shape[0], self.forced.size))

    def coefficients(
        self, coef: np.ndarray, slab: sparse.csr_array, tau: np.ndarray, rng: Generator
    ) -> np.ndarray | FactoredDraws:
        """Rotate the sampled draws back, and add the part of u that the data never see."""
        (p, rank), (count, k) = self.axes.shape, (len(coef), self.forced.size)
        small = p <= _MOST_WRITTEN_OUT or 2 * rank > p
        stride = 0 if rank == p else k if small else _STRIDE
        right = np.zeros((k, coef.shape[1]))
        right[np.ix_(self.forced, self.is_forced)] = self.to_forced
        right[~self.forced, self.forced_sd.size :] = self.axes
        slab = self.in_all_terms(slab)
        draws = FactoredDraws(
            slab,
            coef - slab @ right,
            right.T,
            tau / np.sqrt(p),
            1.0 * (~self.forced & (rank < p)),
            rng.standard_normal(stride * count + k),
            stride * np.arange(count),
        )
        if rank < p:
            draws = replace(draws, left=draws.left - draws.noise_times(right))
        return np.asarray(draws) if small else draws
