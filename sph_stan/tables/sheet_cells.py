"""A sheet's cell as text, like that in the CSV which Excel would save but with every digit."""

import datetime
import re
from decimal import Decimal
from typing import Any

from sph_stan.tables.amounts import CURRENCY

ERROR = "#N/A"  # stands for every kind of error cell
UNCOMPUTED = (
    "a formula with no stored value, as a program leaves when it writes one. Open the workbook in "
    "a spreadsheet, recalculate it and save it."
)
_DAY = datetime.timedelta(days=1)
_LONGEST_CLOCK = 1000  # days. A larger number that is shown as a time alone has a date in it


class Stored(str):
    """A cell that the file holds as a number, so that its point is no matter of convention."""

    unmarked: str  # the same value and unit, with an exponent in place of the point


class Clock(Stored):
    """A time of day. Its text is what a clock shows, and its number a share of the day."""


class Dated(str):
    """A cell that the file holds as a date, and not as the text of one."""


class Uncomputed(str):
    """A formula that the file holds without its result."""


def shows_duration(days: float, style: str | None) -> bool:
    """Return whether a number formatted as a date or time is a length of time, not a moment."""
    codes = re.sub(r'"[^"]*"|\\.', "", style or "").split(";")[0].lower()
    if re.search(r"\[(h+|m+|s+)\]", codes):
        return True
    codes = re.sub(r"\[[^]]*\]", "", codes)
    is_clock = re.search("[hs]", codes) and not re.search("[dy]", codes)
    return bool(is_clock) and not 0 <= days < 1 and days < _LONGEST_CLOCK


def as_duration(days: float) -> datetime.timedelta:
    """Convert days to a duration, to the millisecond, which is all that Excel shows."""
    return datetime.timedelta(milliseconds=round(days * 86_400_000))


def cell_text(value: Any, style: str | None) -> str:
    """Return a cell's value as text, whose class says how the file stored it."""
    if isinstance(value, datetime.date):
        return Dated(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, datetime.time):
        since = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
        clock = Clock(value)
        clock.unmarked = _stored(since / _DAY, None).unmarked
        return clock
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.timedelta):
        return _stored(value / _DAY, None)
    if isinstance(value, int | float):
        return _stored(value, style)
    return "" if value is None else str(value).strip()


def _stored(value: float, style: str | None) -> Stored:
    """Write a number in full, with any percent sign or currency that its format shows."""
    number, unit = Decimal(repr(value)), ""
    # Padding, colours and locale codes show no unit.
    shown = re.sub(r"[_*].|\[[^$][^]]*\]|\[\$([^]-]*)[^]]*\]", r"\1", style or "").split(";")[0]
    if "%" in shown:
        is_literal = "%" not in re.sub(r'"[^"]*"|\\.', "", shown)
        number, unit = number if is_literal else number.scaleb(2), "%"
    elif money := re.search(CURRENCY, re.sub(r'["\\]', "", shown)):
        unit = money[0]
    digits = f"{number.normalize():f}"
    whole, _, decimals = digits.partition(".")
    cell = Stored(digits + unit)
    cell.unmarked = f"{whole}{decimals}e-{len(decimals)}{unit}" if decimals else str(cell)
    return cell
