"""Penalised maximum likelihood for a binomial or count response, by Newton's method.

The sds of groups and smooths follow by the rule of Fellner and Schall (Wood and Fasiolo 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.events import EventRows
from sph_stan.problem.factors import Factor, level_sums

_MOST_ROUNDS, _MOST_TUNING_ROUNDS, _MOST_HALVINGS = 60, 10, 40
_SETTLED = 0.1  # in the log of an sd or of the dispersion
_GROUP_SDS, _DISPERSIONS = (0.1, 5.0), (1e-6, 100.0)
_FIRST_DISPERSION, _LOG_STEP = 0.3, 0.1


@dataclass
class EventFit:
    """A penalised fit, which its methods move towards the mode."""

    rows: EventRows
    z: np.ndarray
    precision: np.ndarray  # of each coefficient's prior
    factors: list[Factor]
    coef: np.ndarray
    eta: np.ndarray
    dispersion: float
    information: np.ndarray  # of the rows on the coefficients, with the last factor's effects free
    last_move: np.ndarray  # of the linear predictor
    log_dispersion_sd: float = 1.0

    @property
    def covariance(self) -> np.ndarray:
        return solve(self.information + np.diag(self.precision), np.eye(self.coef.size))

    def newton_step(self, place: int | None, near: np.ndarray | None = None) -> float:
        """Move the coefficients with one factor's effects, and return the gain that was expected.

        The likelihood is taken as normal about the linear predictor `near`, or the present one.
        """
        score, weight = self.rows.working(self.eta if near is None else near, self.dispersion)
        score = score if near is None else score + weight * (near - self.eta)
        self.information = weighted_gram(self.z, weight)
        gradient = score @ self.z - self.precision * self.coef
        if place is None:
            step = solve(self.information + np.diag(self.precision), gradient)
            self._advance(step, self.z @ step, 0.0, 0.0, near is None)
            return float(step @ gradient)

        factor = self.factors[place]
        prior, cross = factor.sd**-2.0, level_sums(factor, weight, self.z)
        inverse = np.linalg.inv(level_sums(factor, weight, factor.columns) + np.diag(prior))
        pull = level_sums(factor, score, np.ones((score.size, 1)))[..., 0] - prior * factor.effects
        follows, alone = inverse @ cross, np.einsum("jst,jt->js", inverse, pull)
        self.information -= np.tensordot(cross, follows, ([0, 1], [0, 1]))
        gradient -= np.tensordot(alone, cross, 2)
        step = solve(self.information + np.diag(self.precision), gradient)
        shift = alone - follows @ step
        move = self.z @ step + replace(factor, effects=shift).fitted
        costs = np.sum(prior * shift * factor.effects), np.sum(prior * shift**2)
        effects = factor.effects + shift * self._advance(step, move, *costs, near is None)
        freedom = np.sum(1 - prior * np.einsum("jtt->jt", inverse), axis=0)
        sd = np.sqrt(np.sum(effects**2, axis=0) / np.maximum(freedom, 1e-9)).clip(*_GROUP_SDS)
        self.factors[place] = replace(factor, effects=effects, sd=sd)
        return float(step @ gradient + np.sum(alone * pull))

    def _advance(
        self, step: np.ndarray, move: np.ndarray, slope: float, bend: float, must_gain: bool
    ) -> float:
        """Take as much of a step as gains, and return that share of it.

        `slope` and `bend` are those of the effects' penalty along the step.
        """
        slope, bend = slope + self.precision @ (step * self.coef), bend + self.precision @ step**2
        share = 1.0
        if must_gain and np.abs(move).max() > 0.5:  # A shorter step cannot overshoot.
            before = self.rows.log_likelihood(self.eta, self.dispersion)
            for _ in range(_MOST_HALVINGS):
                after = self.rows.log_likelihood(self.eta + share * move, self.dispersion)
                if after - share * (slope + share * bend / 2) >= before:
                    break
                share /= 2
        self.last_move = share * move
        self.coef, self.eta = self.coef + share * step, self.eta + self.last_move
        return share

    def update_dispersion(self) -> None:
        """Take a Newton step in the log of the dispersion, under a prior that keeps it above 0."""
        rows, near = self.rows, self.dispersion * np.exp([-_LOG_STEP, 0.0, _LOG_STEP])
        low, middle, high = rows.kind.log_chance(rows.y, self.eta, near[:, None]) @ rows.power
        slope = (high - low) / (2 * _LOG_STEP) + 0.5
        bend = max((2 * middle - low - high) / _LOG_STEP**2, 0.25)
        self.log_dispersion_sd = bend**-0.5
        moved = self.dispersion * np.exp(np.clip(slope / bend, -1.5, 1.5))
        self.dispersion = float(np.clip(moved, *_DISPERSIONS))

    def update_smoothness(self, bends: Sequence[np.ndarray]) -> None:
        """Estimate each smooth's sd, but at no less than bends it by one standard error."""
        variances = self.covariance.diagonal()
        for own in bends:
            freedom = np.sum(1 - self.precision[own] * variances[own])
            most = max(self.information.diagonal()[own].sum(), 1e-9)
            self.precision[own] = np.clip(
                freedom / (np.sum(self.coef[own] ** 2) + 1e-300), 1e-8, most
            )

    def log_scales(self) -> np.ndarray:
        sds = [factor.sd for factor in self.factors]
        return np.log(np.concatenate([self.precision**-0.5, *sds, [self.dispersion or 1.0]]))


def penalised_fit(
    rows: EventRows,
    z: np.ndarray,
    precision: np.ndarray,
    factors: Sequence[Factor] = (),
    bends: Sequence[np.ndarray] = (),
    tolerance: float = 0.01,
) -> EventFit:
    """Fit the coefficients on `z` under independent normal priors, and any factors' effects.

    Each of `bends` has the places of coefficients that share a learned sd. It stops when a step
    would gain less than `tolerance` in twice the log posterior.
    """
    k, dispersion = z.shape[1], _FIRST_DISPERSION * rows.kind.has_dispersion
    own = [replace(factor, effects=0 * factor.effects) for factor in factors]
    start = np.zeros(k), rows.offset, dispersion, np.zeros((k, k)), np.zeros(len(z))
    fit = EventFit(rows, z, precision.copy(), own, *start)
    places: list[int | None] = [*range(len(own))] or [None]
    fit.newton_step(places[0], rows.kind.first_eta(rows.y))
    for done in range(_MOST_TUNING_ROUNDS if own else _MOST_ROUNDS):
        before = fit.log_scales()
        gain = sum(map(fit.newton_step, places))
        if done < 2 * _MOST_TUNING_ROUNDS and dispersion:
            fit.update_dispersion()
        if done < 2 * _MOST_TUNING_ROUNDS and bends:
            fit.update_smoothness(bends)
        if gain < tolerance and np.abs(fit.log_scales() - before).max() < _SETTLED:
            break
    return fit
