"""A robust first fit of a grouped regression, by reweighting both the rows and the levels."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.initial.line import FirstFit
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.dependence import INDEPENDENT
from sph_stan.problem.factors import (
    NO_GROUPS,
    OUTLYING_LEVEL_WIDTH,
    Factor,
    Groups,
    factors_of,
    new_factor,
)
from sph_stan.problem.grid import even_ranks
from sph_stan.problem.scale import SMALLEST_SCALE, inlier_weight, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import MAD_TO_SD, Problem
from sph_stan.problem.ties import smoothed

# The first rounds have a convex loss, so that no level is lost before it has been found.
_CONVEX_ROUNDS, _MOST_ROUNDS = 6, 30
_FLAT = 1e-12
_ALONE = 1 - 1e-6


def _medians(factor: Factor, residuals: np.ndarray) -> np.ndarray:
    """Return each level's first effects, as medians. Of two middle rows, that nearer 0 counts."""
    effects = np.zeros_like(factor.effects)
    for term, column in enumerate(factor.columns.T):
        rows = np.flatnonzero(column)
        if np.ptp(column[rows]) == 0:
            codes, values = factor.codes[rows], residuals[rows] / column[rows]
            ordered, counts = values[np.lexsort((values, codes))], np.bincount(codes)
            seen = np.flatnonzero(counts)
            first, counts = (counts.cumsum() - counts)[seen], counts[seen]
            low, high = ordered[first + (counts - 1) // 2], ordered[first + counts // 2]
            effects[seen, term] = np.clip(0.0, low, high)
            break
    return effects


def _as_normal(squares: np.ndarray, freedom: int) -> np.ndarray:
    """Return the normal deviates that are as rare as these chi-squared values."""
    if freedom == 1:
        return np.sqrt(squares)
    return -special.ndtri(special.chdtrc(freedom, squares) / 2)


def _tightness(squares: np.ndarray, deviates: np.ndarray) -> np.ndarray:
    """Return each level's prior precision over an ordinary one's. It is below 1 if outlying."""
    return np.where(deviates < limits.OUTLYING, 1.0, 1 / np.maximum(squares, 1.0))


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median down the first axis. For a few levels, `np.median` is ten times slower."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


class _Fit:
    """A robust fit of the line, the levels' effects and the scale, which is made on creation."""

    def __init__(
        self, problem: Problem, first_fit: FirstFit, factors: list[Factor], far: np.ndarray
    ) -> None:
        used = first_fit.coef != 0 if first_fit.starts else np.ones(first_fit.coef.size, dtype=bool)
        if is_wide(problem.y.size, 2 * int(used.sum())) and used.sum() > 10:
            used = np.arange(used.size) < problem.intercept
        self.z, self.root, self.near = problem.z[:, used], problem.root_weight, ~far
        self.residuals = problem.y - problem.z @ first_fit.coef
        self.factors, self.summing = list(factors), [f.as_sparse().T for f in factors]
        # Far rows count only in a level that has little else.
        self.counted = [~far | (np.bincount(f.codes, far - 0.5) > 0)[f.codes] for f in factors]
        # Coarse factors first, so that an outlying school is not taken for many outlying classes.
        self.order = np.argsort([len(factor.effects) for factor in factors], kind="stable")
        for place in self.order:
            effects = _medians(factors[place], self.residuals)
            # An outlying level starts with a wide prior, or it would tilt a level-wise predictor.
            typical = MAD_TO_SD * np.median(np.abs(effects), axis=0)
            sd = np.where(typical > 0, typical, 1.0)
            squares = np.sum((effects / sd) ** 2, axis=1)
            tightness = _tightness(squares, np.sqrt(squares))
            if factors[place].fixed:
                sd, tightness = 1.0 + np.abs(effects).max(axis=0), factors[place].tightness
            self.factors[place] = replace(
                factors[place], effects=effects, sd=sd, tightness=tightness
            )
            self.residuals = self.residuals - self.factors[place].fitted
        self.hats, self.weight = np.zeros((len(factors), far.size)), np.ones(far.size)
        self.least_sigma = SMALLEST_SCALE
        moved = np.abs(self.residuals * self.root)
        self.sigma = residual_scale(moved[moved > 0]) if moved.any() else SMALLEST_SCALE
        self._settle(0)
        if self._blame_rows():
            self._settle(_CONVEX_ROUNDS + 1)

    @property
    def variance(self) -> np.ndarray:
        """The variance of each residual, in units of the error's; see `line.refine`."""
        hat = self.hats.sum(axis=0)
        hat = np.minimum(hat, np.maximum(self.hats.max(axis=0), 0.9))
        return np.maximum(1 + hat * (1 - 2 * self.weight), 1e-12)

    def _settle(self, first_round: int) -> None:
        """Take rounds until the residuals stop changing."""
        for number in range(first_round, _MOST_ROUNDS):
            before = self.residuals
            self._take_round(number)
            change = np.sqrt(np.mean(((self.residuals - before) * self.root) ** 2))
            if number > _CONVEX_ROUNDS and change < 3e-3 * self.sigma:
                break

    def _take_round(self, number: int) -> None:
        """Update the scale and the rows' weights, and then each factor in turn."""
        variance = self.variance
        size, free = np.abs(self.residuals) * self.root / np.sqrt(variance), variance > 1 - _ALONE
        if number and (free & self.near).any():
            self.sigma = max(residual_scale(size[free & self.near]), self.least_sigma)
        # In small levels, dropping one row lets the rest be fitted exactly, and so on without end.
        if number == _CONVEX_ROUNDS:
            self.least_sigma = 0.5 * self.sigma
        size = np.where(free, size / self.sigma, 0.0)
        convex = 1.5 / np.maximum(size, 1.5)
        self.weight = convex if number < _CONVEX_ROUNDS else inlier_weight(size / 1.25)
        self.weight = self.weight + 1e-9 * convex**2
        for place in self.order:
            self._update(place, number)

    def _blame_rows(self) -> bool:
        """Restart each outlying level that a few outlying rows explain just as simply.

        In a small level, the convex rounds let one outlying row at the end of a slope carry it off.
        Return whether any level was restarted.
        """
        restarted, error = False, self.sigma / self.root
        for place in self.order:
            factor = self.factors[place]
            if factor.fixed or (factor.tightness == 1).all():
                continue
            spread = np.sqrt(error**2 + factor.columns**2 @ factor.sd**2)
            off = np.abs(self.residuals + factor.fitted) > limits.OUTLYING * spread
            blamed, already, rows = (
                np.bincount(factor.codes, counted, len(factor.effects))
                for counted in (off, np.abs(self.residuals) > limits.OUTLYING * error, None)
            )
            few = (blamed > 0) & (blamed <= np.minimum(already + 1, rows / 2))
            if (again := few & (factor.tightness < 1)).any():
                tightness, restarted = np.where(again, 1.0, factor.tightness), True
                self.factors[place] = replace(factor, tightness=tightness)
                self.weight = np.where(again[factor.codes], ~off, self.weight)
                self._update(place, _MOST_ROUNDS)
        return restarted

    def _update(self, place: int, number: int) -> None:
        """Refit the line with one factor's effects, and then that factor's sds if learned."""
        factor, z = self.factors[place], self.z
        (levels, d), k = factor.effects.shape, z.shape[1]
        terms, precision = np.arange(d), (self.root / self.sigma) ** 2
        weight, counted = self.weight * precision, self.counted[place]
        prior = factor.tightness[:, None] / factor.sd**2
        prior = np.full_like(prior, _FLAT / factor.sd**2) if factor.fixed else prior

        def eliminate(weight: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
            """Return by level the information, the cross products and the inverse precision."""
            weighted = weight[:, None] * np.concatenate([factor.columns, values], axis=1)
            sums = (self.summing[place] @ weighted).reshape(levels, d, -1)
            total, cross = sums[..., :d], sums[..., d:]
            cross[..., -1] -= prior * factor.effects
            diagonal = total[:, terms, terms]
            total[:, terms, terms] = diagonal + (prior + _FLAT * diagonal)
            return diagonal, cross, 1 / total if d == 1 else np.linalg.inv(total)

        if k:
            both, near = np.column_stack([z, self.residuals]), weight * (self.near + _FLAT)
            _, cross, inverse = eliminate(near, both)
            gram = weighted_gram(both, near)
            damping = np.diag(1e-9 * gram.diagonal()[:k] + _FLAT)
            gram -= cross.reshape(-1, k + 1).T @ (inverse @ cross).reshape(-1, k + 1)
            np.fill_diagonal(gram, np.abs(gram.diagonal()))  # which rounding can take below 0
            self.residuals = self.residuals - z @ solve(gram[:k, :k] + damping, gram[:k, k])

        information, cross, inverse = eliminate(weight * (counted + _FLAT), self.residuals[:, None])
        step, columns, codes = (inverse @ cross)[..., 0], factor.columns.T, factor.codes
        self.residuals = self.residuals - sum(columns[t] * step[:, t][codes] for t in range(d))
        pairs = product(range(d), repeat=2)
        leverage = sum(columns[t] * inverse[:, t, s][codes] * columns[s] for t, s in pairs)
        self.hats[place], effects = leverage * counted * precision, factor.effects + step
        if factor.fixed:
            self.factors[place] = replace(factor, effects=effects)
            return
        least = limits.LEAST_GROUP_SD / np.sqrt(_median(information) + self.sigma**-2)
        shrinkage = inverse[:, terms, terms] * prior
        self.factors[place] = self._learn_sd(factor, effects, shrinkage, least, number)

    def _learn_sd(
        self,
        factor: Factor,
        effects: np.ndarray,
        shrinkage: np.ndarray,
        least: np.ndarray,
        number: int,
    ) -> Factor:
        """Update the sds by MacKay's rule, on the levels whose new `effects` are not far out."""
        sd, kept = factor.sd, np.maximum(1 - shrinkage, 1e-6)
        if number == 0:
            sd = MAD_TO_SD * np.median(np.abs(effects), axis=0) + least
        # An estimate without shrinkage is effects / kept, and this is its sampling variance.
        noise = shrinkage / kept * factor.sd**2 / factor.tightness[:, None]
        squares = ((effects / kept) ** 2 / (sd**2 + noise)).sum(axis=1)
        deviates = _as_normal(squares, sd.size)
        ordinary, tightness = inlier_weight(deviates), _tightness(squares, deviates)
        if number and ordinary.any():
            # Cutting the tails takes about a tenth off a normal's variance.
            sd = np.maximum(np.sqrt(ordinary @ effects**2 / (0.9 * ordinary @ kept)), least)
        width = OUTLYING_LEVEL_WIDTH * np.hypot(sd, least / limits.LEAST_GROUP_SD)
        return replace(factor, effects=effects, sd=sd, tightness=tightness, outlier_width=width)


def _with_every_level(factor: Factor) -> Factor:
    """Recode a wide factor so that its reference level is like the others, and comes first."""
    if not factor.fixed or factor.columns.all():
        return factor
    return new_factor(
        factor.cells, np.ones_like(factor.columns), len(factor.effects) + 1, (0,), True
    )


def _as_coded(given: Factor, fitted: Factor) -> Factor:
    """Return the `fitted` factor in the coding of the `given` one, undoing `_with_every_level`."""
    if len(given.effects) == len(fitted.effects):
        return fitted
    return replace(given, effects=fitted.effects[1:] - fitted.effects[0], sd=2 * fitted.sd)


def first_groups(
    design: Design,
    problem: Problem,
    far: np.ndarray,
    find_step: Callable[[], float],
    fit_line: Callable[[Problem], FirstFit],
) -> Groups:
    """Return a robust first fit of the levels' effects.

    `problem` lacks the wide factors, and `find_step` gives that of the response's grid, or 0.
    """
    given = factors_of(design)
    if not given:
        return NO_GROUPS
    # The levels' first effects take no account of time.
    problem, step = replace(problem, dependence=INDEPENDENT), find_step()
    first_fit, factors = FirstFit(np.empty(0), 1.0, np.empty(0)), [*map(_with_every_level, given)]
    if problem.z.shape[1]:
        first_fit = fit_line(smoothed(problem, step).only(~far))
    fit = _Fit(smoothed(problem, step), first_fit, factors, far)
    if step and fit.sigma < step / 2:
        # So little noise may be none at all, and then the smoothing would hide a perfect fit.
        exact = _Fit(problem, first_fit, factors, far)
        if np.mean(np.abs(exact.residuals) < 1e3 * SMALLEST_SCALE) > limits.EXACT_SHARE:
            fit, step = exact, 0.0
    fit.residuals = fit.residuals - (smoothed(problem, step).y - problem.y)

    found = list(map(_as_coded, given, fit.factors))
    alone = np.zeros(far.size, dtype=bool)
    for factor in found:
        if factor.fixed:
            cells = factor.cells
            alone |= np.bincount(cells)[cells] == 1
    # A row with no residual of its own gets a typical one, which leaves the scale as it is.
    blank = alone | (fit.variance < 1 - _ALONE)
    errors = fit.residuals / np.sqrt(np.minimum(fit.variance, 1.0))
    errors[blank] = special.ndtri(even_ranks(blank.sum())) * fit.sigma / fit.root[blank]
    explained = sum(factor.fitted for factor in found) + fit.residuals - errors
    return Groups(tuple(found), explained, alone, fit.weight * (fit.root / fit.sigma) ** 2)
