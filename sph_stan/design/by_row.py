"""The options that have a value for each row."""

from dataclasses import dataclass, replace
from typing import Any

from sph_stan.design.absorbing import read_absorb
from sph_stan.formula.groups import GroupTerm
from sph_stan.tables.columns import Table

ROWS = object()  # as the sampling units of a survey that has no clusters


def is_pair(censored: Any) -> bool:
    """Return whether `censored` gives lower and upper bounds, and not a side for each row."""
    return isinstance(censored, tuple | list) and len(censored) == 2


@dataclass(frozen=True)
class ByRow:
    """The options that have a value for each row. Each is a column's name, an array or None."""

    weights: Any = None
    offset: Any = None
    censored: Any = None
    se: Any = None
    series: Any = None
    time: Any = None
    sampling_weights: Any = None
    strata: Any = None
    units: Any = None  # a survey's sampling units, from which those drawn in a stratum are counted
    drawn: Any = None  # or else that count
    absorb: Any = None  # once it is read, the columns of each factor

    @property
    def columns(self) -> list[str]:
        """The named columns that `.` leaves out. Time is not one, as it may be a predictor too."""
        bounds = self.censored if is_pair(self.censored) else [self.censored]
        named = (self.weights, self.offset, *bounds, self.se, *self.series_parts)
        named += (self.sampling_weights, self.strata, *(name for by in self.absorb for name in by))
        return [name for name in named if isinstance(name, str)]

    @property
    def series_parts(self) -> tuple[Any, ...]:
        """The columns whose combinations name the series."""
        if isinstance(self.series, _Parts):
            return self.series
        return () if self.series is None else (self.series,)

    @property
    def is_panel(self) -> bool:
        return self.series is not None or self.time is not None

    @classmethod
    def read(cls, table: Table, **given: Any) -> tuple[Table, "ByRow"]:
        """Return the options, and the table with any columns that `absorb` brings."""
        table, by = read_absorb(table, given.get("absorb"))
        return table, cls(**given | {"absorb": by})

    def in_groups(self, terms: list[GroupTerm]) -> "ByRow":
        """Take the series, unless it was given, from the only or the innermost nested grouping."""

        finest = max((term.by for term in terms), key=len, default=())
        if self.series is not None or not finest or any(set(t.by) - set(finest) for t in terms):
            return self
        return replace(self, series=_Parts(finest))


class _Parts(tuple[str, ...]):
    """Names of columns, as against a tuple that has a label for each row."""
