"""Autoregression within series: what it goes with, and its first estimate."""

from dataclasses import replace

import numpy as np

from sph_stan.design.design import Design
from sph_stan.errors import InputError
from sph_stan.model.outset import Outset
from sph_stan.numerics.autoregression import modelled_rows
from sph_stan.numerics.short_series import ShortSeries, end_to_end
from sph_stan.start.pilot import fit_partial

_HIGHEST_START = 0.9


def is_constant_within(codes: np.ndarray, units: np.ndarray) -> bool:
    own = np.zeros(units.max() + 1, dtype=codes.dtype)
    own[units] = codes
    return bool((own[units] == codes).all())


def check_panel(design: Design, order: int) -> None:
    if design.panel is None:
        raise InputError(
            f"ar={order} with group terms needs series=, the column whose levels each have their "
            "own run of errors."
        )
    series = design.panel.series
    design.panel.require_one_row_a_time(design.index)
    for grouping in design.groupings:
        if not is_constant_within(grouping.rows.codes, series):
            raise InputError(
                f"ar={order} does not work with the group term of {grouping.name!r}, which changes "
                "within a series. Fit it as a fixed factor instead."
            )
    lengths = np.bincount(series)
    if np.sum(np.maximum(lengths - order, 0)) < order + 3:
        raise InputError(
            f"The series are too short for ar={order}: it needs at least {order + 3} rows that "
            f"have {order} before them. Lower ar, or check series."
        )
    if design.groupings and lengths.max() < order + 2:
        raise InputError(
            f"With at most {lengths.max()} rows a series, ar={order} cannot be told from the "
            "groups' effects. Keep one of the two."
        )


def filters_by_level(design: Design) -> bool:
    """Whether the filter keeps each wide factor's levels apart."""
    assert design.panel is not None
    return all(is_constant_within(held, design.panel.series) for _, held in design.x.factors())


def in_series(outset: Outset, design: Design, order: int) -> Outset:
    """From a first fit that took the errors to be independent."""
    assert design.panel is not None
    series, times = design.panel.series[outset.places], design.panel.times[outset.places]
    problem, pilot, (ranked, line) = outset.problem, outset.pilot, end_to_end(series, times)
    rows, partial = modelled_rows(line, order), np.zeros(order)
    if rows.size > order:
        lined = replace(problem, rows=rows, root_weight=problem.root_weight[ranked][rows], ar=order)
        partial = fit_partial(lined, (problem.y - problem.z @ pilot.coef)[ranked], pilot.sigma)
    partial = partial.clip(-_HIGHEST_START, _HIGHEST_START)
    return replace(
        outset,
        problem=replace(problem, panel=ShortSeries(series, times, partial)),
        pilot=replace(pilot, sigma=pilot.sigma * float(np.sqrt(np.prod(1 - partial**2)))),
    )
