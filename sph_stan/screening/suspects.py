"""A first fit that follows the majority of the rows, and its case diagnostics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.initial import FirstFit, Fitter
from sph_stan.numerics import basis
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.dependence import INDEPENDENT, Dependence
from sph_stan.problem.factors import Factor
from sph_stan.problem.mixed_model import MixedModel
from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten

_ALONE = 1 - 1e-6  # a row with this hat value has a coefficient to itself


@dataclass(frozen=True)
class CaseDiagnostics:
    """How each row of the problem stands against a first fit.

    Under autoregression the residuals are innovations.
    """

    first_fit: FirstFit
    z: np.ndarray  # the first fit's columns, whitened; none if they are too many to fit again
    residuals: np.ndarray  # whitened, in the first fit's scales
    size: np.ndarray  # the same, absolute and studentised
    checked: np.ndarray  # bool: whether any other row could contradict this one
    spikes: np.ndarray  # bool: large errors of a series that the next rows do not carry on
    dependence: Dependence = INDEPENDENT  # by which they were filtered, with the spikes as gaps

    def still_far(self, far: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Return those of the rows that are far out in `variables` that have leverage."""
        return far

    def placed(self, problem: Problem) -> np.ndarray:
        """Return the columns that say where each row lies among the predictors."""
        return problem.z[:, self.columns]

    @property
    def columns(self) -> np.ndarray:
        """A mask of the terms that are in `z`."""
        return _first_fit_columns(self.first_fit) & bool(self.z.shape[1])

    def p_values(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows' two-sided p-values under normal errors."""
        return 2 * special.ndtr(-self.size[rows])

    def among_all_terms(self, values: np.ndarray) -> np.ndarray:
        """Expand a value for each column of `z` to one for each term, with 0 for the others."""
        spread = np.zeros(self.first_fit.coef.size)
        spread[self.columns] = values[: self.z.shape[1]]
        return spread


def leaves_enough(problem: Problem, out: np.ndarray) -> bool:
    """Return whether enough rows remain for a first fit without those that are `out`."""
    left = int(np.sum(~out[problem.rows]))
    m, k = problem.rows.size, problem.z.shape[1]
    fewest = max(problem.dependence.order + 3, limits.FEWEST_LEFT * m)
    return left >= fewest and (is_wide(m, k) or not is_wide(left, k))


def _first_fit_columns(first_fit: FirstFit) -> np.ndarray:
    return first_fit.coef != 0 if first_fit.starts else np.ones(first_fit.coef.size, dtype=bool)


def suspect_levels(factor: Factor) -> np.ndarray:
    """Mark the levels that look outlying, unless the factor is fixed or half its levels do."""
    suspects = factor.tightness < 1
    return suspects & (not factor.fixed and 2 * suspects.sum() < np.unique(factor.codes).size)


def mixed_model(problem: Problem, diagnostics: CaseDiagnostics, used: np.ndarray) -> MixedModel:
    """Return the mixed model on the first fit's columns, or on its residuals if it has too many."""
    y, factors = problem.y + problem.groups.explained, problem.groups.factors
    y = y if diagnostics.z.size else y - problem.z @ diagnostics.first_fit.coef
    return MixedModel(problem.z[:, diagnostics.columns], y, problem.root_weight, factors, used)


def diagnose_cases(problem: Problem, left_out: np.ndarray, fitter: Fitter) -> CaseDiagnostics:
    """Make a first fit without the rows `left_out`, and return the diagnostics of every row."""
    return studentised(problem, first_line(problem, left_out, fitter), ~left_out)[0]


def first_line(problem: Problem, left_out: np.ndarray, fitter: Fitter) -> FirstFit:
    """Fit a line of high breakdown without some rows, and number its rows as the problem does."""
    first_fit = fitter.line(problem.only(~left_out), robust=True)
    if first_fit.optimism is None:
        return first_fit
    optimism = np.zeros(left_out.size)
    optimism[~left_out] = first_fit.optimism
    return replace(first_fit, optimism=optimism)


def studentised(
    problem: Problem, first_fit: FirstFit, used: np.ndarray
) -> tuple[CaseDiagnostics, np.ndarray]:
    """Return the case diagnostics and the line's variance, by modelled row.

    `used` marks the rows that the first fit was fitted to.
    """
    r = whiten(problem, problem.y - problem.z @ first_fit.coef, first_fit.partial) / first_fit.sigma
    z = problem.z[:, _first_fit_columns(first_fit)] if first_fit.starts else problem.z
    z, nobody = whiten(problem, z, first_fit.partial), np.zeros(r.size, dtype=bool)
    if first_fit.optimism is not None:
        r = r + first_fit.optimism[problem.rows] / first_fit.sigma
        return CaseDiagnostics(first_fit, z[:, :0], r, np.abs(r), ~nobody, nobody), np.ones(r.size)
    if is_wide(np.count_nonzero(used), z.shape[1]):
        # Nothing checks such a fit but its own residuals, which the shrinkage has made too small.
        spread = max(
            residual_scale(whiten(problem, problem.y, first_fit.partial)) / first_fit.sigma, 1.0
        )
        r = np.where(used, r, r / spread)
        return CaseDiagnostics(first_fit, z[:, :0], r, np.abs(r), ~nobody, nobody), np.ones(r.size)
    weight = used * inlier_weight(np.abs(r))
    # Where the fitted rows say nothing, the line's variance is vast, and a row is not contradicted.
    gram = weighted_gram(z, weight + 1e-12 * used) + 1e-12 * np.eye(z.shape[1])
    line_variance = np.abs(row_forms(z, solve(gram, np.eye(len(gram)))))
    # Nor may such rows contradict one another unseen.
    variance = np.where(used & (weight == 0), 1, 1 + line_variance * (1 - 2 * weight)).clip(1e-6)
    alone = nobody
    if (line_variance > _ALONE).any():
        alone = basis.hat_values(z / np.maximum(np.abs(z).max(axis=1, keepdims=True), 1)) > _ALONE
    size = ~alone * np.abs(r) / np.sqrt(variance)
    return CaseDiagnostics(first_fit, z, r, size, ~alone, nobody), line_variance
