"""The model of a binomial or count response.

Each prior is built for a normal stand-in: the working responses and weights of a first fit. The
true likelihood then takes that one's place, and the stand-in is left to tune the samplers.
"""

from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.initial import INTERCEPT_SD, EventFit, FirstEvents, FirstFit, Fitter
from sph_stan.model.families.l2 import L2
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.priors.base import Built, Setting
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import CUT_OFF, FAR_EXCLUDED, TRUSTED, Events, Model, Noise
from sph_stan.problem.decisions import marked
from sph_stan.problem.factors import Groups
from sph_stan.problem.standardise import Problem, refuse_huge_values
from sph_stan.screening.events import screen_events


def _stand_in(problem: Problem, fit: EventFit) -> tuple[Problem, np.ndarray]:
    """Return the problem with the working responses and weights of a fit, and its anchors."""
    anchor, weight = fit.rows.stand_in(fit.eta, fit.dispersion)
    problem = replace(problem, y=anchor - fit.rows.offset, root_weight=np.sqrt(weight))
    if not fit.factors:
        return problem, anchor
    explained = np.sum([factor.fitted for factor in fit.factors], axis=0)
    alone = np.zeros(anchor.size, dtype=bool)
    return problem.within(Groups(tuple(fit.factors), explained, alone, weight)), anchor


def screen_and_fit(
    design: Design, narrow: Design, options: Options
) -> tuple[Design, Design, ModelData]:
    """Screen the rows, and fit those that are left. `narrow` is the design as the prior has it.

    The design is returned with any absorbed effects.
    """
    refuse_huge_values(narrow)
    valid, decisions = screen_events(design, options.screens)
    left = narrow if valid.all() else narrow.subset(valid)
    if design.absorbed:
        left, effects = Fitter.within_absorbed_counts(left)
        design = replace(design, absorbed=replace(design.absorbed, effects=effects))
    first = Fitter.events(left, options.prior.vague)
    far = marked([each for each in decisions if each.name == "far_values"], valid.size)
    kinds = np.where(valid, TRUSTED, np.where(far, FAR_EXCLUDED, CUT_OFF)).astype(np.int8)
    model_data = ModelData(
        _stand_in(first.problem, first.fit)[0],
        first.units,
        FirstFit(first.coef, 1.0, np.empty(0), smooth_sds=first.smooth_sds),
        np.flatnonzero(valid),
        tuple(decisions),
        kinds=None if valid.all() else kinds,
        events=first,
    )
    return design, narrow, model_data


def _refitted(
    model: Model[NormalPrior], fit: EventFit, anchor: np.ndarray
) -> tuple[Model, EventFit]:
    """Move the stand-in to the mode under the model's own prior, which may lie far away."""
    problem = model.problem
    rows = replace(fit.rows, offset=anchor - problem.y - problem.groups.explained)
    fit = Fitter.penalised_events(rows, problem.z, model.prior.sd**-2.0, fit.factors)
    start = replace(model.start, coef=fit.coef)
    return replace(model, problem=_stand_in(problem, fit)[0], start=start), fit


def build_events(
    design: Design, model_data: ModelData, first: FirstEvents, options: Options
) -> Built:
    """Assemble the model that an engine samples."""
    prior, fit, noise = options.prior, first.fit, Noise(L2, {}, 1.0, False)
    # The adaptive prior takes the terms that are always in to share one sd with the intercept.
    vague_sd = INTERCEPT_SD if prior.adaptive else first.prior_sd
    sizes = 1.0, vague_sd, INTERCEPT_SD
    setting = Setting(design, model_data.problem, first.units, model_data.first_fit, noise, *sizes)
    built = prior.build(replace(setting, weak=True), precise=False)
    model, anchor = built.model, fit.rows.stand_in(fit.eta, fit.dispersion)[0]
    if isinstance(model.prior, NormalPrior) and not (prior.vague or model.prior.learned_scale):
        model, fit = _refitted(model, fit, anchor)
        anchor = fit.rows.stand_in(fit.eta, fit.dispersion)[0]
    events = Events(fit.rows.kind, fit.rows.y, anchor)
    noise = replace(noise, parameters=options.parameters, power=fit.rows.power, events=events)
    start = replace(
        model.start,
        parameters=dict.fromkeys(noise.parameters, fit.dispersion),
        widths=dict.fromkeys(noise.parameters, 2 * fit.log_dispersion_sd),
    )
    # A sandwich treats the default prior as a penalty, unless the columns are collinear.
    share = 0.0 if prior.vague and built.prior_share < 1 else built.prior_share
    return replace(built, model=replace(model, noise=noise, start=start), prior_share=share)
