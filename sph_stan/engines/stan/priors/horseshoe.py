"""The job for the horseshoe."""

import numpy as np

from sph_stan.engines.stan.jobs import Job, Values, shared_data, shared_start
from sph_stan.engines.stan.serial import level_pace_data
from sph_stan.model.mode import column_information
from sph_stan.model.priors.horseshoe import HorseshoePrior
from sph_stan.model.spec import Model


def make_job(model: Model[HorseshoePrior]) -> Job:
    problem, prior, start = model.problem, model.prior, model.start
    intercept = int(problem.intercept)
    information = column_information(problem, start)
    data = shared_data(model) | {
        "intercept": intercept,
        "intercept_sd": prior.intercept_sd,
        "tau_scale": prior.global_scale,
        "slab_sd": prior.slab_sd,
        "information": information,
        "estimate": start.coef,
    }
    data |= level_pace_data(model, prior.intercept_sd) if intercept else {}

    def first(_: int, rng: np.random.Generator) -> Values:
        local = np.maximum(np.abs(start.coef[intercept:]) / prior.global_scale, 1.0)
        return shared_start(model, rng) | {
            "u": rng.uniform(-1, 1, start.coef.size),
            "tau": prior.global_scale,
            "local": local * np.exp(rng.uniform(-0.5, 0.5, local.size)),
            "slab": 1.0,
        }

    return Job("horseshoe", data, first, ("coef", "tau"))
