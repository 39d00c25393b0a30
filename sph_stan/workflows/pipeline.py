"""From a design and options, through the model and an engine, to a posterior."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan import checks
from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline, require_time_order
from sph_stan.errors import EngineError, Finding
from sph_stan.model.build import build
from sph_stan.model.options import Options
from sph_stan.model.priors.base import Built
from sph_stan.model.spec import Draws, Sampling
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.start.pilot import Pilot, dense_pilot, thresholded_pilot
from sph_stan.start.standardise import Problem, standardise
from sph_stan.support.runtime import single_threaded_blas
from sph_stan.workflows.plan import choose_engine, count_cores, plan_sampling


@dataclass(frozen=True)
class Prepared:
    design: Design
    timeline: Timeline
    options: Options
    built: Built
    notes: tuple[Finding, ...]

    def relaxed(self) -> "Prepared":
        """With the prior in the form that Stan can sample."""
        return replace(self, built=self.options.prior.relax(self.design, self.built))


def estimate(design: Design, line: Timeline, options: Options) -> Analysis:
    engine = choose_engine(options)
    sampling = plan_sampling(design, options, engine)
    prepared = prepare(design, line, options)
    return Analysis(sample(prepared if engine == "gibbs" else prepared.relaxed(), engine, sampling))


def estimate_without_outliers(analysis: Analysis) -> Analysis:
    posterior, keep = analysis.posterior, ~analysis.outliers()["flagged"].to_numpy()
    line = replace(posterior.timeline, times=posterior.timeline.times[keep])
    return estimate(posterior.design.subset(keep), line, posterior.options)


def prepare(design: Design, line: Timeline, options: Options, *, precise: bool = False) -> Prepared:
    """Build the model, and note anything in the data that limits it."""
    if options.ar:
        require_time_order(design.index, f"ar={options.ar}")
    modelled, prior = options.prior.adapt(design)
    with single_threaded_blas():
        problem, units = standardise(modelled, line.times, options.ar)
        pilot = _pilot(modelled, problem, options)
        built = build(
            modelled, problem, units, pilot, replace(options, prior=prior), precise=precise
        )
        notes = checks.of_data(modelled, problem, pilot, options)
    return Prepared(design, line, options, built, notes)


def _pilot(design: Design, problem: Problem, options: Options) -> Pilot:
    if not options.prior.sparse:
        return dense_pilot(problem)
    forced = options.prior.forced(design)
    if 3 * forced.size <= problem.rows.size or forced.all():
        return thresholded_pilot(problem, forced)
    from sph_stan.engines.gibbs.search import sparse_pilot

    return sparse_pilot(problem, forced, count_cores(options.cores, 8), options.progress)


def sample(prepared: Prepared, engine: str, sampling: Sampling) -> Posterior:
    built = prepared.built
    with single_threaded_blas():
        if engine == "gibbs":
            from sph_stan.engines.gibbs import engine as gibbs

            draws = gibbs.sample(built.model, sampling)
        else:
            from sph_stan.engines.stan import engine as stan

            draws = stan.sample(built.model, sampling, engine)
        draws = _in_user_units(built, draws, np.random.default_rng([sampling.seed, 1]))
    if not np.isfinite(draws.coef.sum()) or not np.isfinite(draws.sigma).all():
        raise EngineError(
            "The sampler produced values that are not finite. Look for extreme values in the "
            "data, the weights and the prior."
        )
    return Posterior(
        prepared.design,
        prepared.timeline,
        prepared.options,
        engine,
        draws,
        sampling.warmup,
        built.prior_share,
        prepared.notes,
    )


def _in_user_units(built: Built, draws: Draws, rng: np.random.Generator) -> Draws:
    coef = draws.coef
    if built.reduction is not None:
        coef = built.reduction.expand(np.asarray(coef), draws.hyper.get("tau"), rng)
    sigma = draws.sigma * built.units.sigma_spread
    return replace(draws, coef=built.units.coefficients(coef), sigma=sigma)
