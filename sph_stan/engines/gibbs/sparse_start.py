"""A robust sparse first fit for when there are too many predictors to fit them all.

Started at the empty model with an unknown scale, a sampler stays there: no one predictor pays for
itself while the others inflate the noise. So short chains first run under a large fixed q,
which lets predictors in together, and then under q ~ Beta(1, 1), which drops the needless ones.
Their errors are Student's t, whose sampled scale outliers cannot inflate. The seed is fixed, so
that the user's seed never changes the model.

A model of many terms that are each small beside the response can escape that search. It gets a
second one, with narrower slabs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sph_stan.engines.gibbs.likelihoods.student import Student
from sph_stan.engines.gibbs.running import run_chains
from sph_stan.engines.gibbs.schedule import selection_chain
from sph_stan.engines.gibbs.selection.sweep import Selecting
from sph_stan.engines.gibbs.state import SHAPE, SIGMA
from sph_stan.engines.gibbs.steps.error_parameters import log_posterior
from sph_stan.initial import FirstFit
from sph_stan.model.families.l1 import L1
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.priors.spike_slab import learned_slab
from sph_stan.model.spec import Model, Noise, Start
from sph_stan.problem.scale import SMALLEST_SCALE, residual_scale
from sph_stan.problem.size import may_hide_small_terms
from sph_stan.problem.standardise import Problem
from sph_stan.problem.whitening import whiten

_ERRORS = Student(1.5)  # lighter tails find the true model less often under Cauchy errors
_OPEN_SWEEPS, _SETTLE_SWEEPS, _KEPT_SWEEPS = 100, 20, 20
# Each round's restarts, and how many times longer than the shortest their open phase is.
_ROUNDS = ((2, 1), (4, 2), (8, 4), (8, 4))
_MOST_WORK = 2e8  # in cells of the design times sweeps; no round starts beyond it
_CLEAR_FIT = 0.25  # a scale this far below the response's spread leaves little to be found
_CREDIBLE = 8.0  # restarts this close to the best, in log posterior, supply starts and the scale
# Of the search for many small terms: rows for each term expected, the errors, and their scale.
_SECOND_KINDS = ((6, Student(3.0), 0.25), (4, _ERRORS, 0.15))
_SECOND_SEARCHES, _SECOND_SWEEPS, _SECOND_ROUNDS, _TRIAL_SWEEPS = 4, 200, 10, 200
_CLOSER = 0.4  # the scale of a model of many small terms, over that of the small model
_OVERLAP = 0.5  # of the terms of two such models, the share that is in both
# A log posterior counts one model, and a large model has far more near variants than a small one.
_SECOND_ALLOWANCE = 20.0


class _Point(NamedTuple):
    """Where a chain stands."""

    rng: np.random.Generator
    coef: np.ndarray
    scalars: np.ndarray

    @classmethod
    def of(cls, chain: Selecting) -> "_Point":
        return cls(chain.rng, chain.state.coef, chain.state.scalars)


@dataclass(frozen=True)
class _Outcome:
    """Where a chain of the search ended, with the log posterior and scale of its models."""

    log_posterior: float
    sigma: float
    end: _Point

    def challenges(self, rival: "_Outcome") -> bool:
        """Return whether it fits far more closely than `rival`, and may be as probable."""
        close = self.log_posterior > rival.log_posterior - _SECOND_ALLOWANCE
        return close and self.sigma < _CLOSER * rival.sigma

    def confirms(self, other: "_Outcome", rival: "_Outcome") -> bool:
        """Return whether two chains have added much the same terms to those of `rival`."""
        ours, theirs = ((o.end.coef != 0) & (rival.end.coef == 0) for o in (self, other))
        apart = self.end.rng is not other.end.rng
        return apart and bool(np.sum(ours & theirs) > _OVERLAP * np.sum(ours | theirs))


def sparse_first_fit(
    problem: Problem,
    forced: np.ndarray,
    cores: int,
    progress: bool | None,
    *,
    thorough: bool = False,
) -> FirstFit:
    """Search for a sparse first fit with rounds of short chains.

    With `thorough`, a wide fit that leaves much unexplained is searched for many small terms.
    """
    problem = problem.without_repeats()
    rng, search = np.random.default_rng(0), _Search(problem, forced, cores, progress)
    outcomes: list[_Outcome] = []
    work = 0
    for restarts, length in _ROUNDS:
        sweeps = length * _OPEN_SWEEPS
        outcomes += search.restart(rng.spawn(restarts), sweeps)
        credible = _credible(outcomes)
        work += restarts * sweeps * problem.z.size
        clear = len(credible) > 1 and credible[0].sigma < _CLEAR_FIT
        if work > _MOST_WORK or clear:
            break
    if thorough and not clear and may_hide_small_terms(problem, forced):
        overruled = search.small_terms(rng.spawn(_SECOND_SEARCHES), credible[0])
        if overruled:
            return replace(_first_fit(_credible(overruled)), overruled=True)
    return _first_fit(credible)


def _credible(outcomes: list[_Outcome]) -> list[_Outcome]:
    """Return the outcomes whose log posterior is near the best, with the best first."""
    ranked = sorted(outcomes, key=lambda outcome: -outcome.log_posterior)
    return [o for o in ranked if o.log_posterior > ranked[0].log_posterior - _CREDIBLE]


def _first_fit(credible: list[_Outcome]) -> FirstFit:
    best = credible[0].end
    sigma = max(float(np.median([outcome.sigma for outcome in credible])), SMALLEST_SCALE)
    starts = tuple(outcome.end.coef for outcome in credible)
    return FirstFit(best.coef, sigma, best.scalars[SHAPE:], starts=starts)


class _Search:
    """The short chains that search one problem for sparse models."""

    def __init__(
        self, problem: Problem, forced: np.ndarray, cores: int, progress: bool | None
    ) -> None:
        self.problem, self.forced, self.cores, self.progress = problem, forced, cores, progress
        self.noise = Noise(L1, {}, 0.1, sample_sigma=True)  # each chain is given its own law
        empty, no_lags = np.zeros(forced.size), np.zeros(problem.ar)
        self.start = Start(empty, {}, 0.5, no_lags, np.empty(0), 0.0, {})

    def restart(self, rngs: list[np.random.Generator], sweeps: int) -> list[_Outcome]:
        """Run a chain from the empty model for each generator, and return their outcomes."""
        # Restarts expect different numbers of predictors, which between them explain the response.
        opening = []
        for number, rng in enumerate(rngs):
            model = Model(self.problem, self.noise, self._open((4, 8)[number % 2], 1.5), self.start)
            opening.append(selection_chain(model, rng, self.start.coef, (sweeps - 1, 1), _ERRORS))
        self._run(opening, sweeps)
        reached = [_Point.of(chain) for chain in opening]
        opening.clear()  # each holds a copy of the design
        return self._settle(reached, _SETTLE_SWEEPS, narrow=False)

    def small_terms(self, rngs: list[np.random.Generator], rival: _Outcome) -> list[_Outcome]:
        """Return models of many small terms that challenge `rival`, if two chains agree on them.

        These chains are held at a small scale, so they cannot give up on explaining the response.
        """
        opening = []
        for number, rng in enumerate(rngs):
            rows_a_term, errors, sigma = _SECOND_KINDS[number % len(_SECOND_KINDS)]
            noise, start = replace(self.noise, sample_sigma=False), replace(self.start, sigma=sigma)
            model = Model(self.problem, noise, self._open(rows_a_term, 1.0), start)
            opening.append(selection_chain(model, rng, start.coef, (_SECOND_SWEEPS - 1, 1), errors))
        affordable = int(_MOST_WORK / (len(rngs) * _SECOND_SWEEPS * self.problem.z.size))
        found: list[_Outcome] = []
        for number in range(min(affordable, 2 * _SECOND_ROUNDS)):
            if number >= _SECOND_ROUNDS and not found:
                break
            self._run(opening, _SECOND_SWEEPS)
            for chain in opening:
                chain.sweep.forget(chain, _SECOND_SWEEPS)
            outcomes = self._settle([_Point.of(c) for c in opening], _SETTLE_SWEEPS, narrow=True)
            if hopeful := [outcome.end for outcome in outcomes if outcome.challenges(rival)]:
                outcomes = self._settle(hopeful, _TRIAL_SWEEPS, narrow=True)
                found += [outcome for outcome in outcomes if outcome.challenges(rival)]
            # Some large model always fits by chance, but the same one is seldom found twice.
            if confirmed := [a for a in found if any(a.confirms(b, rival) for b in found)]:
                return confirmed
        return []

    def _open(self, rows_a_term: int, slab_factor: float) -> SelectionPrior:
        """Return the opening prior, whose q is fixed.

        Its slopes together have `slab_factor` times the response's spread.
        """
        p = int(np.sum(~self.forced))
        expected = min(self.problem.rows.size / rows_a_term, p / 2, 40)
        sd = np.where(self.forced, 10.0, min(slab_factor / np.sqrt(expected), 1.0))
        return SelectionPrior(sd, self.forced, expected / p)

    def _settle(self, reached: list[_Point], sweeps: int, *, narrow: bool) -> list[_Outcome]:
        """Go on under a learned q, and with `narrow` under a slab that suits the slopes."""
        chains, priors = [], []
        for rng, coef, scalars in reached:
            slab = learned_slab(coef[~self.forced], 1.0) if narrow else 1.0
            prior = SelectionPrior(np.where(self.forced, 10.0, slab), self.forced, (1.0, 1.0))
            start = replace(self.start, sigma=scalars[SIGMA], partial=scalars[SHAPE:])
            model = Model(self.problem, self.noise, prior, start)
            chains.append(selection_chain(model, rng, coef, (sweeps, _KEPT_SWEEPS), _ERRORS))
            priors.append(prior)
        self._run(chains, sweeps + _KEPT_SWEEPS)
        return [_outcome(self.problem, *pair) for pair in zip(priors, chains, strict=True)]

    def _run(self, chains: list[Selecting], sweeps: int) -> None:
        run_chains(chains, sweeps, self.cores, self.progress, "Sparse start")


def _outcome(problem: Problem, prior: SelectionPrior, chain: Selecting) -> _Outcome:
    """Judge a chain by a Laplace approximation to the posterior of the models that it visited."""
    coef, scalars = chain.sweep.coef[chain.warmup :], chain.scalars[chain.warmup :]
    used = np.unique(coef.indices)
    values = coef[:, used].toarray()
    errors = problem.y - values @ problem.z[:, used].T
    residuals = [whiten(problem, e, s[SHAPE:]) for e, s in zip(errors, scalars, strict=True)]
    sigma = scalars[:, SIGMA]
    fit = [log_posterior(chain.errors, r, s) for r, s in zip(residuals, scalars, strict=True)]
    size, p = chain.sweep.sizes[chain.warmup :] - prior.forced.sum(), np.sum(~prior.forced)
    slab = prior.sd[~prior.forced][0]
    evidence = (
        np.array(fit)
        + size * (0.5 + np.log(sigma / slab / np.sqrt(problem.rows.size / 2)))
        - 0.5 * np.sum((values / prior.sd[used]) ** 2, axis=1)
        + special.betaln(1 + size, 1 + p - size)
    )
    # Residuals of draws, unlike those of a point estimate, are not shrunk by the fitting.
    scale = residual_scale(np.array(residuals))
    return _Outcome(float(evidence.mean()), scale, _Point.of(chain))
