"""From a design and options, through the model and an engine, to a posterior."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline, require_time_order
from sph_stan.engines.runtime import single_threaded_blas
from sph_stan.errors import EngineError, listing
from sph_stan.model.basis import column_rms, dependent_columns
from sph_stan.model.build import Built, build, column_information, forced_terms, relax
from sph_stan.model.options import Options
from sph_stan.model.pilot import Pilot, dense_pilot, thresholded_pilot
from sph_stan.model.priors import Ridge, SpikeSlab
from sph_stan.model.ridge import intercept_as_column
from sph_stan.model.spec import Draws, NormalPrior, Sampling
from sph_stan.model.standardise import Problem, standardise
from sph_stan.results.plan import choose_engine, count_cores, plan_sampling
from sph_stan.results.posterior import Posterior


@dataclass(frozen=True)
class Prepared:
    design: Design
    timeline: Timeline
    options: Options
    built: Built
    notes: tuple[str, ...]

    def relaxed(self) -> "Prepared":
        """With a spike-and-slab prior in the form that Stan can sample."""
        if not isinstance(self.options.prior, SpikeSlab):
            return self
        return replace(self, built=relax(self.design, self.built, self.options.prior))


def estimate(design: Design, line: Timeline, options: Options) -> Posterior:
    engine = choose_engine(options)
    sampling = plan_sampling(design, options, engine)
    prepared = prepare(design, line, options)
    return sample(prepared if engine == "gibbs" else prepared.relaxed(), engine, sampling)


def prepare(design: Design, line: Timeline, options: Options, *, precise: bool = False) -> Prepared:
    """Build the model, and note anything in the data that limits it."""
    if options.ar:
        require_time_order(design.index, f"ar={options.ar}")
    modelled, prior = design, options.prior
    if isinstance(prior, Ridge):
        modelled, prior = intercept_as_column(design, prior)
    with single_threaded_blas():
        problem, units = standardise(modelled, line.times, options.ar)
        pilot = _pilot(modelled, problem, options)
        built = build(
            modelled, problem, units, pilot, replace(options, prior=prior), precise=precise
        )
        notes = _column_notes(modelled, problem, options) + _response_notes(problem, pilot, options)
    return Prepared(design, line, options, built, tuple(notes))


def _pilot(design: Design, problem: Problem, options: Options) -> Pilot:
    if isinstance(options.prior, Ridge):
        return dense_pilot(problem)
    prior = options.prior if isinstance(options.prior, SpikeSlab) else SpikeSlab()
    forced = forced_terms(design, prior)
    if 3 * forced.size <= problem.rows.size or forced.all():
        return thresholded_pilot(problem, forced)
    from sph_stan.engines.gibbs.search import sparse_pilot

    return sparse_pilot(problem, forced, count_cores(options.cores, 8), options.progress)


def _column_notes(design: Design, problem: Problem, options: Options) -> list[str]:
    notes = []
    names = np.array(design.columns, dtype=object)
    if (constant := column_rms(problem.x) == 0).any():
        notes.append(
            f"Constant columns: {listing(names[constant].tolist())}. The data say nothing about "
            "their coefficients, which only repeat the prior. Drop them."
        )
    if (dependent := dependent_columns(problem.x)).any():
        notes.append(
            f"Collinear columns: {listing(names[dependent].tolist(), 8)}. The data fix only a "
            "combination of their coefficients, and the prior does the rest. Drop any redundant."
        )
    prior, n, k = options.prior, problem.rows.size, problem.z.shape[1]
    if isinstance(prior, Ridge) and prior.sd is None and prior.precision is None and k >= n:
        notes.append(
            f"With {k} terms and {n} rows, a vague ridge leaves the coefficients undetermined."
            " Use prior=Ridge(sd='learn') or prior='spike_slab'."
        )
    return notes


def _response_notes(problem: Problem, pilot: Pilot, options: Options) -> list[str]:
    n = problem.rows.size
    if pilot.exact_rows == n or (pilot.sigma <= 1e-6 and not pilot.exact_rows):
        return [
            "Perfect fit: the predictors reproduce the response, apart from any outliers, so the "
            "error scale is all but zero. Check that the response is not among the predictors."
        ]
    if pilot.exact_rows > n / 2 and options.loss != "l2":
        return [
            f"Perfect fit on {pilot.exact_rows} of {n} rows, as when the response is mostly one "
            "value. A robust fit follows those rows, and its intervals depend on the scale, which "
            "only the other rows inform. Consider scale=<number>, or a model for such responses."
        ]
    if pilot.sigma > 100 and options.loss != "l2":
        return [
            f"Outliers have overwhelmed the fit: the error scale is {pilot.sigma:.2g} times the "
            f"spread of the bulk of the response. There are too many for "
            f"{problem.z.shape[1]} terms and {n} rows. Remove impossible values, or drop terms."
        ]
    return []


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
        _prior_share(built),
        prepared.notes,
    )


def _in_user_units(built: Built, draws: Draws, rng: np.random.Generator) -> Draws:
    coef = draws.coef
    if built.reduction is not None:
        coef = built.reduction.expand(np.asarray(coef), draws.hyper.get("tau"), rng)
    sigma = draws.sigma * built.units.sigma_spread
    return replace(draws, coef=built.units.coefficients(coef), sigma=sigma)


def _prior_share(built: Built) -> float:
    model, reduction = built.model, built.reduction
    if reduction is None or reduction.axes.shape[1] < reduction.axes.shape[0]:
        return 1.0
    assert isinstance(model.prior, NormalPrior)
    slopes = np.arange(model.prior.sd.size) >= model.problem.intercept
    variance = (model.prior.sd * np.where(slopes, model.start.tau, 1.0)) ** 2
    return float(np.max(1 / (1 + variance * column_information(model.problem, model.start))))
