"""The fit that gives the model its scale, redone until it allows for a grid and a scale formula."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.design.design import Design
from sph_stan.design.smooths import bends_among
from sph_stan.initial.line import FirstFit
from sph_stan.initial.spread import first_gamma, penalty_factors
from sph_stan.numerics.convex import solve
from sph_stan.problem import ties
from sph_stan.problem.decisions import Decision
from sph_stan.problem.grid import Grid
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.problem.size import is_wide
from sph_stan.problem.spread import ScaleTerms, Spread
from sph_stan.problem.standardise import Problem, Units
from sph_stan.problem.whitening import whiten

_SPREAD_ROUNDS = 2


def _widened(problem: Problem, first_fit: FirstFit, step: float, trusted: np.ndarray) -> FirstFit:
    """Return the fit with a scale that suits a response on a grid.

    If most rows are `trusted`, as for a rating, that is their least squares scale. Otherwise it is
    at least half a step.
    """
    rows = trusted[problem.rows]
    used = first_fit.coef != 0 if first_fit.starts else np.ones(first_fit.coef.size, dtype=bool)
    z = whiten(problem, problem.z[:, used], first_fit.partial)[rows]
    sigma = max(first_fit.sigma, step / 2)
    if rows.mean() > 0.5 and not is_wide(*z.shape):
        r = whiten(problem, problem.y - problem.z @ first_fit.coef, first_fit.partial)[rows]
        r = r - z @ solve(z.T @ z + 1e-9 * np.eye(z.shape[1]), r @ z)
        freedom = max(len(z) - z.shape[1], 4)
        sigma = float(max(np.sqrt(r @ r / (freedom - 2)), step / np.sqrt(len(z))))
    return replace(first_fit, sigma=sigma, exact_rows=0)


def _is_exact_relation(problem: Problem, first_fit: FirstFit) -> bool:
    """Return whether the response is a function of the predictors, and so lies on their grid."""
    r = whiten(problem, problem.y - problem.z @ first_fit.coef, first_fit.partial)
    held = problem.y[problem.rows][np.abs(r) < 1e3 * SMALLEST_SCALE]
    return held.size >= limits.EXACT_SHARE * problem.rows.size and np.unique(held).size > 2


class ScaledFit:
    """The first fit that gives the model its scale, allowing for a grid and a scale formula.

    `problem` has the rows of `design` that are `kept`, and its `outlying` ones do not count. With
    `must_be_coarse`, a grid is heeded only if its step is large beside the errors.
    """

    def __init__(
        self,
        problem: Problem,
        units: Units,
        fit_line: Callable[[Problem], FirstFit],
        grid: Grid | None,
        design: Design,
        must_be_coarse: bool,
        kept: np.ndarray | slice = slice(None),
        outlying: np.ndarray | None = None,
    ) -> None:
        self.problem, self.units, self._fit_line = problem, units, fit_line
        self.trusted = np.zeros(problem.y.size, dtype=bool)
        self.outlying = self.trusted.copy() if outlying is None else outlying
        self.spread: Spread | None = None
        self.grid, self.step = None, 0.0
        self.decisions: tuple[Decision, ...] = ()
        self._fit()
        if grid and must_be_coarse:
            self.decisions = (self._resolution(grid),)
        if grid and not any(decision.outcome == "none" for decision in self.decisions):
            self.grid, self.step = grid, grid.step / units.y_spread
            self._fit()
        if (scale_x := design.scale_x) is not None:
            terms, columns, smooths = (
                ScaleTerms.of(scale_x),
                design.scale_columns,
                design.scale_smooths,
            )
            unit = np.where(bends_among(columns, smooths), 1.0, terms.sd)
            blocks = [smooth.bend_places(columns) for smooth in smooths]
            self._fit_spread(terms.centred(scale_x[kept][problem.rows]) / unit, unit, blocks)

    def _resolution(self, grid: Grid) -> Decision:
        """Decide whether the response's grid is coarse enough to heed."""
        size = grid.step / (self.first_fit.sigma * self.units.y_spread)
        exact = _is_exact_relation(self.problem.without_errors(self.outlying), self.first_fit)
        outcome = f"a step of {grid.step:g}" if size > grid.finest_heeded and not exact else "none"
        return Decision("resolution", outcome, size, grid.finest_heeded)

    def _errors(self, problem: Problem) -> np.ndarray:
        """Return the absolute innovations of the rows that are not outlying."""
        errors = whiten(
            problem, problem.y - problem.z @ self.first_fit.coef, self.first_fit.partial
        )
        return np.abs(errors[~self.outlying[problem.rows]])

    def _fit(self) -> None:
        problem = self.problem
        self.first_fit = self._fit_line(
            ties.smoothed(problem, self.step).without_errors(self.outlying)
        )
        if self.grid:
            steps = (problem.y - problem.z @ self.first_fit.coef) / self.step
            self.trusted = (
                self.grid.trusted(steps, self.first_fit.sigma / self.step) & ~self.outlying
            )
            self.first_fit = _widened(problem, self.first_fit, self.step, self.trusted)

    def _fit_spread(self, terms: np.ndarray, unit: np.ndarray, blocks: list[np.ndarray]) -> None:
        """Alternate between the scale formula's coefficients and the line that they weight."""
        given = self.problem
        for _ in range(_SPREAD_ROUNDS):
            size = self._errors(ties.smoothed(given, self.step))
            rounding = min((self.step / self.first_fit.sigma) ** 2 / 12, 1 / 3)
            seen = terms[~self.outlying[given.rows]]
            factors = penalty_factors(seen, size, blocks)
            gamma = first_gamma(seen * factors, size)
            self.spread = Spread(terms * factors, gamma, rounding, unit / factors)
            self.problem = replace(given, root_weight=given.root_weight / self.spread.factor)
            self._fit()

    def widen_to_inliers(self) -> None:
        """Raise the scale to the inliers' mean absolute residual, if it is below that.

        No SPH law has a mean absolute error above its scale, so a smaller one cannot fit.
        """
        ratio = float(self._errors(self.problem).mean() / self.first_fit.sigma)
        outcome = "the mean absolute residual" if ratio > 1 else "a robust estimate"
        self.decisions += (Decision("scale", outcome, ratio, 1.0),)
        self.first_fit = replace(self.first_fit, sigma=max(ratio, 1.0) * self.first_fit.sigma)

    @property
    def corner_floor(self) -> float:
        """The floor of alpha sigma. For a rating, it keeps the loss quadratic over the range."""
        if self.trusted.any():
            y = self.problem.y + self.problem.groups.explained
            return max(self.step, limits.QUADRATIC * float(np.ptp(y[self.trusted])))
        return self.step
