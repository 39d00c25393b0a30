"""Independence Metropolis-Hastings jumps, for when there are many rows to a term.

There the posterior is close to its Laplace approximation, and a draw from that is nearly always
accepted. A jump needs no lambda, so it costs one square root a row where a sweep also costs two
random numbers and a share of Z'WZ. The accept step keeps the posterior exact, a Gibbs sweep
follows each run of jumps, and a chain whose warm-up accepts too few goes on with sweeps alone.
"""

import numpy as np
from numpy.random import Generator
from scipy import linalg

from sph_stan.engines.gibbs.families.hyperbolic import log_likelihood_of_sum, sum_of_losses
from sph_stan.engines.gibbs.gaussian import set_residual_now
from sph_stan.engines.gibbs.jit import entry_kernel
from sph_stan.engines.gibbs.noise import log_prior
from sph_stan.engines.gibbs.ridge_chain import RidgeChain
from sph_stan.engines.gibbs.row_blocks import BLOCK, block_residuals, signed
from sph_stan.engines.gibbs.state import ALPHA, Errors
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import Model, Start
from sph_stan.numerics.convex import weighted_gram

_LEAST_ACCEPTANCE, _FEWEST_TRIED = 0.6, 31
# Proposals are Student's t, whose tails outlast the posterior's.
_COEF_FREEDOM, _ALPHA_FREEDOM = 100.0, 10.0


def jumps_may_pay(model: Model[NormalPrior]) -> bool:
    n, k = model.problem.z.shape
    noise = model.noise
    plain_and_sampled = noise.sample_sigma and not noise.wild
    simple = not (
        model.prior.learned_scale or model.problem.ar or noise.spread or plain_and_sampled
    )
    # Without a mixing step, sweeps are independent draws already.
    return simple and model.noise.family.robust and n >= max(1000, 100 * k)


@entry_kernel
def _log_likelihoods(
    errors: Errors, z: np.ndarray, y: np.ndarray, coef: np.ndarray, alpha: np.ndarray, sigma: float
) -> np.ndarray:
    """`log_marginal` at each row of `coef`, in one pass over the data."""
    totals = np.zeros(len(coef))
    for first in range(0, y.size, BLOCK):
        residuals = block_residuals(z, y, coef, first)
        for point in range(len(coef)):
            totals[point] += sum_of_losses(residuals[point], alpha[point] * sigma)
    for point in range(len(coef)):
        fit = log_likelihood_of_sum(errors.family, y.size, totals[point], alpha[point], sigma)
        totals[point] = fit + log_prior(errors, alpha[point], sigma)
    return totals


def _alpha_proposal(start: Start) -> tuple[float, float]:
    """The mean and sd of the normal in alpha that has this mode and width in log alpha^2.

    Under heavy tails alpha piles up at zero, where no symmetric proposal for its log would fit.
    """
    relative = max(4 / start.alpha_width**2 - 1, 1.0)
    return start.alpha * (1 - 1 / relative), start.alpha / np.sqrt(relative)


class JumpingChain(RidgeChain):
    run = 31  # jumps between sweeps

    def __init__(self, model: Model, rng: Generator, warmup: int, draws: int) -> None:
        super().__init__(model, rng, warmup, draws)
        self.centre = model.start
        information = weighted_gram(self.state.z.T, self.centre.curvature)
        self.factor = np.linalg.cholesky(information + np.diag(self.prior.sd**-2.0))
        self.root = linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)
        self.filled = self.proposed = self.accepted = 0

    def _sweep(self, start: int, count: int) -> None:
        # Runs of jumps are laid down whole, and may reach beyond what was asked for.
        while self.filled < start + count:
            super()._sweep(self.filled, 1)
            self.filled += 1
            room = min(self.run, len(self.coef) - self.filled)
            if self.filled < self.warmup:
                self._jump(min(room, self.warmup - self.filled))
            elif self._jumps_paid():
                self._jump(room)

    def _jumps_paid(self) -> bool:
        return self.proposed >= _FEWEST_TRIED and self.accepted >= _LEAST_ACCEPTANCE * self.proposed

    def _propose(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The present coefficients and `count` others, with minus their log proposal density."""
        rng, state, centre, k = self.rng, self.state, self.centre, self.state.coef.size
        stretch = np.sqrt(_COEF_FREEDOM / rng.chisquare(_COEF_FREEDOM, (count, 1)))
        proposals = centre.coef + stretch * rng.standard_normal((count, k)) @ self.root
        coef = np.vstack([state.coef, proposals])
        distance = np.sum(((coef - centre.coef) @ self.factor) ** 2, axis=1)
        return coef, (_COEF_FREEDOM + k) / 2 * np.log1p(distance / _COEF_FREEDOM)

    def _jump(self, count: int) -> None:
        rng, state, centre = self.rng, self.state, self.centre
        # The weight of a point is its posterior density over its proposal density.
        coef, log_weight = self._propose(count)
        alpha = np.full(count + 1, state.scalars[ALPHA])
        if self.errors.learn_alpha:
            middle, spread = _alpha_proposal(centre)
            alpha[1:] = np.abs(middle + spread * rng.standard_t(_ALPHA_FREEDOM, count))
            folded = ((alpha - np.array([[middle], [-middle]])) / spread) ** 2
            density = np.sum((1 + folded / _ALPHA_FREEDOM) ** (-(_ALPHA_FREEDOM + 1) / 2), axis=0)
            log_weight -= np.log(density * alpha)
        log_weight -= 0.5 * np.sum((coef / self.prior.sd) ** 2, axis=1)
        points = signed(coef)
        log_weight += _log_likelihoods(self.errors, state.z, state.y, points, alpha, centre.sigma)

        path, here, weights = [], 0, log_weight.tolist()
        for point, slack in enumerate(rng.standard_exponential(count).tolist(), start=1):
            here = point if weights[point] + slack > weights[here] else here
            path.append(here)
        if self.filled < self.warmup:
            self.proposed += count
            self.accepted += len(set(path) - {0})
        record = slice(self.filled, self.filled + count)
        self.coef[record], self.scalars[record] = coef[path], state.scalars
        self.scalars[record, ALPHA] = alpha[path]
        self.filled += count
        state.coef[:], state.scalars[ALPHA] = coef[here], alpha[here]
        set_residual_now(state.z, state.y, state.coef, state.residual)
