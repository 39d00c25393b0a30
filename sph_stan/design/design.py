"""The numbers that a table and a formula come down to."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sph_stan.design.absorbed import Absorbed
from sph_stan.design.compact import CompactMatrix, Matrix, column_major, plain_part
from sph_stan.design.held import HeldCells
from sph_stan.design.history import History
from sph_stan.design.panel import Panel
from sph_stan.design.responses import Discrete, Poisson, Response
from sph_stan.design.responses.counts import fractions_in
from sph_stan.design.smooths import Smooth, bends_among
from sph_stan.design.survey import Survey
from sph_stan.tables.columns import Column

INTERCEPT = "Intercept"
_BY_ROW = {
    "absorbed_line",
    "x",
    "y",
    "weights",
    "offset",
    "index",
    "positions",
    "variables",
    "scale_x",
}
_BY_ROW |= {"response_kind", "panel", "absorbed", "survey"}
_BY_NAME_AND_ROW = {"labels", "sources", "kept"}


@dataclass(frozen=True)
class Membership:
    """Where some rows stand in one grouping."""

    # (m,) each row's level, or -1 if that is missing. A code past the last level is a new level.
    codes: np.ndarray
    columns: np.ndarray  # (m, d) what the level's effects multiply

    def __getitem__(self, rows: Any) -> "Membership":
        return Membership(self.codes[rows], self.columns[rows])


@dataclass(frozen=True)
class Grouping:
    """All the terms that vary by one set of levels."""

    name: str
    levels: tuple[Any, ...]
    terms: tuple[str, ...]
    sets: tuple[int, ...]  # by term. Neighbours with one number may be correlated
    rows: Membership


@dataclass(frozen=True)
class Rows:
    """Rows to predict. A row with a missing value stays in place, holding NaN."""

    x: Matrix  # (m, p), without the intercept
    index: pd.Index
    offset: np.ndarray | None = None
    weights: np.ndarray | None = None
    scale_x: np.ndarray | None = None  # the columns of a scale formula, if the rows have them
    # By the grouping's name. Where one is absent, the rows get the population's line.
    memberships: dict[str, Membership] = field(default_factory=dict)
    panel: Panel | None = None  # if the fit has one, and the rows name their series
    absorbed: np.ndarray | None = None  # as `Absorbed.codes`, with -1 for a level that is not known

    def __getitem__(self, which: slice | np.ndarray) -> "Rows":
        names = ("offset", "weights", "scale_x", "panel", "absorbed")
        some = {name: vars(self)[name][which] for name in names if vars(self)[name] is not None}
        memberships = {name: own[which] for name, own in self.memberships.items()}
        return Rows(self.x[which], self.index[which], memberships=memberships, **some)

    def in_groups(self, names: Collection[str]) -> "Rows":
        """Keep the rows' memberships of only the named groupings."""
        return replace(self, memberships={name: self.memberships[name] for name in names})


class Encoder(Protocol):
    """What turns new data into the training columns, with the training transforms."""

    @property
    def formula(self) -> str | None:
        """The formula as the user typed it, or None for a fit from arrays."""

    def prior_sds(self) -> dict[str, float]:
        """Return the prior sds that the terms give their own coefficients."""

    def encode(
        self,
        new: Any,
        *,
        offset: Any = None,
        weights: Any = None,
        groups: Collection[str] | None = None,
    ) -> Rows:
        """Return the rows of new data in the training columns.

        `offset` and `weights` (column names or arrays) replace those of the training call. `groups`
        names the groupings to read, which by default are all.
        """


@dataclass(frozen=True)
class Design:
    """The complete rows of a regression, in the user's units."""

    x: Matrix  # (n, p) float64, without the intercept
    y: np.ndarray  # (n,), with the offset still in it
    columns: tuple[str, ...]  # the p unique names of x
    intercept: bool
    response: str
    weights: np.ndarray | None  # (n,), positive
    offset: np.ndarray | None  # (n,)
    index: pd.Index  # the user's labels of these rows
    positions: np.ndarray  # (n,) their places in the user's table, so that gaps show
    n_missing: int  # rows dropped for a missing value
    n_unweighted: int  # rows dropped for a weight of zero
    encoder: Encoder
    # Formula terms that span columns under other names, such as a factor or a spline.
    term_columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # The numeric variables behind x, before products and bases. None when x itself will serve.
    variables: np.ndarray | None = None
    scale_x: np.ndarray | None = None  # (n, q) the columns of a scale formula
    scale_columns: tuple[str, ...] = ()
    # Whole-number codes, -1 where missing, of the table's columns that could define clusters.
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    # Of those columns, the sets of labels that are spelled almost alike.
    spellings: dict[str, list[list[str]]] = field(default_factory=dict)
    n_removed: int = 0  # rows left out by a refit
    groupings: tuple[Grouping, ...] = ()  # of the formula's group terms
    variable_names: tuple[str, ...] = ()  # of `variables`. An older fit has none
    # The table's numeric columns that enter the model through a function, as they were given.
    sources: dict[str, np.ndarray] = field(default_factory=dict)
    response_kind: Response = field(default_factory=Response)
    panel: Panel | None = None
    # The formula's variables, but for those that are columns of x. An older fit has None.
    kept: dict[str, Column] | None = None
    known_se: bool = False  # whether `weights` are the inverse squares of known standard errors
    history: History | None = None  # if the formula has lags. An older fit has None
    # (n,) a first fit's line, if its absorbed effects were then moved into the offset.
    absorbed_line: np.ndarray | None = None
    held: HeldCells | None = None  # if far cells were clipped. `x` then has the clipped values
    absorbed: Absorbed | None = None
    survey: Survey | None = None
    # By column, how many of the dropped rows lack it.
    missing_in: dict[str, int] = field(default_factory=dict)
    smooths: tuple[Smooth, ...] = ()
    scale_smooths: tuple[Smooth, ...] = ()
    outcomes: tuple[str, ...] = ()  # the labels of 0 and 1, if a binomial response had others

    def __post_init__(self) -> None:
        # Rounding depends on the memory layout, and equal data must give equal draws.
        object.__setattr__(self, "x", column_major(self.x))

    @property
    def has_wide_factors(self) -> bool:
        return isinstance(self.x, CompactMatrix)

    def with_dummies(self) -> "Design":
        """Return the design with each wide factor expanded to its dummies."""
        return replace(self, x=np.asarray(self.x))

    def without_wide_factors(self) -> "Design":
        if not self.has_wide_factors:
            return self
        x, places = plain_part(self.x)
        columns = tuple(self.columns[j] for j in places)
        kept = set(columns)
        spans = {term: names for term, names in self.term_columns.items() if names[0] in kept}
        return replace(self, x=x, columns=columns, term_columns=spans)

    @property
    def has_formula(self) -> bool:
        """Whether the user wrote a formula, to which a term could be added."""
        return self.encoder.formula is not None

    @property
    def bends(self) -> np.ndarray:
        """By column, whether it is a smooth's and is penalised."""
        return bends_among(self.columns, self.smooths)

    @property
    def free_terms(self) -> np.ndarray:
        """By term, the intercept among them, whether it is anything but a bend."""
        return np.append(np.ones(int(self.intercept), dtype=bool), ~self.bends)

    @property
    def smoothed(self) -> np.ndarray:
        """By variable of `measured`, whether it has a smooth."""
        if not self.smooths:
            return np.zeros(self.measured.shape[1], dtype=bool)
        return np.isin(self.measured_names, [smooth.variable for smooth in self.smooths])

    def without_bends(self, known: np.ndarray) -> "Design":
        """Return the design with only the smooths' lines, and `known` added to its offset."""
        kept = ~self.bends
        columns = (*compress(self.columns, kept),)
        spans = {
            term: (*filter(columns.__contains__, own),) for term, own in self.term_columns.items()
        }
        return replace(
            self,
            x=self.x[:, kept],
            columns=columns,
            term_columns={term: own for term, own in spans.items() if own},
            offset=known if self.offset is None else self.offset + known,
            held=self.held and self.held.of_columns(kept),
        )

    @property
    def terms(self) -> list[str]:
        return [INTERCEPT, *self.columns] if self.intercept else list(self.columns)

    @property
    def rows(self) -> Rows:
        memberships = {grouping.name: grouping.rows for grouping in self.groupings}
        rows = Rows(self.x, self.index, self.offset, self.weights, self.scale_x, memberships)
        return replace(rows, absorbed=self.absorbed.codes) if self.absorbed else rows

    @property
    def sampling_weights(self) -> np.ndarray:
        """What multiplies each row's loss. They have the mean 1."""
        weights = self.survey.weights if self.survey else np.ones(self.y.size)
        return weights / weights.mean()

    @property
    def series_labels(self) -> tuple[str, ...]:
        return self.panel.labels if self.panel else ()

    @property
    def table_rows(self) -> int:
        """The number of rows in the user's table, whether or not they were used."""
        return self.y.size + self.n_missing + self.n_unweighted + self.n_removed

    @property
    def measured(self) -> np.ndarray:
        """The variables on which leverage is measured."""
        return plain_part(self.x)[0] if self.variables is None else self.variables

    @property
    def measured_names(self) -> tuple[str, ...]:
        if self.variables is None:
            return tuple(self.columns[j] for j in plain_part(self.x)[1])
        return self.variable_names or tuple(map(self._name_of, self.variables.T))

    def _name_of(self, variable: np.ndarray) -> str:
        """Return the name of the column that equals `variable`, for a fit that saved no names."""
        x, places = plain_part(self.x)
        same = places[(x == variable[:, None]).all(axis=0)]
        return self.columns[same[0]] if same.size else "a predictor"

    @property
    def discrete(self) -> Discrete | None:
        """The kind of a binomial or count response, or None for a continuous one."""
        return self.response_kind if isinstance(self.response_kind, Discrete) else None

    @property
    def has_amounts(self) -> bool:
        """Whether a count's family is given positive responses that are mostly not whole."""
        is_count = isinstance(self.response_kind, Poisson)
        return is_count and bool(2 * fractions_in(self.y).sum() > np.sum(self.y > 0))

    @property
    def copies(self) -> np.ndarray:
        """How many observations each row stands for, as in a table of frequencies."""
        weights = self.weights if self.discrete else None
        if weights is None or fractions_in(weights).any() or self.has_amounts:
            return np.ones(self.y.size)
        return weights

    @property
    def row_powers(self) -> np.ndarray:
        """What multiplies the log likelihood of each binomial or count row."""
        return self.sampling_weights * (1.0 if self.weights is None else self.weights)

    @property
    def has_known_scale(self) -> bool:
        """Whether each row's variance is given, or follows from its mean."""
        return self.known_se or self.discrete is not None

    @property
    def is_observed(self) -> bool:
        """Whether every response is seen as it is."""
        return not self.response_kind.unseen.size

    def marking(self, places: np.ndarray) -> np.ndarray:
        """Return by row whether it is at one of these places."""
        return np.bincount(places, minlength=self.y.size) > 0

    @property
    def open_ended(self) -> np.ndarray:
        """By row, whether its true response might be any distance from the stated one."""
        return self.marking(self.response_kind.open_ended)

    @property
    def usual_weight(self) -> float:
        """The weight of a new row that has none. With known errors, it is that of the median se."""
        if not self.known_se or self.weights is None:
            return 1.0
        return float(np.median(self.weights**-0.5) ** -2)

    @property
    def net_response(self) -> np.ndarray:
        """The response less any offset."""
        return self.y if self.offset is None else self.y - self.offset

    def columns_by_term(self) -> dict[str, list[int]]:
        """Return the places of each term's columns."""
        term_of = {
            column: term for term, columns in self.term_columns.items() for column in columns
        }
        places: dict[str, list[int]] = {}
        for place, column in enumerate(self.columns):
            places.setdefault(term_of.get(column, column), []).append(place)
        return places

    def subset(self, keep: np.ndarray) -> "Design":
        """Return the design of the rows where the boolean `keep` holds."""
        own = {name: values for name, values in vars(self).items() if values is not None}
        some = {name: own[name][keep] for name in own.keys() & _BY_ROW}
        for name in own.keys() & _BY_NAME_AND_ROW:
            some[name] = {key: values[keep] for key, values in own[name].items()}
        return replace(
            self,
            **some,
            held=self.held and self.held.only(keep),
            groupings=tuple(replace(g, rows=g.rows[keep]) for g in self.groupings),
            smooths=tuple(smooth[keep] for smooth in self.smooths),
            scale_smooths=tuple(smooth[keep] for smooth in self.scale_smooths),
            n_removed=self.n_removed + int(np.sum(~keep)),
        )
