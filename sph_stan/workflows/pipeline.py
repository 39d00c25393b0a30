"""From a design and options, through the model and an engine, to a posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_stan import checks
from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline, require_time_order
from sph_stan.errors import EngineError, Finding
from sph_stan.inference.clusters import with_clusters
from sph_stan.inference.marginal import require_nested
from sph_stan.inference.quantile_bias import is_biased, recentred
from sph_stan.inference.widening import rescaling_for, resolved
from sph_stan.initial import FirstFit, Fitter
from sph_stan.model.build import build
from sph_stan.model.grouped import (
    as_fitted,
    levels_in_user_units,
    split_prior,
    with_factor_priors,
)
from sph_stan.model.model_data import ModelData, Settled
from sph_stan.model.options import Options
from sph_stan.model.preliminaries import fit_and_screen
from sph_stan.model.priors.base import Built
from sph_stan.model.serial import checked_dependence
from sph_stan.model.smooths import as_screened
from sph_stan.model.spec import OUTLIER_WIDTH, SHARE_NAMES, Draws, Sampling
from sph_stan.numerics import autoregression
from sph_stan.posterior.error_model import ErrorModel
from sph_stan.posterior.record import Posterior
from sph_stan.posterior.segments import joined
from sph_stan.problem.decisions import Decision
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.event_analysis import analyse
from sph_stan.screening.cells import has_many_columns
from sph_stan.support.memory import naming_lack_of_memory
from sph_stan.support.runtime import single_threaded_blas
from sph_stan.workflows.conflict import with_prior_checks
from sph_stan.workflows.failures import naming_collinear_columns, sample_with_stan
from sph_stan.workflows.plan import (
    choose_engine,
    count_cores,
    plan_first,
    plan_longer,
    plan_sampling,
)
from sph_stan.workflows.rivals import with_quoted_values


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to sample, with all that its posterior will record."""

    design: Design
    timeline: Timeline
    options: Options
    built: Built
    notes: tuple[Finding, ...]
    errors: ErrorModel
    decisions: tuple[Decision, ...]
    settled: Settled | None

    def relaxed(self) -> "Prepared":
        """Return it with the prior in the form that Stan can sample."""
        return replace(self, built=self.options.prior.relax(self.design, self.built))


def estimate(design: Design, line: Timeline, options: Options) -> Analysis:
    """Fit a design, and run any further fits whose values its warnings quote."""
    analysis = _estimate(design, line, options.for_design(design))

    def other_fit(*job: Any) -> Posterior:
        return _estimate(*job).posterior

    quoted = with_prior_checks(with_quoted_values(analysis.posterior, other_fit), other_fit)
    return analysis if quoted is analysis.posterior else analyse(quoted)


def _estimate(design: Design, line: Timeline, options: Options) -> Analysis:
    """Fit a design once, and correct a quantile's line for the bias of unequal spread."""
    analysis = _until_converged(design, line, options)
    posterior = analysis.posterior
    if not is_biased(posterior):
        return analysis
    with single_threaded_blas():
        return analyse(_with_method(recentred(posterior)))


def _until_converged(design: Design, line: Timeline, options: Options) -> Analysis:
    """Sample, and lengthen the run while it needs more draws and the budget allows."""
    engine = choose_engine(options)
    design = as_fitted(design, options)
    sampling = plan_sampling(design, options, engine)
    prepared = prepare(design, line, options)
    prepared = prepared if engine == "gibbs" else prepared.relaxed()
    sampling = plan_first(design, options, engine, sampling, prepared.built.model)
    going_on = _ever_longer(prepared, sampling) if engine == "gibbs" else None
    while True:
        analysis = analyse(next(going_on) if going_on else sample(prepared, engine, sampling))
        wanted = options.draws is None and analysis.needs_more_draws
        if not (longer := wanted and plan_longer(design, options, engine, sampling)):
            return analysis
        sampling = longer


def estimate_without_outliers(analysis: Analysis) -> Analysis:
    posterior, keep = analysis.posterior, ~analysis.dropped_by_a_refit
    line = replace(posterior.timeline, times=posterior.timeline.times[keep])
    return estimate(posterior.design.subset(keep), line, posterior.options)


def prepare(design: Design, line: Timeline, options: Options, *, precise: bool = False) -> Prepared:
    """Build the model, and note what limits it. The design must have passed `as_fitted`."""
    dependence = checked_dependence(design, line, options.ar)
    design, options = _for_method(design, options)
    with single_threaded_blas(), naming_lack_of_memory():
        modelled, prior, factor_sds = split_prior(design, options.prior)
        fitter = _fitter(modelled, options)
        design, modelled, model_data, unseen = fit_and_screen(
            design, modelled, dependence, options, fitter
        )
        built = build(modelled, model_data, replace(options, prior=prior), unseen, precise=precise)
        built = with_factor_priors(built, factor_sds)
        notes = checks.of_data(*as_screened(modelled, model_data), built, options)
        notes += checks.of_events(modelled, model_data, options) if model_data.events else ()
    errors = _error_model(model_data, built, options)
    return Prepared(
        design, line, options, built, notes, errors, model_data.decisions, model_data.settled
    )


def _for_method(design: Design, options: Options) -> tuple[Design, Options]:
    """Check what the method needs before any time is spent, and add its clusters to the design."""
    if options.method == "hac":
        require_time_order(design.index, option("method", "hac"))
    if options.method != "cluster":
        return design, options
    design, names = with_clusters(design, options.cluster)
    require_nested(design.groupings, [design.labels[name] for name in names])
    return design, replace(options, cluster=names)


def _error_model(model_data: ModelData, built: Built, options: Options) -> ErrorModel:
    noise = built.model.noise
    width = noise.outlier.width if noise.outlier else OUTLIER_WIDTH * noise.sigma
    return ErrorModel(
        screened=options.screens,
        samples_sigma=noise.sample_sigma,
        kinds=model_data.kinds,
        outlier_width=width * built.units.sigma_spread * (model_data.kinds is not None),
        resolution=model_data.resolution,
        rounding=noise.spread.rounding if noise.spread else 0.0,
        probability=model_data.probability,
        shapes_predictions=options.follows_the_data,
        shapes_by_mean=True,
        follows_series=True,
        shapes_by_variable=True,
        local_density=True,
        spreads_ranks=True,
        few_values=model_data.few_values,
        settled=noise.settled,
        weak_prior_sd=first.prior_sd
        if (first := model_data.events) and options.prior.vague
        else 0.0,
    )


def _fitter(design: Design, options: Options) -> Fitter:
    """Return the maker of first fits that suits the prior."""

    def search(problem: Problem, forced: np.ndarray, thorough: bool) -> FirstFit:
        from sph_stan.engines.gibbs.sparse_start import sparse_first_fit

        with naming_collinear_columns(design):
            cores = count_cores(options.cores, 8)
            return sparse_first_fit(problem, forced, cores, options.progress, thorough=thorough)

    if options.prior.adaptive:
        many = has_many_columns(design) or is_wide(design.y.size, len(design.terms))
        return Fitter(options.prior.forced(design), shrinks=True) if many else Fitter()
    return Fitter(options.prior.forced(design), search) if options.prior.sparse else Fitter()


def sample(prepared: Prepared, engine: str, sampling: Sampling) -> Posterior:
    """Run an engine once, and return the posterior in the user's units."""
    built = prepared.built
    with single_threaded_blas(), naming_lack_of_memory():
        if engine == "gibbs":
            from sph_stan.engines.gibbs import engine as gibbs

            with naming_collinear_columns(prepared.design.without_wide_factors()):
                draws = gibbs.sample(built.model, sampling)
        else:
            engine, draws = sample_with_stan(built.model, sampling, engine, prepared.options)
        draws = _in_user_units(prepared, draws, np.random.default_rng([sampling.seed, 1]))
    return _finished(prepared, engine, draws, sampling)


def _ever_longer(prepared: Prepared, sampling: Sampling) -> Iterator[Posterior]:
    """Yield ever longer posteriors from one continuing run of the Gibbs sampler."""
    from sph_stan.engines.gibbs import engine as gibbs

    segments, draws = gibbs.segments(prepared.built.model, sampling), None
    rng, narrow = np.random.default_rng([sampling.seed, 1]), prepared.design.without_wide_factors()
    while True:
        with single_threaded_blas(), naming_lack_of_memory(), naming_collinear_columns(narrow):
            later = _in_user_units(prepared, next(segments), rng)
        if draws and prepared.options.prior.has_zeros("gibbs"):
            sampling = replace(sampling, warmup=sampling.warmup + draws.sigma.shape[1])
            draws = None
        draws = joined(draws, later) if draws else later
        yield _finished(prepared, "gibbs", draws, sampling)


def _finished(prepared: Prepared, engine: str, draws: Draws, sampling: Sampling) -> Posterior:
    """Refuse draws that are not finite, and return the posterior with its method."""
    if not np.isfinite(draws.coef.sum()) or not np.isfinite(draws.sigma).all():
        raise EngineError(
            "The sampler produced values that are not finite. Look for extreme values in the "
            "data, the weights and the prior."
        )
    return _with_method(_posterior(prepared, engine, draws, sampling.warmup))


def _with_method(posterior: Posterior) -> Posterior:
    """Return the posterior with its method resolved, and the rescaling that this calls for."""
    method = resolved(posterior, posterior.options.method)
    with single_threaded_blas():
        rescaling = rescaling_for(posterior, method, posterior.options.cluster)
    return replace(posterior, method=method, rescaling=rescaling)


def as_posterior(prepared: Prepared, draws: Draws, rng: np.random.Generator) -> Posterior:
    """Return standardised draws from elsewhere than an engine, as a record in the user's units."""
    return _posterior(prepared, "gibbs", _in_user_units(prepared, draws, rng), 0)


def at_one_point(prepared: Prepared, coef: np.ndarray, sigma: float) -> Posterior:
    """Return the model's start as a posterior of one draw, so that it can be checked like any."""
    model, one = prepared.built.model, np.ones((1, 1))
    start, learned = model.start, model.noise.outlier.learned if model.noise.outlier else []
    shares = {SHARE_NAMES[kind]: start.shares[kind] * one for kind in learned}
    ar = autoregression.coefficients(start.partial)[None, None]
    own = {name: value * one for name, value in start.parameters.items()}
    return _posterior(prepared, "gibbs", Draws(coef[None], own, sigma * one, ar, shares), 0)


def _posterior(prepared: Prepared, engine: str, draws: Draws, warmup: int) -> Posterior:
    posterior = Posterior(
        prepared.design,
        prepared.timeline,
        prepared.options,
        engine,
        draws,
        warmup,
        prepared.built.prior_share,
        prepared.notes,
        prepared.errors,
        prepared.decisions,
    )
    if posterior.has_outlier_component or posterior.design.discrete or not posterior.contaminated:
        return posterior
    # New responses are outliers as often as the sample's were.
    share = {SHARE_NAMES[0]: posterior.counted_shares()[SHARE_NAMES[0]]}
    return replace(posterior, draws=replace(draws, hyper=draws.hyper | share))


def _in_user_units(prepared: Prepared, draws: Draws, rng: np.random.Generator) -> Draws:
    built, coef = prepared.built, draws.coef
    if draws.spread is not None and (spread := built.model.noise.spread):
        draws = replace(draws, spread=draws.spread / spread.unit)
    if smoothness := built.model.prior.smoothness:
        log_sds = {
            name: draws.hyper[name] + np.log(built.units.y_spread) for name in smoothness.names
        }
        draws = replace(draws, hyper=draws.hyper | log_sds)
    if built.reduction is not None:
        coef = built.reduction.expand(np.asarray(coef), draws.hyper.get("tau"), rng)
    if prepared.settled:
        draws = replace(draws, ar=prepared.settled.draw_autoregression(draws.sigma.shape, rng))
    sigma = draws.sigma * built.units.sigma_spread
    draws = replace(draws, coef=built.units.coefficients(coef), sigma=sigma)
    if draws.inclusion is not None and draws.in_slab is not None:
        shown = slice(draws.coef.shape[1])  # The model may end in terms of its own.
        draws = replace(
            draws, inclusion=draws.inclusion[..., shown], in_slab=draws.in_slab[:, shown]
        )
    groups, screened = built.model.problem.groups, prepared.errors.screened
    return levels_in_user_units(prepared.design, groups, built.units, draws, screened)
