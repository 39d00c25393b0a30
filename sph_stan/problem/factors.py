"""Groupings and wide factors in standardised units, with a first estimate of their effects."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sph_stan import limits
from sph_stan.design.compact import wide_factors
from sph_stan.design.design import Design, Grouping

# A level's effects b have the covariance S, or with a learned share are multivariate Student's t
# with scales of OUTLYING_LEVEL_WIDTH times the first fit's sds. An outlying level then does not
# pull on S.
OUTLYING_LEVEL_WIDTH, OUTLYING_LEVEL_FREEDOM = 10.0, 0.5
LEVEL_SHARE_PRIOR = (0.5, 5.0)
SD_FREEDOM = 3.0  # each sd is half-t, and its scale is the response's spread
_NARROWEST = 1e-12  # a column that varies by less than this share of its size is constant


@dataclass(frozen=True)
class Factor:
    """One grouping or wide factor, with a first estimate of its levels' effects."""

    codes: np.ndarray  # (n,)
    columns: np.ndarray  # (n, d)
    sets: tuple[int, ...]  # by term. Neighbours with one number may be correlated
    to_terms: np.ndarray  # (d, d) from effects on `columns` to those on the user's columns
    fixed: bool  # whether `sd` is a vague prior's, and is not learned
    effects: np.ndarray  # (level, d)
    sd: np.ndarray  # (d,)
    tightness: np.ndarray  # (level,) each level's prior precision over an ordinary one's
    outlier_width: np.ndarray  # (d,) the scales of an outlying level's effects
    # (level,) bool: so far out in the first fit that it is taken to be outlying
    certain: np.ndarray
    outlier: bool = False  # whether levels may be outlying

    @property
    def fitted(self) -> np.ndarray:
        """What the effects add to each row's fitted value."""
        return np.einsum("it,it->i", self.columns, self.effects[self.codes])

    def as_sparse(self) -> sparse.csr_array:
        """Return the columns that the effects multiply, as (n, level * d)."""
        (levels, d), n = self.effects.shape, self.codes.size
        places = (d * self.codes[:, None] + np.arange(d)).ravel()
        return sparse.csr_array(
            (self.columns.ravel(), places, d * np.arange(n + 1)), (n, levels * d)
        )

    @property
    def outlier_variance(self) -> np.ndarray:
        """The rough prior variance (d, level) of each level that looks outlying, and else 0."""
        loose = self.certain | (self.outlier & (self.tightness < 1))
        squares = np.sum((self.effects / self.outlier_width) ** 2, axis=1)
        return np.outer(self.outlier_width**2, loose * (1 + squares))

    @property
    def cells(self) -> np.ndarray:
        """Each row's level of a fixed factor, where 0 is the reference level."""
        return np.where(self.columns[:, 0] > 0, self.codes + 1, 0)

    @property
    def correlation_shapes(self) -> np.ndarray:
        """The shapes (d, d) of the priors on the partial correlations.

        Under LKJ(1), a partial correlation r has the density (1 - r^2)^(shape - 1). The shape is 0
        where there is none to sample.
        """
        sets = np.array(self.sets)
        same = np.tril(sets[:, None] == sets, -1)
        return same * (1 + same.sum(axis=0)) / 2


@dataclass(frozen=True, eq=False)
class Groups:
    """All the groupings and wide factors of a problem, and what they explain of each row."""

    factors: tuple[Factor, ...]
    # (n,) what a problem's response has had taken off, so that it can be treated as ungrouped.
    # It is near the first effects, but leaves residuals as large as the errors.
    explained: np.ndarray
    alone: np.ndarray  # (n,) bool: rows that have a fixed effect to themselves
    precision: np.ndarray  # (n,) of each row in the first fit, and near 0 for an outlier

    rounds = 2  # of judging the rows, as the levels' effects must follow those that are taken back

    @property
    def learned(self) -> bool:
        """Whether any factor has an sd that is learned."""
        return not all(factor.fixed for factor in self.factors)

    def only(self, keep: np.ndarray) -> "Groups":
        factors = (replace(f, codes=f.codes[keep], columns=f.columns[keep]) for f in self.factors)
        return Groups(tuple(factors), self.explained[keep], self.alone[keep], self.precision[keep])

    def allowing_outlying_levels(self) -> "Groups":
        return replace(self, factors=tuple(replace(f, outlier=not f.fixed) for f in self.factors))

    def with_vague_sd(self, sd: float) -> "Groups":
        """Give each fixed factor a prior sd of `sd`, or 100 times its largest effect if more."""

        def vague(factor: Factor) -> Factor:
            return replace(factor, sd=np.full(1, max(sd, 100 * np.abs(factor.effects).max())))

        return replace(self, factors=tuple(vague(f) if f.fixed else f for f in self.factors))


class _NoGroups(Groups):
    """The groups of a problem that has none, which say the same of every row."""

    rounds = 1

    def only(self, keep: np.ndarray) -> Groups:
        return self


NO_GROUPS: Groups = _NoGroups((), np.zeros(()), np.zeros((), dtype=bool), np.zeros(()))


def new_factor(
    codes: np.ndarray, columns: np.ndarray, levels: int, sets: tuple[int, ...], fixed: bool
) -> Factor:
    """Return a factor whose effects are 0, with unit sds and no outlying level."""
    d = len(sets)
    zeros = np.zeros((levels, d))
    first = zeros, np.ones(d), np.ones(levels), np.ones(d), np.zeros(levels, dtype=bool)
    return Factor(codes, columns, sets, np.eye(d), fixed, *first)


def _of_grouping(grouping: Grouping) -> Factor:
    """Return a grouping as a factor with standardised columns.

    The priors assume an intercept within the data. So if a correlated slope's origin lies outside
    them, as with years, it moves to their edge. That leaves the model the same.
    """
    columns, sets = grouping.rows.columns, grouping.sets
    constant = np.ptp(columns, axis=0) <= _NARROWEST * np.abs(columns).max(axis=0)
    to_terms = np.eye(len(sets))
    for term in np.flatnonzero(~constant):
        ones = np.flatnonzero(constant & np.equal(sets, sets[term]))[:1]
        origin = np.clip(0.0, *np.quantile(columns[:, term], [0.05, 0.95]))
        to_terms[ones, term] = -origin / columns[0, ones]
    size = np.abs(columns @ to_terms)
    to_terms /= [np.quantile(values[values > 0], 0.68) for values in size.T]
    factor = new_factor(grouping.rows.codes, columns @ to_terms, len(grouping.levels), sets, False)
    return replace(factor, to_terms=to_terms)


def factors_of(design: Design) -> list[Factor]:
    """Return the groupings, and then the wide factors, whose column is 0 in the reference level."""
    factors = [_of_grouping(grouping) for grouping in design.groupings]
    for places, held in wide_factors(design.x):
        codes, column = np.maximum(held, 0).astype(np.int64), (held >= 0.0)[:, None] * 1.0
        factors.append(new_factor(codes, column, places.stop - places.start, (0,), True))
    return factors


def parent_levels(outer: Factor, inner: Factor) -> np.ndarray | None:
    """Return the outer level of each inner one, or None if `inner` is not nested in `outer`.

    The few inner levels that span several outer ones get -1.
    """
    parents = np.full(len(inner.effects), -1)
    parents[inner.codes] = outer.codes
    parents[inner.codes[parents[inner.codes] != outer.codes]] = -1
    nested = np.mean(parents[inner.codes] >= 0) >= limits.NESTED
    return parents if nested and len(outer.effects) <= len(inner.effects) else None


def level_sums(factor: Factor, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each level's weighted cross-products of the factor's columns with `values`.

    The result is (level, d, column).
    """
    levels, d = factor.effects.shape
    sums = np.empty((levels, d, values.shape[1]))
    for term, column in enumerate(factor.columns.T):
        weighted = weight * column
        for place, value in enumerate(values.T):
            sums[:, term, place] = np.bincount(factor.codes, weighted * value, levels)
    return sums


def level_regressions(factor: Factor, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress z on the factor's columns within each level.

    Return the coefficients (level, d, column) and the residuals.
    """
    ones = np.ones(len(z))
    own = np.linalg.pinv(level_sums(factor, ones, factor.columns)) @ level_sums(factor, ones, z)
    return own, z - sum(factor.columns[:, [t]] * own[factor.codes, t] for t in range(own.shape[1]))
