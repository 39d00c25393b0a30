"""Coordinates in which a prior on a whole term does not depend on how the term is coded.

A term's columns are replaced by orthonormal ones that span what it adds to the constant and to the
terms that it contains. Another coding only rotates those, which a round normal prior cannot see.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sph_stan.design.design import Design
from sph_stan.design.nesting import containing_terms
from sph_stan.errors import InputError
from sph_stan.initial import Fitter
from sph_stan.model.priors.base import Setting
from sph_stan.model.priors.recoding import RecodedUnits
from sph_stan.problem.size import has_rows_to_spare
from sph_stan.problem.standardise import Units

_UNSEEN = 1e-9  # the root mean square below which a direction, as of an empty cell, is rounding


def term_numbers(design: Design) -> np.ndarray:
    """Return the number of each coefficient's term. A term's columns are neighbours."""
    numbers, first = np.zeros(len(design.terms), dtype=np.int64), int(design.intercept)
    for number, places in enumerate(design.columns_by_term().values(), first):
        numbers[first:][places] = number
    return numbers


def require_whole_terms(design: Design, values: np.ndarray, what: str) -> None:
    """Refuse `values`, one for each column, if they differ within a term."""
    for term, places in design.columns_by_term().items():
        if np.unique(values[places]).size > 1:
            raise InputError(
                f"{what} treats the columns of {term!r} differently, but by='term' takes them "
                f"together. Name {term!r} itself."
            )


def _constant(design: Design, units: Units) -> tuple[str | None, np.ndarray | None]:
    """Return any term that stands in for an intercept, and the coefficients that make a constant.

    They give a column of ones, and are None if no term can.
    """
    ones = np.zeros(len(design.terms))
    if design.intercept:
        ones[0] = 1.0
        return None, ones
    for term, places in design.columns_by_term().items():
        if len(places) > 1 and np.allclose(design.x[:, places].sum(axis=1), 1.0, rtol=1e-12):
            ones[places] = units.x_spread[places]
            return term, ones
    return None, None


def _basis(design: Design, units: Units, z: np.ndarray) -> sparse.csr_array | None:
    """Return the matrix that recodes the columns, or None if every term is one plain column."""
    k, first = z.shape[1], int(design.intercept)
    places = {term: np.add(own, first) for term, own in design.columns_by_term().items()}
    within: dict[str, list[int]] = {term: [] for term in places}
    for term, containers in containing_terms(design).items():
        for container in containers:
            within[container] += places[term].tolist()
    holder, ones = _constant(design, units)
    recoded = [term for term, own in places.items() if own.size > 1 or within[term] or holder]
    # The bends of a smooth are in the coordinates of its penalty.
    recoded = [term for term in recoded if all(term != smooth.name for smooth in design.smooths)]
    if not recoded:
        return None
    basis = sparse.lil_array(sparse.eye_array(k))
    for term in recoded:
        own, level = places[term], ones if term != holder else None
        used = np.union1d(within[term], np.flatnonzero(level) if level is not None else [])
        used = used.astype(int)
        base = (used[:, None] == np.array(within[term], dtype=int)).astype(float)
        base = base if level is None else np.column_stack([base, level[used]])
        shared = base @ np.linalg.lstsq(z[:, used] @ base, z[:, own], rcond=1e-11)[0]
        new = (z[:, own] - z[:, used] @ shared) / np.sqrt(len(z))
        _, sizes, turn = np.linalg.svd(new, full_matrices=own.size > len(z))
        sizes = np.pad(sizes, (0, own.size - sizes.size))
        to_columns = turn.T / np.where(sizes > _UNSEEN, sizes, 1.0)
        basis[np.ix_(own, own)] = to_columns
        basis[np.ix_(used, own)] = -shared @ to_columns
    return sparse.csr_array(basis)


def recoded(setting: Setting) -> Setting | None:
    """Return the same regression on the recoded columns, or None if no term needs recoding."""
    problem, first_fit = setting.problem, setting.first_fit
    basis = _basis(setting.design, setting.units, problem.z)
    if basis is None:
        return None

    def in_new_columns(coef: np.ndarray) -> np.ndarray:
        new = spsolve(sparse.csc_array(basis), coef)
        return np.where(np.abs(new) > 1e-12, new, 0.0)

    starts = tuple(map(in_new_columns, first_fit.starts))
    return replace(
        setting,
        problem=replace(problem, z=np.asfortranarray(problem.z @ basis)),
        units=RecodedUnits(**vars(setting.units), basis=basis),
        first_fit=replace(first_fit, coef=in_new_columns(first_fit.coef), starts=starts),
    )


def term_sizes(setting: Setting, numbers: np.ndarray) -> np.ndarray:
    """Return for each coefficient the size of its whole term in a first fit.

    The first fit has dropped single columns, which depends on their coding, so it is a last resort.
    """
    problem = setting.problem
    coef = Fitter().line(problem).coef if has_rows_to_spare(problem) else setting.first_fit.coef
    return np.sqrt(np.bincount(numbers, coef**2))[numbers]


def user_size(units: Units, numbers: np.ndarray) -> np.ndarray:
    """Return for each slope what an sd of 1 on it is in the user's units.

    That is an sd of the slope itself, or for a term of several columns the root mean square of
    what the term adds to the line.
    """
    if not isinstance(units, RecodedUnits):
        return units.slope
    first = int(units.intercept)
    width = np.bincount(numbers)[numbers][first:]
    alone = units.slope * np.abs(units.basis.diagonal()[first:])
    return np.where(width > 1, units.y_spread * np.sqrt(width), alone)
