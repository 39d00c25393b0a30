"""The errors' parameters of a fit whose likelihood is only a working one, fixed before sampling.

Sampling weights make the rows count for a population, and absorbed effects leave residuals that are
smaller than the errors. Either would mislead a sampler about alpha and sigma.
"""

from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.design.survey import resampled
from sph_stan.model.mode import fit_noise
from sph_stan.model.model_data import ModelData, Settled
from sph_stan.model.options import Options
from sph_stan.model.spec import Noise, Parameter
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.problem.whitening import whiten

_MOST_ROWS = 50_000


def with_settled_errors(design: Design, model_data: ModelData, options: Options) -> ModelData:
    """Return the model data with alpha and sigma fixed, if the design calls for that."""
    if not (design.absorbed or design.survey):
        return model_data
    problem, first_fit = model_data.problem, model_data.first_fit
    power = design.sampling_weights[model_data.places][problem.rows]
    z, y = (whiten(problem, values, first_fit.partial) for values in (problem.z, problem.y))
    coef, sigma, alpha = first_fit.coef, first_fit.sigma, options.alpha or 1.0
    some = resampled(np.arange(y.size), power, min(y.size, _MOST_ROWS))
    if not options.law.robust:
        coef = solve(weighted_gram(z, power) + 1e-12 * np.eye(coef.size), (power * y) @ z)
        squares = (
            np.average((y - z @ coef) ** 2, weights=power) * y.size / max(y.size - coef.size, 1)
        )
        sigma = max(float(np.sqrt(squares)), SMALLEST_SCALE)
    elif options.learns_alpha:
        r = y - z @ coef
        sigma *= float(np.clip(np.abs(r[some]).mean() / max(np.abs(r).mean(), 1e-300), 0.1, 10.0))
        learned = Parameter(None, options.alpha_prior, model_data.corner_floor / sigma)
        noise = Noise(options.law, {"alpha": learned}, sigma, False)
        alpha = fit_noise(noise, r[some]).parameters["alpha"]
    first_fit = replace(first_fit, coef=coef, sigma=sigma)
    return replace(model_data, first_fit=first_fit, settled=Settled(alpha))
