"""A robust sparse pilot for when there are too many predictors to fit them all.

Started at the empty model with an unknown scale, a sampler stays there: no one predictor pays for
itself while the others inflate the noise. So short chains first run under a generous fixed q,
which lets predictors in together, and then under q ~ Beta(1, 1), which clears out the passengers.
Their errors are Student's t, whose sampled scale outliers cannot inflate. The seed is fixed, so
that the user's seed never changes the model.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sph_stan.engines.gibbs.families.student import Student
from sph_stan.engines.gibbs.noise import log_marginal
from sph_stan.engines.gibbs.running import run_chains
from sph_stan.engines.gibbs.selection_chain import SelectionChain
from sph_stan.engines.gibbs.state import PARTIAL, SIGMA
from sph_stan.model.families.sph import SPH
from sph_stan.model.priors.spike_slab import SelectionPrior
from sph_stan.model.spec import Model, Noise, Start
from sph_stan.start.pilot import Pilot, whiten
from sph_stan.start.scale import SMALLEST_SCALE, residual_scale
from sph_stan.start.standardise import Problem

_ERRORS = Student(1.5)  # lighter tails find the true model less often under Cauchy errors
_OPEN_SWEEPS, _SETTLE_SWEEPS, _KEPT_SWEEPS = 100, 20, 20
# Each round's restarts, and how many times longer than the shortest their open phase is.
_ROUNDS = ((2, 1), (4, 2), (8, 4), (8, 4))
_MOST_WORK = 2e8  # in cells of the design times sweeps; no round starts beyond it
_CLEAR_FIT = 0.25  # a scale this far below the response's spread leaves little to be found
_CREDIBLE = 8.0  # restarts this close to the best, in log posterior, supply starts and the scale


@dataclass(frozen=True)
class _Outcome:
    log_posterior: float
    sigma: float
    coef: np.ndarray
    partial: np.ndarray


def sparse_pilot(problem: Problem, forced: np.ndarray, cores: int, progress: bool | None) -> Pilot:
    rng = np.random.default_rng(0)
    outcomes: list[_Outcome] = []
    work = 0
    for restarts, length in _ROUNDS:
        sweeps = length * _OPEN_SWEEPS
        outcomes += _restart(problem, forced, rng.spawn(restarts), sweeps, cores, progress)
        outcomes.sort(key=lambda outcome: -outcome.log_posterior)
        best = outcomes[0]
        credible = [o for o in outcomes if o.log_posterior > best.log_posterior - _CREDIBLE]
        work += restarts * sweeps * problem.z.size
        if work > _MOST_WORK or (len(credible) > 1 and best.sigma < _CLEAR_FIT):
            break
    sigma = max(float(np.median([outcome.sigma for outcome in credible])), SMALLEST_SCALE)
    return Pilot(best.coef, sigma, best.partial, starts=tuple(o.coef for o in credible))


def _restart(
    problem: Problem,
    forced: np.ndarray,
    rngs: list[np.random.Generator],
    sweeps: int,
    cores: int,
    progress: bool | None,
) -> list[_Outcome]:
    n, p = problem.rows.size, int(np.sum(~forced))
    noise = Noise(SPH, 1.0, (1.0, 1.0), 0.1, sample_sigma=True)
    start = Start(np.zeros(forced.size), 1.0, 0.5, np.zeros(problem.ar), np.empty(0), 0.0, 1.0)
    # Restarts expect different numbers of predictors, which between them explain the response.
    opening = []
    for number, rng in enumerate(rngs):
        expected = min(n / (4, 8)[number % 2], p / 2, 40)
        sd = np.where(forced, 10.0, min(1.5 / np.sqrt(expected), 1.0))
        model = Model(problem, noise, SelectionPrior(sd, forced, expected / p), start)
        opening.append(SelectionChain(model, rng, start.coef, sweeps - 1, 1, _ERRORS))
    run_chains(opening, sweeps, cores, progress, "Sparse start")

    prior = SelectionPrior(np.where(forced, 10.0, 1.0), forced, (1.0, 1.0))
    settling = []
    while opening:
        chain = opening.pop()
        scalars = chain.state.scalars
        reached = replace(start, sigma=scalars[SIGMA], partial=scalars[PARTIAL:])
        model = Model(problem, noise, prior, reached)
        settling.append(
            SelectionChain(
                model, chain.rng, chain.state.coef, _SETTLE_SWEEPS, _KEPT_SWEEPS, _ERRORS
            )
        )
    run_chains(settling, _SETTLE_SWEEPS + _KEPT_SWEEPS, cores, progress, "Sparse start")
    return [_outcome(problem, prior, chain) for chain in settling]


def _outcome(problem: Problem, prior: SelectionPrior, chain: SelectionChain) -> _Outcome:
    """Judge a chain by a Laplace approximation to the posterior of the models that it visited."""
    coef, scalars = chain.coef[chain.warmup :], chain.scalars[chain.warmup :]
    used = np.unique(coef.indices)
    values = coef[:, used].toarray()
    errors = problem.y - values @ problem.z[:, used].T
    residuals = [whiten(problem, e, s[PARTIAL:]) for e, s in zip(errors, scalars, strict=True)]
    sigma = scalars[:, SIGMA]
    fit = [log_marginal(chain.errors, r, 1.0, s) for r, s in zip(residuals, sigma, strict=True)]
    size, p = chain.sizes[chain.warmup :] - prior.forced.sum(), np.sum(~prior.forced)
    log_posterior = (
        np.array(fit)
        + size * (0.5 + np.log(sigma / np.sqrt(problem.rows.size / 2)))
        - 0.5 * np.sum((values / prior.sd[used]) ** 2, axis=1)
        + special.betaln(1 + size, 1 + p - size)
    )
    # Residuals of draws, unlike those of a point estimate, are not shrunk by the fitting.
    scale = residual_scale(np.array(residuals))
    return _Outcome(float(log_posterior.mean()), scale, chain.state.coef, scalars[-1, PARTIAL:])
