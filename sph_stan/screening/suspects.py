"""A first fit that follows the bulk of the rows, and the rows that it leaves in doubt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.initial import Fitter, Pilot
from sph_stan.numerics import basis
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.numerics.stationary import Serial
from sph_stan.problem.factors import Factor
from sph_stan.problem.mixed_model import MixedModel
from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten

_ALONE = 1 - 1e-6  # a row with this hat value has a coefficient to itself


@dataclass(frozen=True)
class Doubts:
    """By row of the problem. Under autoregression the residuals are innovations."""

    pilot: Pilot
    z: np.ndarray  # the pilot's columns, whitened; none if they are too many to fit again
    residuals: np.ndarray  # whitened, in the pilot's scales
    size: np.ndarray  # the same, absolute and studentised
    checked: np.ndarray  # bool: whether any other row could contradict this one
    spikes: np.ndarray  # bool: large errors of a series that the next rows do not carry on
    serial: Serial | None = None  # by which they were filtered, with the spikes as gaps

    @property
    def columns(self) -> np.ndarray:
        """By term, whether it is in `z`."""
        return _pilot_columns(self.pilot) & bool(self.z.shape[1])

    def p_values(self, rows: np.ndarray) -> np.ndarray:
        """Were the errors normal."""
        return 2 * special.ndtr(-self.size[rows])

    def among_all_terms(self, values: np.ndarray) -> np.ndarray:
        """From a value for each column of `z`. The others get 0."""
        spread = np.zeros(self.pilot.coef.size)
        spread[self.columns] = values[: self.z.shape[1]]
        return spread


def leaves_enough(problem: Problem, out: np.ndarray) -> bool:
    left = int(np.sum(~out[problem.rows]))
    m, k = problem.rows.size, problem.z.shape[1]
    return left >= max(problem.ar + 3, limits.FEWEST_LEFT * m) and (
        is_wide(m, k) or not is_wide(left, k)
    )


def _pilot_columns(pilot: Pilot) -> np.ndarray:
    return pilot.coef != 0 if pilot.starts else np.ones(pilot.coef.size, dtype=bool)


def suspect_levels(factor: Factor) -> np.ndarray:
    suspects = factor.tightness < 1
    return suspects & (not factor.fixed and 2 * suspects.sum() < np.unique(factor.codes).size)


def mixed_model(problem: Problem, doubts: Doubts, used: np.ndarray) -> MixedModel:
    """Of the pilot's columns, or else of what the pilot leaves."""
    assert problem.groups is not None
    y, factors = problem.y + problem.groups.explained, problem.groups.factors
    y = y if doubts.z.size else y - problem.z @ doubts.pilot.coef
    return MixedModel(problem.z[:, doubts.columns], y, problem.root_weight, factors, used)


def find_doubts(problem: Problem, left_out: np.ndarray, fitter: Fitter) -> Doubts:
    """The first fit does without the rows `left_out`."""
    return studentised(problem, first_line(problem, left_out, fitter), ~left_out)[0]


def first_line(problem: Problem, left_out: np.ndarray, fitter: Fitter) -> Pilot:
    """Fit a line of high breakdown without some rows, and number its rows as the problem does."""
    pilot = fitter.line(problem.only(~left_out), robust=True)
    if pilot.optimism is None:
        return pilot
    optimism = np.zeros(left_out.size)
    optimism[~left_out] = pilot.optimism
    return replace(pilot, optimism=optimism)


def studentised(problem: Problem, pilot: Pilot, used: np.ndarray) -> tuple[Doubts, np.ndarray]:
    """By modelled row, with the line's variance. The pilot was fitted to those `used`."""
    r = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial) / pilot.sigma
    z = problem.z[:, _pilot_columns(pilot)] if pilot.starts else problem.z
    z, nobody = whiten(problem, z, pilot.partial), np.zeros(r.size, dtype=bool)
    if pilot.optimism is not None:
        r = r + pilot.optimism[problem.rows] / pilot.sigma
        return Doubts(pilot, z[:, :0], r, np.abs(r), ~nobody, nobody), np.ones(r.size)
    if is_wide(np.count_nonzero(used), z.shape[1]):
        # Nothing checks such a fit but its own residuals, which the shrinkage has made too small.
        spread = max(residual_scale(whiten(problem, problem.y, pilot.partial)) / pilot.sigma, 1.0)
        r = np.where(used, r, r / spread)
        return Doubts(pilot, z[:, :0], r, np.abs(r), ~nobody, nobody), np.ones(r.size)
    weight = used * inlier_weight(np.abs(r))
    # Where the fitted rows say nothing, the line's variance is vast, and a row is not contradicted.
    gram = weighted_gram(z, weight + 1e-12 * used) + 1e-12 * np.eye(z.shape[1])
    reach = np.abs(row_forms(z, solve(gram, np.eye(len(gram)))))
    # Nor may such rows contradict one another unseen.
    variance = np.where(used & (weight == 0), 1, 1 + reach * (1 - 2 * weight)).clip(1e-6)
    alone = nobody
    if (reach > _ALONE).any():
        alone = basis.hat_values(z / np.maximum(np.abs(z).max(axis=1, keepdims=True), 1)) > _ALONE
    return Doubts(pilot, z, r, ~alone * np.abs(r) / np.sqrt(variance), ~alone, nobody), reach
