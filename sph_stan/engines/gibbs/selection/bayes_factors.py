"""Bayes factors for adding or dropping any term, with the included coefficients integrated out.

Given the weights W and the included set A, with prior precisions Q, the submodel holds

    covariance  C = (Z_A' W Z_A + Q_A)^-1          mean  m = C Z_A' W y
    regression  H = C Z_A' W Z                     each column regressed on the included ones
    information t_j = z_j' W (z_j - Z_A H_j)       pull  s_j = z_j' W (y - Z_A m)

Adding j multiplies the marginal likelihood by sqrt(Q_j / d) exp(s_j^2 / 2d), with d = t_j + Q_j.
Changing A updates the submodel by rank one.
"""

from typing import NamedTuple

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, dot, factorise, multiply

_FEW, _CACHED = 32, 2**14  # rows and cells, beyond either of which BLAS is left to multiply


class Submodel(NamedTuple):
    """The included terms, and the quantities that the module's docstring defines.

    Rows beyond the model's size are spare, and cost no memory until they are used.
    """

    members: np.ndarray  # (most,) the term in each slot
    slot: np.ndarray  # (k,) each term's slot, or -1
    covariance: np.ndarray  # (most, most)
    mean: np.ndarray  # (most,)
    regression: np.ndarray  # (most, k)
    information: np.ndarray  # (k,)
    pull: np.ndarray  # (k,)


def new_submodel(members: np.ndarray, terms: int, most: int) -> Submodel:
    """Return a submodel of these `members`, with room for `most`, for `rebuild` to fill."""
    submodel = Submodel(
        np.zeros(most, dtype=np.int64),
        np.full(terms, -1, dtype=np.int64),
        np.empty((most, most)),
        np.empty(most),
        np.empty((most, terms)),
        np.empty(terms),
        np.empty(terms),
    )
    submodel.members[: members.size] = members
    submodel.slot[members] = np.arange(members.size)
    return submodel


@row_kernel
def _moments(submodel: Submodel, z: np.ndarray, weight: np.ndarray, weighted: np.ndarray) -> None:
    """Set each column's information and pull, as if no other column were regressed out."""
    for j in range(len(z)):
        information = pull = 0.0
        for i in range(weight.size):
            information += z[j, i] * z[j, i] * weight[i]
            pull += z[j, i] * weighted[i]
        submodel.information[j], submodel.pull[j] = information, pull


@row_kernel
def _shift(submodel: Submodel, row: np.ndarray, information: float, pull: float) -> None:
    """Add `information` times row^2 to t, and `pull` times `row` to s."""
    for j in range(row.size):
        submodel.information[j] = max(submodel.information[j] + information * row[j] * row[j], 0.0)
        submodel.pull[j] += pull * row[j]


@row_kernel
def _inner_products(few: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return few z'. BLAS would first repack z, which for so few rows doubles the time.

    Twelve sums are kept in registers at once. A tile that overhangs repeats the last row.
    """
    size, terms = len(few), len(z)
    products = np.empty((size, terms))
    if size > _FEW or few.size > _CACHED:
        return np.dot(few, z.T, products)
    for j in range(0, terms, 3):
        k, m = min(j + 1, terms - 1), min(j + 2, terms - 1)
        for a in range(0, size, 4):
            b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
            aj = ak = am = bj = bk = bm = cj = ck = cm = dj = dk = dm = 0.0
            for i in range(z.shape[1]):
                u, v, w = z[j, i], z[k, i], z[m, i]
                aj, ak, am = aj + few[a, i] * u, ak + few[a, i] * v, am + few[a, i] * w
                bj, bk, bm = bj + few[b, i] * u, bk + few[b, i] * v, bm + few[b, i] * w
                cj, ck, cm = cj + few[c, i] * u, ck + few[c, i] * v, cm + few[c, i] * w
                dj, dk, dm = dj + few[d, i] * u, dk + few[d, i] * v, dm + few[d, i] * w
            products[a, j], products[a, k], products[a, m] = aj, ak, am
            products[b, j], products[b, k], products[b, m] = bj, bk, bm
            products[c, j], products[c, k], products[c, m] = cj, ck, cm
            products[d, j], products[d, k], products[d, m] = dj, dk, dm
    return products


@kernel
def rebuild(
    submodel: Submodel,
    size: int,
    z: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
) -> None:
    """Fill the submodel for new weights."""
    members = submodel.members
    weighted = np.empty((size, y.size))
    for a in range(size):
        multiply(z[members[a]], weight, weighted[a])
    residual = y.copy()
    if size == 0:
        multiply(residual, weight, residual)
        _moments(submodel, z, weight, residual)
        return
    cross = _inner_products(weighted, z)
    # Factorising with an identity below gives L and the transpose of its inverse.
    factor = np.zeros((2 * size, size))
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = cross[a, members[b]]
        factor[a, a] += prior_precision[members[a]]
        factor[size + a, a] = 1.0
    factorise(factor, size)
    # Each form of np.dot is compiled apart, so the transpose is a copy and every product has room.
    root, inverse, pulled = factor[size:], factor[:size], np.zeros(size)
    for a in range(size):
        add_multiple(pulled, dot(weighted[a], y), root[a])
        for b in range(size):
            inverse[b, a] = root[a, b]
    half = np.dot(inverse, cross, np.empty(cross.shape))
    np.dot(root, half, submodel.regression[:size])
    covariance = np.dot(root, inverse, np.empty((size, size)))
    for a in range(size):
        submodel.mean[a] = dot(root[a], pulled)
        add_multiple(residual, -submodel.mean[a], z[members[a]])
        for b in range(size):
            submodel.covariance[a, b] = covariance[a, b]
    multiply(residual, weight, residual)
    _moments(submodel, z, weight, residual)
    information = submodel.information
    for a in range(size):
        for j in range(information.size):
            information[j] = max(information[j] - half[a, j] * half[a, j], 0.0)


@kernel
def drop(submodel: Submodel, size: int, a: int, prior_precision: np.ndarray) -> None:
    """Remove the term in slot `a`. The last slot's term takes its place."""
    members, slot, covariance, mean, regression, information, pull = submodel
    term, variance, last = members[a], covariance[a, a], size - 1
    _shift(submodel, regression[a], 1 / variance, mean[a] / variance)
    information[term] = max(1 / variance - prior_precision[term], 0.0)
    pull[term] = mean[a] / variance
    for b in range(size):
        if b != a:
            share = -covariance[b, a] / variance
            add_multiple(regression[b], share, regression[a])
            add_multiple(covariance[b, :size], share, covariance[a])
            mean[b] += share * mean[a]
    members[a], mean[a] = members[last], mean[last]
    slot[members[a]] = a
    slot[term] = -1
    for j in range(slot.size):
        regression[a, j] = regression[last, j]
    for b in range(size):
        covariance[a, b] = covariance[last, b]
    for b in range(size):
        covariance[b, a] = covariance[b, last]


@kernel
def add(
    submodel: Submodel,
    size: int,
    term: int,
    z: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
) -> None:
    """Put `term` into a new last slot."""
    members, slot, covariance, mean, regression, information, pull = submodel
    precision = information[term] + prior_precision[term]
    on_members, novel = np.empty(size), z[term].copy()
    for b in range(size):
        on_members[b] = regression[b, term]
        add_multiple(novel, -on_members[b], z[members[b]])
    for i in range(novel.size):
        novel[i] *= weight[i] / precision
    np.dot(z, novel, regression[size])
    mean[size] = pull[term] / precision
    _shift(submodel, regression[size], -precision, -pull[term])
    for b in range(size):
        add_multiple(regression[b], -on_members[b], regression[size])
        add_multiple(covariance[b, :size], on_members[b] / precision, on_members)
        covariance[b, size] = covariance[size, b] = -on_members[b] / precision
        mean[b] -= on_members[b] * mean[size]
    covariance[size, size] = 1 / precision
    members[size], slot[term] = term, size
