"""Money and percentages: a numeral with a unit, perhaps negative as accountants write it."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

_CODES = (
    "USD EUR GBP JPY CHF CAD AUD NZD CNY RMB HKD SGD INR KRW SEK NOK DKK PLN CZK HUF RON RUB UAH "
    "TRY BRL MXN ARS CLP COP ZAR ILS AED SAR THB IDR MYR PHP kr. kr Kr. Kr zł Kč Ft Fr. lei Rs. Rs"
)
CURRENCY = "|".join([r"[A-Z]{0,3}[$£¥\u20a0-\u20c0\u0e3f\uffe5]", *map(re.escape, _CODES.split())])
_UNIT = rf"{CURRENCY}|[%\uff05\u2030]"
_AMOUNT = re.compile(
    rf"(?P<before>[-+\u2212(]?\s*(?:(?P<prefix>{_UNIT})\s*[-+\u2212(]?)?)\s*"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019 \u00a0\u202f]*[0-9])?(?:[eE][-+]?[0-9]+)?)\s*"
    rf"(?P<after>\)?\s*(?P<suffix>{_UNIT})?\s*[-)]?)"
)
_ACCOUNTING_ZERO = re.compile(rf"({CURRENCY})\s*-|-\s*({CURRENCY})")
_LABEL = re.compile(r"(RON|COP|PHP|TRY|CAD|SAR|ARS|Fr\.) ?\d{1,3}")  # RON 95 is a petrol


class Amount(NamedTuple):
    """A cell split into its numeral and its unit, which may be ""."""

    numeral: str  # with its sign, and its marks as they were written
    unit: str


def split_amount(cell: str) -> Amount | None:
    """Split a cell such as "$1,200" or "(5%)", or return None if it is not an amount."""
    if zero := _ACCOUNTING_ZERO.fullmatch(cell):
        return Amount("0", zero[1] or zero[2])
    match = _AMOUNT.fullmatch(cell)
    if not match or (match["prefix"] and match["suffix"]) or _LABEL.fullmatch(cell):
        return None
    signs = re.sub(r"[^-+()]", "", (match["before"] + match["after"]).replace("\u2212", "-"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign = "-" if signs in ("-", "()") else ""
    return Amount(sign + match["digits"], match["prefix"] or match["suffix"] or "")


def split_amounts(column: Sequence[str], blanks: Collection[str] = ()) -> list[Amount] | None:
    """Split every cell, or return None if one is neither an amount nor among `blanks`."""
    amounts = []
    for cell in column:
        amount = Amount(cell, "") if cell in blanks else split_amount(cell)
        if amount is None:
            return None
        amounts.append(amount)
    return amounts


def clashing_units(amounts: Sequence[Amount]) -> tuple[int, int] | None:
    """Return the places of two amounts in different units, or None if all agree.

    A bare number agrees with money, since ledgers mark only some cells. But beside 28%, a bare 0.3
    could mean 30%.
    """
    first = next((k for k, amount in enumerate(amounts) if amount.unit), None)
    if first is None:
        return None
    unit = amounts[first].unit
    is_money = re.fullmatch(CURRENCY, unit)
    for k, amount in enumerate(amounts):
        is_bare = not amount.unit and (is_money or not re.search("[1-9]", amount.numeral))
        if amount.unit != unit and not is_bare:
            return first, k
    return None


def unit_of(amounts: Sequence[Amount]) -> str:
    return next((amount.unit for amount in amounts if amount.unit), "")
