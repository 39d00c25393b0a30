"""A robust, penalised first fit of the smooths, after which rows are screened as about a line."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from sph_stan import limits
from sph_stan.design.categories import categories, two_valued
from sph_stan.design.design import Design
from sph_stan.design.smooths import in_smooths
from sph_stan.initial.groups import first_groups
from sph_stan.initial.line import FirstFit
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.grid import grid_step
from sph_stan.problem.leverage import far_rows, within_levels
from sph_stan.problem.scale import SMALLEST_SCALE, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem, standardise

_CONVEX_ROUNDS, _MOST_ROUNDS, _SETTLED = 6, 40, 0.005  # the last is in scales
_CORNER, _OUTLYING_SHARE = 1.5, 0.05  # the first is in scales
_ROUGH, _TRACE = 100.0, 1e-9  # the sd from which the bends start, in spreads of the response
_STRAIGHTEST = 0.1  # the least sd of the bends, in standard errors of a mean


@dataclass(frozen=True)
class FirstBends:
    """The bends of a first fit, in the user's units."""

    coef: np.ndarray  # by bend
    sds: np.ndarray  # by smooth
    curve: np.ndarray  # by row, their sum
    # The same, and what then leaves a residual as large as if they had been known.
    offset: np.ndarray


def _variances(z: np.ndarray, inverse: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return each residual's variance over its error's; see `line.refine`."""
    return np.maximum(1 + np.abs(row_forms(z, inverse)) * (1 - 2 * weight), 1e-4)


class _Fit:
    """A penalised fit, made on creation. The sd of each block follows MacKay's update.

    `block` is -1 for a column that is not penalised. `least` is the least scale. A `rough` start
    fits a peak before it could pass for outliers. A straight one finds an outlier at an end of the
    data before the curve could bend to it.
    """

    def __init__(
        self,
        z: np.ndarray,
        y: np.ndarray,
        block: np.ndarray,
        near: np.ndarray,
        least: float,
        robust: bool,
        rough: bool,
    ) -> None:
        self.z, self.y, self.block, self.near = z, y, block, near
        self.weight = (near + _TRACE) / (1 + robust * (y / 5) ** 2)
        self.sds = np.full(block.max() + 1, _ROUGH if rough else _STRAIGHTEST / np.sqrt(y.size))
        self.sigma, before = 1.0, np.zeros(y.size)
        for number in range(_MOST_ROUNDS):
            seen = self._solve()[near][:: near.sum() // 20_000 + 1]
            sigma = max(residual_scale(seen) if robust else float(np.mean(seen**2) ** 0.5), least)
            change, before = np.average(np.abs(self.r - before), weights=self.weight), self.r
            if number == _MOST_ROUNDS - 1 or (
                number > _CONVEX_ROUNDS and change < _SETTLED * sigma
            ):
                break
            self.sigma = sigma
            self._update_sds()
            # Studentised, an outlier at an end would shrink as the curve grew rougher to meet it.
            size = np.abs(self.r) / sigma
            if robust:
                self.weight = (near + _TRACE) * _CORNER / np.maximum(size, _CORNER)
            if robust and (number >= _CONVEX_ROUNDS or not rough):
                self.weight *= limits.OUTLYING / np.maximum(size, limits.OUTLYING)

    def _solve(self) -> np.ndarray:
        """Fit the coefficients, and return the size of each studentised residual."""
        self.ridge = np.where(self.block >= 0, (self.sigma / self.sds[self.block]) ** 2, _TRACE)
        self.gram = weighted_gram(self.z, self.weight)
        self.inverse = solve(self.gram + np.diag(self.ridge), np.eye(self.block.size))
        self.coef = self.inverse @ ((self.weight * self.y) @ self.z)
        self.r, self.variances = (
            self.y - self.z @ self.coef,
            _variances(self.z, self.inverse, self.weight),
        )
        return np.abs(self.r) / np.sqrt(self.variances)

    def _update_sds(self) -> None:
        bends, own = self.block >= 0, self.block[self.block >= 0]
        used = np.bincount(own, (1 - self.inverse.diagonal() * self.ridge)[bends])
        sds = np.sqrt(np.bincount(own, self.coef[bends] ** 2) / np.maximum(used, 1e-9))
        self.sds = np.maximum(sds, _STRAIGHTEST * self.sigma / np.sqrt(self.y.size))

    @property
    def evidence(self) -> float:
        """The log marginal likelihood by Laplace, if a few responses may lie anywhere."""
        r, bends = np.clip(self.r[self.near], -1e50, 1e50), self.block >= 0
        inlier = np.log(1 - _OUTLYING_SHARE) + stats.norm.logpdf(r, scale=self.sigma)
        fit = np.logaddexp(inlier, np.log(_OUTLYING_SHARE) + stats.cauchy.logpdf(r)).sum()
        sds = self.sds[self.block[bends]]
        volume = np.linalg.slogdet((self.gram + np.diag(self.ridge)) / self.sigma**2)[1] / 2
        return float(fit + stats.norm.logpdf(self.coef[bends], scale=sds).sum() - volume)

    def shortfall(self) -> np.ndarray:
        """Return what each residual has beyond its size about a line, were the bends known."""
        plain = self.block < 0
        identity = np.eye(int(plain.sum()))
        of_line = solve(self.gram[np.ix_(plain, plain)] + _TRACE * identity, identity)
        return self.r * (
            1 - np.sqrt(_variances(self.z[:, plain], of_line, self.weight) / self.variances)
        )


def _far_in_other_variables(design: Design) -> np.ndarray:
    """Mark the rows that are far out in a variable that has no smooth to follow them."""
    others = design.measured[:, ~design.smoothed & ~two_valued(design.measured)]
    return far_rows(within_levels(others, categories(design)), not design.held)[0]


def first_bends(
    design: Design,
    narrow: Design,
    valid: np.ndarray,
    robust: bool,
    fit_line: Callable[[Problem], FirstFit],
) -> FirstBends:
    """Fit the smooths to the `valid` rows. `narrow` is the design as the first fit sees it."""
    bends, first = narrow.bends, int(narrow.intercept)
    every_row = narrow.x[:, bends]
    if not valid.all():
        design, narrow = design.subset(valid), narrow.subset(valid)
    far = _far_in_other_variables(narrow) if robust else np.zeros(narrow.y.size, dtype=bool)
    problem, units = standardise(narrow, near=~far)
    step = grid_step(design.y) / units.y_spread
    # A study's own effect would leave it no residual.
    grouped = replace(design, groupings=()) if design.known_se else design
    problem = problem.within(first_groups(grouped, problem, far, lambda: step, fit_line))

    block = np.full(problem.z.shape[1], -1)
    for number, smooth in enumerate(narrow.smooths):
        block[first + smooth.bend_places(narrow.columns)] = number
    y, used = problem.y, np.ones(block.size, dtype=bool)
    if is_wide(y.size, int(np.sum(block < 0))):
        used[first:] = in_smooths(narrow.columns, narrow.smooths)
        y = y - problem.z[:, ~used] @ fit_line(problem).coef[~used]
    root, unit = (
        problem.root_weight,
        np.append(np.ones(first), np.where(bends, units.x_spread, 1.0)),
    )
    z, least = problem.z[:, used] * unit[used] * root[:, None], max(step / 2, SMALLEST_SCALE)
    starts = (True, False) if robust else (True,)
    fits = [_Fit(z, y * root, block[used], ~far, least, robust, rough) for rough in starts]
    best = max(fits, key=lambda fit: fit.evidence)

    coef = best.coef[best.block >= 0] * units.y_spread
    curve = every_row @ coef
    offset = curve.copy()
    offset[valid] += best.shortfall() / root * units.y_spread
    return FirstBends(coef, best.sds * units.y_spread, curve, offset)
