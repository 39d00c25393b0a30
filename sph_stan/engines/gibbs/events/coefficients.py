"""Each prior on the coefficients, as columns that are always in and columns that may be."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.adaptive.rotation import Rotation
from sph_stan.engines.gibbs.events.scales import HALF_CAUCHY, HALF_NORMAL, OF_SMOOTH
from sph_stan.model.priors.adaptive import TAU_SCALE, AdaptivePrior
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import Model
from sph_stan.numerics.factored import Coefficients
from sph_stan.problem.size import has_rows_to_spare

_MOST_AT_THE_START = 100  # columns


@dataclass(frozen=True)
class SharedSd:
    """A sampled sd that multiplies the prior sds of some coefficients."""

    name: str
    members: slice
    kind: int
    parameter: float
    start: float  # its log
    is_named_by_log: bool = False


@dataclass
class Columns:
    """The columns that are always in, under a normal prior. This is all of a fixed ridge."""

    z: np.ndarray  # (coefficient, row)
    sd: np.ndarray
    start: np.ndarray
    shared: list[SharedSd] = field(default_factory=list)
    orthogonal: int = 0  # how many of the first are so, under the first fit's weights
    optional: np.ndarray | None = None  # (column, row) of a selection
    slab: SelectionPrior | None = None  # the prior of those
    slab_start: np.ndarray | None = None  # if those all start in the slab

    def coefficients(
        self, always: np.ndarray, slab: sparse.csr_array, hyper: dict, rng: Generator
    ) -> Coefficients:
        """Return the draws of the model's coefficients, from those of both kinds of column."""
        return always


class _LearnedRidge(Columns):
    """Slopes that share a sampled sd, followed by any intercept."""

    def coefficients(
        self, always: np.ndarray, slab: sparse.csr_array, hyper: dict, rng: Generator
    ) -> Coefficients:
        return np.roll(always, len(self.z) - self.orthogonal, axis=1)


@dataclass
class _Selection(Columns):
    """The forced columns, or under the relaxed prior all of them, with the spike for some."""

    forced: np.ndarray = field(kw_only=True)

    def coefficients(
        self, always: np.ndarray, slab: sparse.csr_array, hyper: dict, rng: Generator
    ) -> Coefficients:
        identity = sparse.eye_array(self.forced.size, format="csr")
        whole = slab @ identity[~self.forced]
        if len(self.z) == self.forced.size:
            return always + whole.toarray()
        whole = sparse.csr_array(whole + sparse.csr_array(always) @ identity[self.forced])
        whole.sort_indices()
        return whole


@dataclass
class _Adaptive(Columns):
    """The spike's part on the components of the optional columns, and then the forced columns."""

    rotation: Rotation = field(kw_only=True)

    def coefficients(
        self, always: np.ndarray, slab: sparse.csr_array, hyper: dict, rng: Generator
    ) -> Coefficients:
        theta = always[:, : self.orthogonal] + slab @ self.rotation.axes
        sampled = np.hstack([always[:, self.orthogonal :], theta])
        return self.rotation.coefficients(sampled, slab, hyper["tau"].ravel(), rng)


def _of_ridge(model: Model[NormalPrior]) -> Columns:
    prior, start, z = model.prior, model.start, model.problem.z.T
    if prior.learned_scale is not None:
        first = int(model.problem.intercept)
        slopes = len(z) - first
        tau = SharedSd("tau", slice(slopes), HALF_NORMAL, prior.learned_scale, np.log(start.tau))
        z, sd, coef = (np.roll(each, -first, axis=0) for each in (z, prior.sd, start.coef))
        return _LearnedRidge(z, sd, coef, [tau], slopes)
    sd, shared = prior.sd.copy(), []
    if own := prior.smoothness:
        sd[own.edges[0] :] = 1.0
        shared = [
            SharedSd(
                name, slice(*own.edges[j : j + 2]), OF_SMOOTH, own.centre[j], own.start[j], True
            )
            for j, name in enumerate(own.names)
        ]
    return Columns(z, sd, start.coef, shared)


def _of_selection(model: Model[SelectionPrior]) -> Columns:
    prior, z, coef = model.prior, model.problem.z.T, model.start.coef
    forced, optional = prior.forced, ~prior.forced
    terms = (
        None if prior.terms is None else np.unique(prior.terms[optional], return_inverse=True)[1]
    )
    spike = np.zeros(forced.size) if prior.spike_sd is None else prior.spike_sd * optional
    sd = np.sqrt(prior.sd**2 - spike**2)
    slab = replace(prior, sd=sd[optional], forced=forced[optional], terms=terms, spike_sd=None)
    always = forced | (spike > 0)
    own = z[always], np.where(forced, prior.sd, spike)[always], (coef * forced)[always]
    is_narrow = has_rows_to_spare(model.problem) and len(z) <= _MOST_AT_THE_START
    start = coef[optional] if is_narrow else None
    return _Selection(*own, optional=z[optional], slab=slab, slab_start=start, forced=forced)


def _of_adaptive(model: Model[AdaptivePrior]) -> Columns:
    rotation = Rotation(model)
    (p, rank), forced, turned = rotation.axes.shape, rotation.forced_sd.size, rotation.model
    z, coef = (np.roll(each, -forced, axis=0) for each in (turned.problem.z.T, turned.start.coef))
    tau = SharedSd("tau", slice(rank), HALF_CAUCHY, TAU_SCALE, np.log(model.start.tau))
    sd, optional = np.append(np.full(rank, p**-0.5), rotation.forced_sd), ~model.prior.forced
    slab = model.problem.z.T[optional], rotation.prior
    return _Adaptive(z, sd, coef, [tau], rank, *slab, rotation=rotation)


def columns_of(model: Model) -> Columns:
    if isinstance(model.prior, AdaptivePrior):
        return _of_adaptive(model)
    return _of_selection(model) if isinstance(model.prior, SelectionPrior) else _of_ridge(model)
