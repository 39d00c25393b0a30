"""Absorbed effects, which are estimated under the fit's own loss and then profiled out.

With W the loss's curvature and D the dummies, the effects follow the slopes by -(D'WD)^-1 D'WX, to
first order. So the engines get the columns less that projection, and sample only the slopes. For
least squares this is exact.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from sph_stan import limits
from sph_stan.design.absorbed import Effects
from sph_stan.design.absorbing import without_columns
from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.initial import FirstFit, Fitter
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.model.serial import is_constant_within
from sph_stan.model.spec import OUTLIER, TRUSTED
from sph_stan.numerics.stationary import filter_matrix
from sph_stan.problem.decisions import marked
from sph_stan.problem.dependence import Dependence, Serial
from sph_stan.problem.scale import SMALLEST_SCALE, residual_scale
from sph_stan.problem.standardise import Problem, refuse_huge_values
from sph_stan.problem.within import Within
from sph_stan.screening.columns import find_impossible_values, require_rows

_WIDEST_ANGLE, _ANGLE_STEP = np.pi / 2 - 1e-3, 0.02  # the arcsine of a partial autocorrelation


def possible_rows(design: Design, options: Options) -> np.ndarray:
    """Mark the rows that hold no impossible value, which would spoil a first fit."""
    found = find_impossible_values(design) if options.screens else []
    valid = ~marked(found, design.y.size)
    if found:
        require_rows(design.subset(valid), found)
    return valid


def without_absorbed_columns(design: Design, options: Options) -> Design:
    """Return the design without the columns that its effects absorb."""
    design = design.with_dummies()
    refuse_huge_values(design)
    within = Within(design, np.flatnonzero(possible_rows(design, options)))
    return without_columns(design, within.absorbed_columns())


def first_within(design: Design, narrow: Design, options: Options) -> Design:
    """Return `narrow` as the screening and the first fit see it."""
    if not design.absorbed:
        return narrow
    return Fitter.within_absorbed(design, possible_rows(design, options), options.law.robust)


def _filtered(design: Design, rows: np.ndarray, serial: Serial, partial: np.ndarray) -> Within:
    assert design.absorbed
    codes = design.absorbed.codes.T
    first = next((j for j, own in enumerate(codes) if is_constant_within(own, serial.series)), None)
    return Within(design, rows, filter_matrix(serial.links, partial), first)


def _autoregression(
    design: Design, rows: np.ndarray, serial: Serial, freedom: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the arcsines of the partial autocorrelations and their sds, by restricted likelihood.

    The plain likelihood would take the effects as known, and so have Nickell's bias.
    """
    angles, sds = np.zeros(serial.order), np.zeros(serial.order)

    def loss(angle: float, lag: int) -> float:
        angles[lag] = angle
        within = _filtered(design, rows, serial, np.sin(angles))
        projection, _, _, residuals = within.least_squares(within.precision, 1e-8)
        information = projection.information[within.indicators.first]
        total = freedom * np.log(within.precision @ residuals**2)
        total += np.log(information[information > 0]).sum()
        prior = (1 + 2 * serial.prior_power) * np.log(np.cos(angles)).sum()
        return float(total / 2 - serial.log_scaling(np.sin(angles), rows) - prior)

    bounds, settings = (-_WIDEST_ANGLE, _WIDEST_ANGLE), {"xatol": 0.02 / np.sqrt(freedom)}
    for lag in [*range(serial.order)] * min(serial.order, 2):
        best = optimize.minimize_scalar(loss, args=(lag,), bounds=bounds, options=settings)
        step = min(_ANGLE_STEP, (np.pi / 2 - abs(best.x)) / 2)
        bend = (loss(best.x + step, lag) + loss(best.x - step, lag) - 2 * best.fun) / step**2
        angles[lag], sds[lag] = best.x, max(bend, 1.0) ** -0.5
    return angles, sds


def _effects(within: Within, options: Options, corner: float) -> tuple[np.ndarray, ...]:
    """Return the columns less their projection, the slopes, the effects and the residuals."""
    weight = within.precision * within.power
    if not options.law.robust:
        _, x, coef, residuals = within.least_squares(weight)
        assert within.found is not None
        return x, coef, within.found[:, -1] - within.found[:, :-1] @ coef, residuals
    coef, own = within.pseudo_huber(corner, 1 - 2 * options.level)
    residuals = within.values @ np.append(-coef, 1.0) - within.indicators.columns @ own
    weight = weight * np.maximum((1 + within.precision * (residuals / corner) ** 2) ** -1.5, 1e-9)
    return within.project(weight, 1e-8)[1][:, :-1], coef, own, residuals


def profiled(
    design: Design, model_data: ModelData, dependence: Dependence, options: Options
) -> tuple[Design, ModelData]:
    """Return the design with its effects, and the model data in which they are profiled out."""
    if not (design.absorbed and (settled := model_data.settled)):
        return design, model_data
    kinds = np.full(design.y.size, TRUSTED) if model_data.kinds is None else model_data.kinds
    rows, units, k = np.flatnonzero(kinds == TRUSTED), model_data.units, len(design.columns)
    own_rows = design.absorbed if rows.size == kinds.size else design.absorbed[rows]
    if (freedom := rows.size - sum(own_rows.freedom) - k) < 2:
        raise InputError(
            f"{sum(own_rows.freedom):,} absorbed effects and {k} slopes leave too few of the "
            f"{rows.size:,} rows to estimate the errors. Absorb fewer factors, or coarser ones."
        )
    if isinstance(dependence, Serial):
        excluded = ~np.isin(kinds, (TRUSTED, OUTLIER))
        serial = dependence.after_screening(excluded, kinds != TRUSTED)
        angles, sds = _autoregression(design, rows, serial, freedom)
        within = _filtered(design, rows, serial, np.sin(angles))
        settled = replace(settled, angles=angles, angle_sds=sds)
    else:
        within = Within(design, rows)

    # The loss is kept smooth over the error of an effect, or residuals would pile up at zero.
    blur, to_model = np.sqrt(1 - freedom / rows.size), within.spread[-1] / units.y_spread
    typical = 1.0 if design.weights is None else float(np.median(design.weights[rows]))
    sigma = model_data.first_fit.sigma * units.sigma_spread / typical**0.5 / within.spread[-1]
    alpha = options.alpha or max(settled.alpha, limits.ABSORBED_CORNER * blur)
    corner = alpha * sigma if options.law.symmetric else limits.ABSORBED_QUANTILE * blur * sigma
    x, coef, own, residuals = _effects(within, options, corner)
    weight = within.precision * within.power
    sd = float(np.sqrt(weight @ residuals**2 / freedom))
    if not options.law.robust:
        sigma = max(sd, SMALLEST_SCALE / to_model)
    if not options.law.symmetric:  # whose residuals may be gross
        sd = residual_scale(residuals * np.sqrt(within.precision)) * np.sqrt(rows.size / freedom)
    effects = _with_empty_levels(design, rows, within.effects(coef, own, sd))

    to_columns = within.spread[:-1] / units.x_spread
    y, root = (x @ coef + residuals) * to_model, np.sqrt(within.precision)
    problem = Problem(np.asfortranarray(x * to_columns), y, root, np.arange(rows.size), False)
    first_fit = FirstFit(coef * to_model / to_columns, sigma * to_model, np.empty(0))
    first_fit = replace(first_fit, smooth_sds=model_data.first_fit.smooth_sds)
    return replace(design, absorbed=replace(design.absorbed, effects=effects)), replace(
        model_data,
        problem=problem,
        units=replace(units, sigma_spread=units.y_spread * typical**0.5),
        first_fit=first_fit,
        places=rows,
        settled=replace(settled, alpha=alpha),
    )


def _with_empty_levels(design: Design, rows: np.ndarray, effects: Effects) -> Effects:
    """Give each level whose rows were all discounted the median of what is left of those rows."""
    assert design.absorbed
    seen = np.bincount(design.absorbed.codes[rows].ravel(), minlength=effects.own.size) > 0
    for codes in design.absorbed.codes.T:
        if (lost := np.flatnonzero(~seen[codes])).size:
            absorbed = replace(design.absorbed[lost], effects=effects)
            x, shift = absorbed.taken_off(design.x[lost], absorbed.codes)
            left = pd.DataFrame(np.column_stack([x, design.net_response[lost] - shift]))
            medians = left.groupby(codes[lost]).median()
            effects.means[medians.index] += medians.to_numpy()[:, :-1]
            effects.own[medians.index] += medians.to_numpy()[:, -1]
    return effects
