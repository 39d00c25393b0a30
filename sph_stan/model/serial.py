"""Autoregressive errors: where each row stands in time, and which designs can have them."""

from dataclasses import replace

import numpy as np

from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.design.series import series_of
from sph_stan.design.timeline import Timeline, require_time_order
from sph_stan.errors import InputError
from sph_stan.numerics.stationary import LONGEST_GAP, link_rows
from sph_stan.problem import ties
from sph_stan.problem.dependence import INDEPENDENT, Dependence, Serial


def dependence_of(design: Design, line: Timeline, order: int) -> Dependence:
    """Return the dependence of errors that have an autoregression of this order, which may be 0."""
    if not order:
        return INDEPENDENT
    rows = series_of(design, line)
    repeats = ties.repeats(design.net_response, rows.codes, rows.times)
    return Serial.of(rows.codes, rows.times, order, repeats)


def checked_dependence(design: Design, line: Timeline, order: int) -> Dependence:
    """Return that, unless one series is out of order, or its rows are seldom neighbours."""
    serial = dependence_of(design, line, order)
    if not isinstance(serial, Serial) or design.panel:
        return serial
    followed = int(serial.has_past.sum())
    require_time_order(design.index, option("ar", order))
    if followed < order + 3:
        raise InputError(
            option("ar", order)
            + f" leaves {followed} rows that have {order} unbroken rows before them, "
            f"and needs at least {order + 3}. Lower ar, or fill the gaps."
        )
    return serial


def is_constant_within(codes: np.ndarray, units: np.ndarray) -> bool:
    """Return whether all the rows of each unit have the same code."""
    own = np.zeros(units.max() + 1, dtype=codes.dtype)
    own[units] = codes
    return bool((own[units] == codes).all())


def with_checked_panel(design: Design, order: int) -> Design:
    """Return the design with its grid of time settled, if its errors run within several series."""
    if not (order and (design.groupings or design.panel or design.absorbed)):
        return design
    _check_panel(design, order)
    return replace(design, panel=design.panel and design.panel.settled())


def _check_panel(design: Design, order: int) -> None:
    """Refuse a panel, or group terms, with which this autoregression cannot be fitted."""
    if design.panel is None:
        raise InputError(
            option("ar", order)
            + " with group terms or absorbed factors needs "
            + option("series")
            + ", the column whose levels each have their "
            "own run of errors. For one long series, give " + option("time") + "."
        )
    series = design.panel.series
    design.panel.require_one_row_a_time(design.index)
    for grouping in design.groupings:
        if not is_constant_within(grouping.rows.codes, series):
            raise InputError(
                option("ar", order)
                + f" does not work with the group term of {grouping.name!r}, which changes "
                "within a series. Fit it as a fixed factor instead."
            )
    lengths = np.bincount(series)
    if np.sum(np.maximum(lengths - order, 0)) < order + 3:
        raise InputError(
            "The series are too short for "
            + option("ar", order)
            + f": it needs at least {order + 3} rows that "
            f"have {order} before them. Lower ar, or check series."
        )
    links = link_rows(series, design.panel.times, 1, np.ones(series.size, dtype=bool))
    if np.count_nonzero(links.pattern) < order + 3:
        raise InputError(
            f"The longest step that fits every time is {design.panel.grid.distance()}, and nearly "
            f"all rows are over {LONGEST_GAP:,} such steps apart, which leaves ar nothing "
            "to go on. Round time to the step that you mean."
        )
    if design.groupings and lengths.max() < order + 2:
        raise InputError(
            f"With at most {lengths.max()} rows a series, "
            + option("ar", order)
            + " cannot be told from the "
            "groups' effects. Keep one of the two."
        )


def filters_by_level(design: Design, order: int) -> bool:
    """Return whether any autoregressive filter keeps each wide factor's levels apart."""
    if not order or design.panel is None:
        return not order
    return all(is_constant_within(held, design.panel.series) for _, held in design.x.factors())
