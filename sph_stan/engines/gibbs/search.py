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

from sph_stan.engines.gibbs.engine import run_chains
from sph_stan.engines.gibbs.noise import log_marginal
from sph_stan.engines.gibbs.selection import SelectionChain
from sph_stan.engines.gibbs.state import PARTIAL, SIGMA
from sph_stan.model.pilot import Pilot, whiten
from sph_stan.model.scale import SMALLEST_SCALE, residual_scale
from sph_stan.model.spec import Model, Noise, SelectionPrior, Start
from sph_stan.model.standardise import Problem

_RESTARTS = 8
_OPEN_SWEEPS, _SETTLE_SWEEPS, _KEPT_SWEEPS = 100, 40, 40
_CREDIBLE = 8.0  # restarts this close to the best, in log posterior, supply starts and the scale


@dataclass(frozen=True)
class _Outcome:
    log_posterior: float
    sigma: float
    coef: np.ndarray
    partial: np.ndarray


def sparse_pilot(problem: Problem, forced: np.ndarray, cores: int, progress: bool | None) -> Pilot:
    n, p = problem.rows.size, int(np.sum(~forced))
    rngs = np.random.default_rng(0).spawn(_RESTARTS)
    noise = Noise("student", 1.0, (1.0, 1.0), 0.1, sample_sigma=True)
    start = Start(np.zeros(forced.size), 1.0, 0.5, np.zeros(problem.ar), np.empty(0), 0.0, 1.0)

    # Restarts expect different numbers of predictors, which between them explain the response.
    opening = []
    for rng, expected in zip(rngs, np.resize([n / 4, n / 8], _RESTARTS), strict=True):
        expected = min(expected, p / 2, 40)
        sd = np.where(forced, 10.0, min(1.5 / np.sqrt(expected), 1.0))
        prior = SelectionPrior(sd, forced, float(expected / p))
        opening.append(
            SelectionChain(
                Model(problem, noise, prior, start), rng, start.coef, _OPEN_SWEEPS - 1, 1
            )
        )
    run_chains(opening, cores, progress, "Sparse start")

    prior = SelectionPrior(np.where(forced, 10.0, 1.0), forced, (1.0, 1.0))
    settling = []
    for chain in opening:
        scalars = chain.state.scalars
        reached = replace(start, sigma=scalars[SIGMA], partial=scalars[PARTIAL:])
        model = Model(problem, noise, prior, reached)
        settling.append(
            SelectionChain(model, chain.rng, chain.state.coef, _SETTLE_SWEEPS, _KEPT_SWEEPS)
        )
    del opening
    run_chains(settling, cores, progress, "Sparse start")

    outcomes = sorted(
        (_outcome(problem, prior, chain) for chain in settling), key=lambda o: -o.log_posterior
    )
    best = outcomes[0]
    credible = [o for o in outcomes if o.log_posterior > best.log_posterior - _CREDIBLE]
    sigma = max(float(np.median([outcome.sigma for outcome in credible])), SMALLEST_SCALE)
    return Pilot(best.coef, sigma, best.partial, starts=tuple(o.coef for o in credible))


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
