"""Assemble the model from a standardised problem, its first fit and the options."""

from dataclasses import replace

import numpy as np

from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.model.events import build_events
from sph_stan.model.mode import fit_noise
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.priors.base import Built, Setting
from sph_stan.model.spec import OUTLIER_WIDTH, Noise, OutlierComponent, Parameter, Unseen
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.problem.standardise import Problem, refuse_rows
from sph_stan.problem.whitening import whiten

# A vague sd is this many times the response's spread, or the first fit's largest coefficient if
# that is larger.
VAGUE = 100.0
# Residuals beyond this many scales are moved in; see `Noise.excess`.
_FAR = 1e5
# Autoregression multiplies residuals, so they cannot be moved in, and beyond this they are refused.
_FARTHEST_WITH_AR = 1e12


def build(
    design: Design,
    model_data: ModelData,
    options: Options,
    unseen: Unseen | None,
    *,
    precise: bool = False,
) -> Built:
    """Assemble the model that an engine samples. With `precise`, its start is the exact mode."""
    if model_data.events:
        return build_events(design, model_data, model_data.events, options)
    problem, units, first_fit = model_data.problem, model_data.units, model_data.first_fit
    noise = _noise(options, model_data, unseen)
    noise = _settled(noise, design, model_data)
    if noise.family.linear_tails and not noise.outlier:
        if problem.ar:
            _refuse_far_rows(design, model_data, noise)
        elif not noise.sample_sigma:
            problem, noise = _move_outliers_in(model_data, noise)
    residuals = whiten(problem, problem.y - problem.z @ first_fit.coef, first_fit.partial)
    sigma = noise.sigma
    if noise.sample_sigma and not noise.outlier:
        sigma = fit_noise(noise, residuals).sigma
    # Least squares follows outliers, so for it they are part of the response's size.
    residual_size = 0.0 if noise.family.robust else float(np.sqrt(np.mean(residuals**2)))
    vague_sd = VAGUE * max(1.0, sigma, residual_size, np.abs(first_fit.coef).max(initial=0.0))
    # Near a unit root only this prior bounds the level's tails, and so the Monte Carlo error of
    # its mean. The huge slopes of a raw polynomial must not widen it.
    level_sd = VAGUE * max(1.0, sigma, residual_size, *np.abs(first_fit.coef[:1]))
    intercept_sd = level_sd if problem.ar else vague_sd
    if problem.groups.learned and noise.sigma <= 10 * SMALLEST_SCALE:
        raise InputError(
            f"Perfect fit: the predictors and the groups reproduce {design.response!r}, as when it "
            "is constant within levels, so no error is left to estimate. Keep one row for each "
            "level and drop its group term."
        )
    problem = replace(problem, groups=problem.groups.with_vague_sd(vague_sd))
    setting = Setting(design, problem, units, first_fit, noise, sigma, vague_sd, intercept_sd)
    return options.prior.build(setting, precise=precise)


def _noise(options: Options, model_data: ModelData, unseen: Unseen | None) -> Noise:
    """Specify the errors: their family, whether sigma is sampled, and any outlier component."""
    first_fit, units = model_data.first_fit, model_data.units
    sigma = (
        first_fit.sigma if isinstance(options.scale, str) else options.scale / units.sigma_spread
    )
    if not 1e-12 < sigma < 1e12 and not isinstance(options.scale, str):
        raise InputError(
            option("scale", options.scale)
            + " is out of all proportion to the response, whose spread is "
            f"{units.y_spread:.3g}. Give it in the response's units, or use "
            + option("scale", "auto")
            + "."
        )
    parameters = options.parameters
    if options.learns_alpha:
        parameters["alpha"] = replace(parameters["alpha"], floor=model_data.corner_floor / sigma)
    sampled, outlier, sigma_floor = options.samples_scale, None, model_data.sigma_floor
    groups = model_data.problem.groups
    has_sds = groups.learned or first_fit.smooth_sds.size
    if unseen or options.ar or (has_sds and not options.quantile):
        # The scale then trades off against the line, ar or those sds, so it cannot be fixed.
        sampled = isinstance(options.scale, str)
    if model_data.kinds is not None and model_data.inflation is not None:
        width = (
            OUTLIER_WIDTH * sigma * (model_data.inflation if isinstance(options.scale, str) else 1)
        )
        outlier = OutlierComponent(
            width, model_data.kinds[model_data.places][model_data.problem.rows], options.fixed_share
        )
        # After a perfect fit, a sampled scale would fall without end.
        sampled = isinstance(options.scale, str) and bool(sigma > 10 * SMALLEST_SCALE)
    return Noise(
        options.law,
        parameters,
        sigma,
        sampled,
        outlier=outlier,
        sigma_floor=sigma_floor if sampled else 0.0,
        spread=model_data.spread,
        unseen=unseen,
    )


def _settled(noise: Noise, design: Design, model_data: ModelData) -> Noise:
    """Fix any parameters that were settled, and give each row its sampling weight."""
    if not model_data.settled:
        return noise
    fixed = dict.fromkeys(noise.learned, Parameter(model_data.settled.alpha))
    power = design.sampling_weights[model_data.places] if design.survey else None
    noise = replace(noise, parameters=noise.parameters | fixed, sample_sigma=False, sigma_floor=0.0)
    return replace(noise, settled=True, power=power)


def _refuse_far_rows(design: Design, model_data: ModelData, noise: Noise) -> None:
    residuals = model_data.problem.y - model_data.problem.z @ model_data.first_fit.coef
    beyond = model_data.places[np.abs(residuals) > _FARTHEST_WITH_AR * noise.sigma]
    refuse_rows(
        design,
        np.isin(np.arange(design.y.size), beyond),
        f"{design.response!r} is too far out for autoregressive errors",
        ", or use " + option("ar", 0),
    )


def _move_outliers_in(model_data: ModelData, noise: Noise) -> tuple[Problem, Noise]:
    """Move gross outliers in towards the line, and record how far in `Noise.excess`."""
    problem, first_fit = model_data.problem, model_data.first_fit
    fitted = problem.z @ first_fit.coef
    residuals = problem.y - fitted
    row_scale = noise.sigma / problem.root_weight
    corner = max([1.0, *(each.value or 0.0 for each in noise.parameters.values())])
    limit = _FAR * (row_scale * corner + 1 + np.abs(fitted))
    beyond = np.maximum(np.abs(residuals) - limit, 0.0)
    y = np.where(beyond > 0, fitted + np.sign(residuals) * limit, problem.y)
    return replace(problem, y=y), replace(noise, excess=float(np.mean(beyond / row_scale)))
