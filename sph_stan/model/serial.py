"""Autoregressive errors: where each row stands in time, and which designs can have them."""

import numpy as np

from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline, require_time_order
from sph_stan.errors import InputError
from sph_stan.numerics.stationary import LONGEST_GAP, Serial, link_rows
from sph_stan.problem import ties


def serial_of(design: Design, line: Timeline, order: int) -> Serial | None:
    """Place the rows in their series, or return None if the errors are independent."""
    if not order:
        return None
    series, times = np.zeros(design.y.size, dtype=np.int64), line.times
    if design.panel:
        series, times = design.panel.series, design.panel.times
    return Serial(series, times, order, ties.repeats(design.net_response, series, times))


def checked_serial(design: Design, line: Timeline, order: int) -> Serial | None:
    """Return `serial_of`, unless one series is out of order, or its rows are seldom neighbours."""
    serial = serial_of(design, line, order)
    if serial is None or design.panel:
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


def check_panel(design: Design, order: int) -> None:
    """Refuse a panel, or group terms, with which this autoregression cannot be fitted."""
    if design.panel is None:
        raise InputError(
            option("ar", order)
            + " with group terms needs "
            + option("series")
            + ", the column whose levels each have their "
            "own run of errors."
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


def filters_by_level(design: Design) -> bool:
    """Return whether the autoregressive filter keeps each wide factor's levels apart."""
    assert design.panel is not None
    return all(is_constant_within(held, design.panel.series) for _, held in design.x.factors())
