"""Text in a column that may stand for numbers or dates: reading it so, or saying why not."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Words
from sph_stan.errors import InputError, listing, warn
from sph_stan.tables.amounts import split_amount, split_amounts, unit_of
from sph_stan.tables.cells import NO_NUMBER
from sph_stan.tables.dates import Days, as_days, is_date, read_dates
from sph_stan.tables.numerals import amount_values, to_numbers

_NUMBER_LIKE = re.compile(r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-%$€£)]?\s*")
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LABEL = re.compile(r"(?=.*[^\W\d_])[^\W_][\w /-]*|\d+(\+|-\d+)")  # P222, rotary, 3+, 2-4
_UNITS = "k m g kg mg lb lbs oz km cm mm ft in l ml h hr hrs min s sec ms yr yrs"
_NO_VALUE = (
    "na nan nd n/a null nil none missing unknown refused blank empty error err tbd x dk bdl lod "
    "trace inf zero one two three four five six seven eight nine ten"
)
_MISTYPED = re.compile(
    r"(?=.*\d)[\dOoIl]+"  # a letter for the digit that it looks like
    rf"|\d+(?i:{'|'.join(_UNITS.split())})|\d+ .*|.* \d+"
    rf"|(?i:{'|'.join(_NO_VALUE.split())}|not? .*)"
)


def dates_from_text(values: pd.Categorical) -> Days:
    """Read a factor's text as dates, or raise a ValueError that says why not."""
    values = values.remove_unused_categories()
    dates = read_dates([str(level) for level in values.categories])
    return as_days(dates.array.take(values.codes, allow_fill=True))


def amounts_from_text(values: pd.Categorical) -> tuple[np.ndarray, str] | None:
    """Read a factor's text as numbers with their unit, or return None if it is other text.

    If they are amounts but cannot be read, a ValueError says why.
    """
    values = values.remove_unused_categories()
    if not all(isinstance(level, str) for level in values.categories):
        return None
    texts = [level.strip() for level in values.categories]
    amounts = split_amounts(texts, NO_NUMBER)
    if not amounts or NO_NUMBER.issuperset(texts):
        return None
    is_plain = all(_PLAIN_NUMBER.fullmatch(text) or text in NO_NUMBER for text in texts)
    numbers = to_numbers(texts, ".") if is_plain else amount_values(texts, amounts)
    return np.append(numbers, np.nan)[values.codes], unit_of(amounts)


def _mostly(values: pd.Categorical, test: Callable[[str], Any]) -> bool:
    """Return whether most levels pass the test, or the levels of most rows do."""
    passed = np.array([isinstance(v, str) and bool(test(v)) for v in values.categories])
    return (
        bool(passed.size)
        and max(passed.mean(), passed[values.codes[values.codes >= 0]].mean()) > 0.5
    )


def check_fit_for_factor(values: pd.Categorical, what: str, way_out: str) -> None:
    """Refuse or warn of a text column that looks more like numbers or dates than categories.

    One stray "n/a" must not turn measurements or dates into a factor.
    """
    values = values.remove_unused_categories()
    levels = values.categories.tolist()
    is_plain, repeats = _mostly(values, _NUMBER_LIKE.fullmatch), 2 * len(levels) <= len(values)
    if _mostly(values, is_date):
        _check_dates(values, what, way_out)
    elif is_plain and _are_labels(values, repeats):
        if doubt := _doubt_about_labels(values):
            warn(f"{what} is a factor with {len(levels):,} levels, as {doubt}{way_out}.")
    elif not is_plain and repeats and _mostly(values, split_amount):  # a few price bands, perhaps
        _amounts_or_refusal(values, what, way_out)
        warn(
            f"{what} holds amounts as text, such as {levels[0]!r}, so each is a level of a factor."
        )
    else:
        check_not_numerals(values, what, way_out)


def _not_digits(values: pd.Categorical) -> tuple[list[str], int]:
    """Return the levels that are not whole numbers, and how many rows have them."""
    others = [level for level in values.categories if not level.strip().isdecimal()]
    return others, int(values.isin(others).sum())


def _is_padded(values: pd.Categorical) -> bool:
    """Return whether any level has a leading zero, as 007 does."""
    return any(re.fullmatch(r"0\d+", level) for level in values.categories)


def _are_labels(values: pd.Categorical, repeats: bool) -> bool:
    """Return whether the levels are whole-number labels, with none like a mistyped number."""
    others, rows = _not_digits(values)
    is_padded = _is_padded(values)  # no measurement is written 007
    words = [other.strip() for other in others if not (is_padded and other == "NA")]
    if any(not _LABEL.fullmatch(word) or _MISTYPED.fullmatch(word) for word in words):
        return False
    return is_padded or repeats or rows > 2


def _doubt_about_labels(values: pd.Categorical) -> str:
    """Return a clause that says why the labels might be measurements, or "" if nothing does."""
    others, rows = _not_digits(values)
    if _is_padded(values) or (rows > 1 and all(re.search(r"\d", other) for other in others)):
        return ""
    if not others:
        return "its numbers are stored as text. For a slope, put as.numeric() round it"
    return f"it holds {listing(others, 3)} among its numbers. For a slope, mend those values"


def _check_dates(values: pd.Categorical, what: str, way_out: str) -> None:
    """Warn that a factor holds dates as text, or refuse it if every row has its own."""
    try:
        dates_from_text(values)
        problem = f"{what} holds dates as text. For a trend, put as.Date() round it"
    except ValueError as error:
        problem = (
            f"{what} holds dates as text, and {error}. For a trend, write them all as 2024-01-31, "
            "or give their order (--dates dmy or --dates mdy"
            + Words(" for a file, or pandas.to_datetime)", command=")")
        )
    if len(values.categories) == len(values):
        raise InputError(problem + f"{way_out}.")
    warn(problem + f"{way_out}. As it is, each date is a level of a factor.")


def _amounts_or_refusal(
    values: pd.Categorical, what: str, way_out: str
) -> tuple[np.ndarray, str] | None:
    try:
        return amounts_from_text(values)
    except ValueError as error:
        raise InputError(f"{what} cannot be read as numbers: {error}{way_out}.") from None


def check_not_numerals(values: pd.Categorical, what: str, way_out: str = "") -> None:
    """Refuse a factor whose levels are mostly numbers read as text."""
    values = values.remove_unused_categories()
    if not (_mostly(values, _NUMBER_LIKE.fullmatch) or _mostly(values, split_amount)):
        return
    levels = [str(level) for level in values.categories]
    numerals = [level for level in levels if level not in NO_NUMBER]
    if amounts := _amounts_or_refusal(values, what, way_out):
        shown = listing([level for level in levels if level in NO_NUMBER] + numerals, 3)
        outside = (
            ""
            if amounts[1]
            else Words(
                " or convert it with pandas.to_numeric",
                command=" or store it as numbers in the file",
            )
        )
        raise InputError(
            f"{what} holds numbers read as text, such as {shown}. To use them as numbers, put "
            "as.numeric() round the column in the formula" + outside + f"{way_out}."
        )
    strays = [level for level in numerals if not split_amount(level.strip())]
    raise InputError(
        f"{what} looks like numbers read as text, with values such as "
        f"{listing(strays or levels, 3)}. Mend those values"
        + Words(" and convert it with pandas.to_numeric", command=" in the file")
        + f"{way_out}."
    )
