"""Screen a design with smooths as if its curves were known, and then give it back their bends.

A spline's own columns would let a row at one end have a coefficient to itself, and a fit of high
breakdown would take a real peak for outliers. So the bends of a penalised fit become an offset.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.initial import FirstBends, Fitter
from sph_stan.model.absorbed import possible_rows
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options

_GUESSING_ROUNDS = 3


def guess_about_the_curves(
    design: Design, narrow: Design, options: Options, fitter: Fitter
) -> np.ndarray:
    """Return the response with a guess in each unseen row.

    Free bends would run off wherever no response is seen. So the guesses are made about known
    curves, which start straight and are fitted to the guesses in turn.
    """
    if design.is_observed or not design.smooths:
        return fitter.unseen(design, narrow)
    straight, valid = fitter.for_terms(narrow.free_terms), possible_rows(design, options)
    guesses = straight.unseen(design, narrow.without_bends(np.zeros(design.y.size)))
    for _ in range(_GUESSING_ROUNDS):
        guessed = replace(design, y=guesses), replace(narrow, y=guesses)
        curve = fitter.bends(*guessed, valid, options.law.robust).curve
        guesses = straight.unseen(design, narrow.without_bends(curve))
    return guesses


def about_the_curves(
    design: Design,
    narrow: Design,
    options: Options,
    fitter: Fitter,
    find: Callable[[Design, Fitter], ModelData],
) -> ModelData:
    """Return what `find` gives for `narrow`, with any smooths allowed for."""
    if not design.smooths:
        return find(narrow, fitter)
    bends = fitter.bends(design, narrow, possible_rows(design, options), options.law.robust)
    plain = narrow.free_terms
    found = find(narrow.without_bends(bends.offset), fitter.for_terms(plain))
    return _with_bends(found, narrow, bends, plain)


def _with_bends(
    found: ModelData, design: Design, bends: FirstBends, plain: np.ndarray
) -> ModelData:
    """Return the model data with the columns of the bends. `plain` marks the other terms.

    The bends keep their own units, in which those of one smooth share an sd.
    """
    problem, units, first_fit, first = (
        found.problem,
        found.units,
        found.first_fit,
        int(design.intercept),
    )
    x, coef = design.x[:, ~plain[first:]][found.places], bends.coef / units.y_spread
    centre = x.mean(axis=0) * design.intercept

    def merged(own: np.ndarray, of_bends: np.ndarray | float) -> np.ndarray:
        is_plain = plain[plain.size - own.shape[-1] - coef.size :]
        whole = np.empty((*own.shape[:-1], is_plain.size), order="F")
        whole[..., is_plain], whole[..., ~is_plain] = own, of_bends
        return whole

    def with_curves(line: np.ndarray) -> np.ndarray:
        whole = merged(line, coef)
        whole[:first] += centre @ coef
        return whole

    y = problem.y + bends.offset[found.places] / units.y_spread
    return replace(
        found,
        problem=replace(problem, z=merged(problem.z, x - centre), y=y),
        units=replace(
            units, x_centre=merged(units.x_centre, centre), x_spread=merged(units.x_spread, 1.0)
        ),
        first_fit=replace(
            first_fit,
            coef=with_curves(first_fit.coef),
            starts=tuple(map(with_curves, first_fit.starts)),
            smooth_sds=bends.sds / units.y_spread,
        ),
    )


def as_screened(design: Design, model_data: ModelData) -> tuple[Design, ModelData]:
    """Return the design and its problem with the columns that the screening saw."""
    if not design.smooths:
        return design, model_data
    problem = replace(model_data.problem, z=model_data.problem.z[:, design.free_terms])
    return design.without_bends(np.zeros(design.y.size)), replace(model_data, problem=problem)


def with_fixed_sds(design: Design, model_data: ModelData, options: Options) -> Design:
    """Return the design with the sd of each smooth whose sd is not sampled."""
    smooths, of_scale = design.smooths, design.scale_smooths
    if options.prior.sparse:
        sds = model_data.first_fit.smooth_sds * model_data.units.y_spread
        smooths = tuple(replace(s, sd=float(sd)) for s, sd in zip(smooths, sds, strict=True))
    if spread := model_data.spread:
        places = (smooth.bend_places(design.scale_columns)[0] for smooth in of_scale)
        sds = (float(1 / spread.unit[place]) for place in places)
        of_scale = tuple(replace(s, sd=sd) for s, sd in zip(of_scale, sds, strict=True))
    return replace(design, smooths=smooths, scale_smooths=of_scale)
