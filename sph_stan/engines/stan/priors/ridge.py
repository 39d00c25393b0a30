"""The jobs for a normal prior, with a fixed scale, a learned one, or one for each smooth."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sph_stan.engines.stan.jobs import Job, Values, shared_data, shared_start
from sph_stan.engines.stan.serial import level_direction, level_pace_data
from sph_stan.model.mode import column_information
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import SMOOTH_LOG_SD, Draws, Model, Smoothness
from sph_stan.numerics.convex import information_factor, weighted_gram
from sph_stan.problem.whitening import whiten


def make_job(model: Model[NormalPrior]) -> Job:
    if model.prior.smoothness:
        return _with_smooths(model, model.prior.sd, model.prior.smoothness)
    return (_ridge if model.prior.learned_scale is None else _learned_ridge)(model, model.prior)


def _ridge(model: Model, prior: NormalPrior) -> Job:
    """Return the job for a fixed prior, with the coefficients whitened at the mode."""
    problem, start = model.problem, model.start
    z = whiten(problem, problem.z, start.partial)
    factor = information_factor(z, start.curvature, prior.sd**-2.0)
    root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
    data = shared_data(model) | {
        "Z": problem.z @ root,
        "y": problem.y - problem.z @ start.coef,
        "prior_slope": root / prior.sd[:, None],
        "prior_shift": start.coef / prior.sd,
        "level_axis": np.zeros(len(root)),
    }
    if (level := level_direction(problem)) is not None:
        axis, prior_sd = factor.T @ level, 1 / np.linalg.norm(level / prior.sd)
        data |= level_pace_data(model, prior_sd) | {"level_axis": axis / np.linalg.norm(axis)}
    return Job(
        "ridge",
        data,
        lambda _, rng: shared_start(model, rng) | {"u": rng.uniform(-2, 2, len(root))},
        ("u",) if level is None else ("shift",),  # which are otherwise the same
        lambda shift: start.coef + shift @ root.T,
    )


def _learned_ridge(model: Model, prior: NormalPrior) -> Job:
    problem, start = model.problem, model.start
    is_slope = np.arange(prior.sd.size) >= problem.intercept
    information = column_information(problem, start)
    precision = (prior.sd * np.where(is_slope, start.tau, 1.0)) ** -2.0
    data = shared_data(model) | {
        "is_slope": is_slope.astype(float),
        "intercept_sd": prior.sd[0],
        "tau_scale": prior.learned_scale,
        "information": information,
        "estimate": start.coef * (1 + precision / information),
    }
    data |= level_pace_data(model, prior.sd[0]) if problem.intercept else {}

    def first(_: int, rng: np.random.Generator) -> Values:
        u, tau = rng.uniform(-1, 1, prior.sd.size), start.tau * np.exp(rng.uniform(-0.5, 0.5))
        return shared_start(model, rng) | {"u": u, "tau": tau}

    return Job("learned_ridge", data, first, ("coef", "tau"))


def _with_smooths(model: Model, sd: np.ndarray, smoothness: Smoothness) -> Job:
    """Return the job for smooths, whose coefficients are whitened afresh given the sds."""
    problem, start, edges = model.problem, model.start, smoothness.edges
    information = weighted_gram(whiten(problem, problem.z, start.partial), start.curvature)
    places = np.arange(sd.size)[:, None]
    data = shared_data(model) | {
        "y": problem.y - problem.z @ start.coef,
        "B": edges.size - 1,
        "member": 1.0 * ((edges[:-1] <= places) & (places < edges[1:])),
        "fixed_precision": sd**-2.0 * (places[:, 0] < edges[0]),
        "log_sd_prior_mean": smoothness.centre,
        "log_sd_prior_sd": SMOOTH_LOG_SD,
        "mode": start.coef,
        "information": (information + information.T) / 2,
        "pull": start.coef / sd**2,
    }
    data |= level_pace_data(model, sd[0]) if problem.intercept else {}

    def first(_: int, rng: np.random.Generator) -> Values:
        own = {"u": rng.uniform(-2, 2, sd.size), "log_sd": rng.normal(smoothness.start, 0.5)}
        return shared_start(model, rng) | own

    def named(draws: Draws) -> Draws:
        hyper = dict(draws.hyper)
        log_sds = np.moveaxis(np.atleast_3d(hyper.pop("log_sd")), -1, 0)
        return replace(draws, hyper=hyper | dict(zip(smoothness.names, log_sds, strict=True)))

    return Job("smooths", data, first, ("shift", "log_sd"), lambda shift: start.coef + shift, named)
