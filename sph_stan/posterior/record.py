"""Everything that a fit knows, in the user's units. Reports are functions of this record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from sph_stan.design.design import Design, Rows
from sph_stan.design.folded import Matrix, plain_part
from sph_stan.design.timeline import Timeline
from sph_stan.errors import Finding
from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.options import Options
from sph_stan.model.serial import serial_of
from sph_stan.model.spec import CUT_OFF, FAR_ASIDE, SHARE_NAMES, SHARE_PRIORS, TRUSTED, WILD, Draws
from sph_stan.numerics.autoregression import partial_autocorrelations
from sph_stan.numerics.factored import FactoredDraws
from sph_stan.numerics.stationary import Links, Serial, filter_matrix, filter_table
from sph_stan.posterior.levels import FittedLevels
from sph_stan.posterior.segments import thinned
from sph_stan.posterior.stretch import Stretch
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.grid import even_ranks
from sph_stan.problem.spread import ScaleTerms, scale_factor
from sph_stan.screening.cells import within_bounds
from sph_stan.support.memory import blocks

_LINE_DRAWS = 200
_RARE = 0.01  # of the draws
_ENOUGH_DRAWS = 2000  # a chain


@dataclass(frozen=True)
class ErrorModel:
    """What was settled about the errors before sampling."""

    screened: bool = False  # whether the fit is protected from bad rows
    samples_sigma: bool = False
    kinds: np.ndarray | None = None  # of each row, if any is or may be discounted
    wild_width: float = 0.0
    resolution: float = 0.0
    rounding: float = 0.0  # see `scale_factor`
    # A fit saved in format 1 keeps the sandwich that it had, without the leverage correction.
    corrects_leverage: bool = True
    # That each row is an outlier, where the screening decided it and no wild part weighs the rows.
    probability: np.ndarray | None = None
    shapes_predictions: bool = False  # whether new errors follow the residuals
    # With levels or many terms, a fit that was saved without this takes those of one draw.
    shapes_by_mean: bool = False
    # Whether innovations are averaged over the draws, and forecasts carry on their mean and leave
    # out additive outliers. A fit that was saved without this does none of these.
    follows_series: bool = False
    # A fit that was saved without this lets its errors' spread follow every column.
    shapes_by_variable: bool = False
    # A fit that was saved without this takes its sandwich's bread from the draws.
    local_density: bool = False
    few_values: bool = False  # If so, the default intervals are a sandwich.


@dataclass(frozen=True)
class Posterior:
    design: Design
    timeline: Timeline
    options: Options
    engine: str
    draws: Draws
    warmup: int
    # The largest share of any direction's posterior precision that comes from the prior.
    prior_share: float
    notes: tuple[Finding, ...]  # what was found while the model was built
    error_model: ErrorModel
    decisions: tuple[Decision, ...] = ()
    method: str = "posterior"  # what the option came to. "auto" is one that could widen the draws
    stretch: Stretch | None = None  # by that method. `draws` stay as they were sampled

    def stretched(self, stretch: Stretch | None) -> "Posterior":
        if stretch is None:
            return self
        coef = stretch.apply(np.asarray(self.draws.coef), self.options.seed)
        other = replace(self, draws=replace(self.draws, coef=coef), stretch=None)
        vars(other)["mean"] = self.mean  # to the last digit
        return other

    @cached_property
    def _reported(self) -> "Posterior":
        return self.stretched(self.stretch)

    @property
    def reported(self) -> "Posterior":
        """With the draws that tables, tests, pictures and predictions use."""
        return self if self.stretch is None else self._reported

    @property
    def is_exact_series(self) -> bool:
        """Whether its errors are autoregressive, under the stationary likelihood."""
        return self.options.ar > 0

    @cached_property
    def _thinned(self) -> "Posterior":
        other = replace(self, draws=thinned(self.draws, self.shape[1] // _ENOUGH_DRAWS))
        vars(other)["mean"] = self.mean
        for name, levels in other.levels.items():
            vars(levels)["mean"] = self.levels[name].mean
        return other

    @property
    def for_rows(self) -> "Posterior":
        """For work that costs rows times draws. A run that had to grow long is thinned."""
        grew = self.options.draws is None and self.engine == "gibbs"
        return self._thinned if grew and self.shape[1] >= 2 * _ENOUGH_DRAWS else self

    @property
    def shape(self) -> tuple[int, ...]:
        """(chains, draws)."""
        return self.draws.sigma.shape

    @property
    def size(self) -> int:
        return self.draws.sigma.size

    @cached_property
    def mean(self) -> np.ndarray:
        return np.asarray(self.draws.coef.sum(axis=0)).ravel() / self.size

    @cached_property
    def inclusion(self) -> np.ndarray | None:
        """By term, the intercept included."""
        if self.draws.inclusion is None:
            return None
        return np.minimum(self.draws.inclusion.mean(axis=(0, 1)), 1.0)

    @cached_property
    def nonzero_share(self) -> np.ndarray:
        coef = self.draws.coef
        if not isinstance(coef, sparse.csr_array):
            return np.ones(coef.shape[1])
        return np.bincount(coef.indices, minlength=coef.shape[1]) / self.size

    @property
    def leading(self) -> np.ndarray:
        """By term, whether it is diagnosed and exported even in a fit with very many."""
        if isinstance(self.draws.coef, FactoredDraws) and self.inclusion is not None:
            return self.inclusion >= _RARE
        return self.nonzero_share >= _RARE

    @cached_property
    def serial(self) -> Serial | None:
        """Under autoregression, the rows' places in time. One series carries on a wild shock."""
        serial = serial_of(self.design, self.timeline, self.options.ar)
        if serial is None:
            return None
        return replace(serial, gaps=self.aside if serial.is_one_series else ~self.counted)

    @property
    def has_time_order(self) -> bool:
        """Whether the call or the data's labels say that the rows are in order of time."""
        dated = isinstance(self.design.index, pd.DatetimeIndex | pd.PeriodIndex)
        return bool(dated or self.options.ar or self.design.panel or self.design.history)

    @property
    def links(self) -> Links | None:
        return self.serial.links if self.serial else None

    @cached_property
    def _partial(self) -> np.ndarray:
        return partial_autocorrelations(self.draws.ar.reshape(self.size, -1).T, bound=1 - 1e-12)

    @property
    def mean_partial(self) -> np.ndarray:
        return np.asarray(self._partial.mean(axis=1))

    @cached_property
    def filters(self) -> np.ndarray:
        """The autoregression's `filter_table`, with the draws last."""
        assert self.links
        return filter_table(self._partial, self.links.longest)

    @cached_property
    def _mean_filter(self) -> sparse.csr_array:
        assert self.links
        return filter_matrix(self.links, self.mean_partial)

    def scaling(
        self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray | float:
        """Below 1 where a row lacks a full past, and so has a larger innovation."""
        return self.filters[:, 0, draws][self.links.pattern[rows]] if self.links else 1.0

    @cached_property
    def rows(self) -> np.ndarray:
        """The modelled rows, which are all of them but in a `ConditionalPosterior`."""
        return np.arange(self.design.y.size)

    @property
    def contaminated(self) -> bool:
        return self.error_model.kinds is not None

    @property
    def has_wild_part(self) -> bool:
        """Whether the likelihood is a mixture."""
        return self.contaminated and self.error_model.probability is None

    def counted_shares(self) -> dict[str, np.ndarray]:
        """Draws (chain, draw) of the shares of wild rows, given the screening's verdict on each."""
        if self.error_model.probability is None:
            return {}
        far = marked([each for each in self.decisions if each.name == "far_rows"], self.kinds.size)
        kept, rng = self.kinds == TRUSTED, np.random.default_rng([self.options.seed, 4])
        counts = (self.kinds == WILD, kept & ~far), (self.kinds == FAR_ASIDE, kept & far)
        shapes = SHARE_PRIORS + np.sum(counts, axis=2)
        return {
            name: rng.beta(a, b, self.shape)
            for name, (a, b) in zip(SHARE_NAMES, shapes, strict=True)
        }

    @property
    def perfect_fit(self) -> bool:
        """If so, the residuals are rounding, and no pattern in them means anything.

        A note that names the response is about only its commonest value.
        """
        return any(note.kind == "perfect_fit" and not note.terms for note in self.notes)

    @cached_property
    def kinds(self) -> np.ndarray:
        kinds = self.error_model.kinds
        return np.full(self.design.y.size, TRUSTED) if kinds is None else kinds

    @cached_property
    def aside(self) -> np.ndarray:
        """By row of the design, whether it is a gap in the data that were modelled."""
        return (self.kinds >= FAR_ASIDE) & (self.kinds != WILD)

    @cached_property
    def counted(self) -> np.ndarray:
        """By modelled row, whether it is in the likelihood."""
        return ~self.aside & (self.kinds != WILD)

    @cached_property
    def _scale_terms(self) -> ScaleTerms:
        assert self.design.scale_x is not None
        return ScaleTerms.of(self.design.scale_x[self.kinds != CUT_OFF])

    def root_weights(
        self, rows: Rows, which: slice | np.ndarray, draws: slice | np.ndarray | None = slice(None)
    ) -> np.ndarray:
        """sigma over each row's scale, as (rows, draws or 1). With no `draws`, at the mean."""
        weights = rows.weights
        if weights is None:
            weights = np.full(len(rows.x), self.design.usual_weight)
        root = np.sqrt(weights[which])[:, None]
        if self.draws.spread is None or rows.scale_x is None:
            return root
        gamma = self.draws.spread.reshape(self.size, -1)
        gamma = gamma.mean(axis=0, keepdims=True) if draws is None else gamma[draws]
        linear = self._scale_terms.centred(rows.scale_x[which]) @ gamma.T
        return root / scale_factor(linear, self.error_model.rounding)

    @cached_property
    def root_weight(self) -> np.ndarray:
        """Of the modelled rows, at the posterior mean."""
        return self.root_weights(self.design.rows, self.rows, None)[:, 0]

    @cached_property
    def _by_column(self) -> np.ndarray | sparse.csc_array | FactoredDraws:
        coef = self.draws.coef
        return coef.tocsc() if isinstance(coef, sparse.csr_array) else coef

    def coefficients(self, terms: slice | np.ndarray) -> np.ndarray:
        """Dense draws (chain, draw, term) of some terms."""
        chosen = self._by_column[:, terms]
        dense = chosen if isinstance(chosen, np.ndarray) else chosen.toarray()
        return dense.reshape(*self.shape, dense.shape[1])

    def held(self, x: Matrix) -> Matrix:
        """Return the rows' columns as the fit takes them, with any far cell held within bounds."""
        return x if x is self.design.x else within_bounds(x, self.design.held)

    def with_intercept(self, x: Matrix) -> np.ndarray:
        x = np.asarray(x)
        return np.column_stack([np.ones(len(x)), x]) if self.design.intercept else x

    @cached_property
    def levels(self) -> dict[str, FittedLevels]:
        """By the name of the grouping."""
        pairs = enumerate(zip(self.design.groupings, self.draws.levels, strict=True))
        seed, sided = self.options.seed, self.error_model.shapes_predictions
        return {g.name: FittedLevels(g, own, (seed, 3, k), sided) for k, (g, own) in pairs}

    @property
    def has_levels(self) -> bool:
        """Whether it has groupings or a folded factor."""
        return bool(self.design.groupings) or self.design.folded

    @cached_property
    def within_levels(self) -> "Posterior":
        """As if it had no levels: their effects in one draw become an offset.

        A draw's residuals are as large as the errors, whatever the size of their level.
        """
        if not self.has_levels:
            return self
        design, first = self.design, int(self.design.intercept)
        x, places = plain_part(design.x)
        line = x @ self.mean[first + places] + self.mean[:first].sum()
        offset = self.linear(design.rows, slice(None), np.array([self.size - 1]))[:, 0] - line
        narrow = replace(design.without_wide_factors(), offset=offset, groupings=())
        coef = self.draws.coef
        if design.folded:
            coef = coef[:, np.append(np.arange(first), first + places)]
        return replace(self, design=narrow, draws=replace(self.draws, coef=coef, levels=()))

    def linear(
        self,
        rows: Rows,
        which: slice | np.ndarray,
        draws: slice | np.ndarray = slice(None),
        *,
        wild_levels: bool = False,
    ) -> np.ndarray:
        """Draws of the linear predictor, as (rows, draws). `wild_levels` concerns new levels."""
        coef, first = self.draws.coef[draws], int(self.design.intercept)
        if self.design.folded and isinstance(coef, np.ndarray):
            values = rows.x[which] @ coef[:, first:].T + coef[:, :first].sum(axis=1)
        else:
            values = (coef @ self.with_intercept(self.held(rows.x[which])).T).T
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear(membership[which], draws, wild_levels)
        return values if rows.offset is None else values + rows.offset[which, None]

    def linear_mean(self, rows: Rows) -> np.ndarray:
        first = int(self.design.intercept)
        values = self.held(rows.x) @ self.mean[first:] + self.mean[:first].sum()
        for name, membership in rows.memberships.items():
            values += self.levels[name].linear_mean(membership)
        return values if rows.offset is None else values + rows.offset

    @cached_property
    def response(self) -> np.ndarray:
        """In a censored row, a value beyond its limit that the fit could have given.

        So those rows' residuals are spread like any others, and every check can take them.
        """
        design, rows = self.design, np.flatnonzero(self.design.censored)
        if design.censoring is None:
            return design.y
        side, scale, y = (
            design.censoring[rows],
            self.sigma / self.root_weight[rows],
            design.y.copy(),
        )
        edge = side * (y - self.linear_mean(design.rows))[rows] / scale
        grid = np.sinh(np.linspace(-5, 5, 2001)) / 2
        tail = self.typical_family.log_tail
        drawn = np.interp(-tail(edge) - np.log(even_ranks(rows.size)), -tail(grid), grid)
        y[rows] += side * scale * np.maximum(drawn - edge, 0.0)
        return y

    def limit_draws(self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(rows, draws): the standardised errors that these censored ones lie beyond, outwards."""
        assert self.design.censoring is not None
        gaps = self.design.y[rows, None] - self.linear(self.design.rows, rows, draws)
        scales = self.draws.sigma.ravel()[draws] / self.root_weights(self.design.rows, rows, draws)
        return self.design.censoring[rows, None] * gaps / scales

    def scores(self, errors: np.ndarray) -> np.ndarray:
        """psi of the modelled rows' `errors`. A censored row has its expected one.

        A quantile's jumps at the line, and is smoothed over half the line's posterior sd.
        """
        psi, design = self.typical_law.score(errors), self.design
        if self.options.quantile:
            draws = np.linspace(0, self.size - 1, min(self.size, _LINE_DRAWS)).astype(int)
            parts = blocks(errors.size, max(draws.size, self.mean.size))
            blur = np.concatenate([self.error_draws(part, draws).std(axis=1) for part in parts])
            smooth = special.erf(errors / np.maximum(blur / np.sqrt(2), 1e-12))
            psi = np.where(self.discounted, psi, smooth - self.typical_family.tilt)
            if self.error_model.local_density:  # Smoothing must not shrink their known variance.
                size = np.mean(psi[self.counted & ~self.discounted] ** 2) + 1e-300
                psi *= np.sqrt(self.typical_family.score_variance / size)
        if design.censoring is not None:
            rows, law = np.flatnonzero(design.censored & ~self.discounted), self.typical_family
            gaps = (design.y - self.linear_mean(design.rows)) * self.root_weight / self.sigma
            edge = design.censoring[rows] * gaps[rows]
            psi = psi.copy()  # Under least squares it is `errors` itself.
            psi[rows] = design.censoring[rows] * np.exp(law.log_density(edge) - law.log_tail(edge))
        return psi

    def residual_draws(
        self, which: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        return self.response[which, None] - self.linear(self.design.rows, which, draws)

    def carried_over(
        self, rows: np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray | float:
        """The part of each row's error that autoregression predicts from the rows before it."""
        if not (links := self.links):
            return 0.0
        table, pattern = self.filters[..., draws], links.pattern[rows]
        return sum(
            table[pattern, lag] * self.residual_draws(earlier[rows], draws)
            for lag, earlier in enumerate(links.earlier, start=1)
        )

    def error_draws(
        self, block: slice | np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Standardised innovations e of a block of the modelled rows, as (rows, draws)."""
        rows = self.rows[block]
        errors = self.residual_draws(rows, draws) - self.carried_over(rows, draws)
        root_weights = self.root_weights(self.design.rows, rows, draws)
        return errors * self.scaling(rows, draws) * root_weights / self.draws.sigma.ravel()[draws]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Rows of `values` after the weights and the posterior mean autoregressive filter."""
        filtered = self._mean_filter @ values if self.links else values
        return (filtered.T * self.root_weight).T

    def whiten_sparse(self, columns: sparse.csr_array) -> sparse.csr_array:
        """The same for the columns of levels."""
        filtered = self._mean_filter @ columns if self.links else columns
        return sparse.csr_array(sparse.diags_array(self.root_weight) @ filtered)

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.draws.sigma**2)))

    @property
    def alpha(self) -> float:
        fixed = self.options.family.fixed_alpha
        return float(np.median(self.draws.parameters["alpha"])) if fixed is None else fixed

    @cached_property
    def errors(self) -> np.ndarray:
        """Standardised innovations of the modelled rows at the posterior mean."""
        if not (self.options.ar and self.error_model.follows_series):
            return self.whiten(self.response - self.linear_mean(self.design.rows)) / self.sigma
        # The line and phi trade off along a curve, and their two means may lie far off it.
        draws = self.some_draws[:: 1 + self.some_draws.size // _LINE_DRAWS // 2]
        parts = blocks(self.rows.size, max(4 * draws.size, self.mean.size))
        return np.concatenate([self.error_draws(part, draws).mean(axis=1) for part in parts])

    @property
    def some_draws(self) -> np.ndarray:
        """Enough evenly spaced draws to average over. More rows mean a tighter posterior."""
        count = min(int(np.clip(400_000 // self.rows.size, 25, 2000)), self.size)
        return np.linspace(0, self.size - 1, count).astype(int)

    def ordinary_law(self, draws: slice | np.ndarray = slice(None)) -> Family:
        """That of the ordinary rows' standardised errors, under each of some draws."""
        own = self.draws.parameters
        return self.options.family(**{name: values.ravel()[draws] for name, values in own.items()})

    @cached_property
    def shares(self) -> np.ndarray:
        """(kind of row, draw): the prior probability that such a row is wild."""
        fixed = (self.options.fixed_share or 0.0) * self.contaminated
        shares = np.zeros((WILD + 1, self.size))
        for kind, name in enumerate(SHARE_NAMES):
            shares[kind] = np.ravel(self.draws.hyper.get(name, fixed))
        shares[FAR_ASIDE:] = 1.0
        return shares

    def law(
        self, block: slice | np.ndarray, draws: slice | np.ndarray = slice(None)
    ) -> Family | Contaminated:
        """That of `error_draws`."""
        if not self.contaminated:
            return self.ordinary_law(draws)
        shares = self.shares[:, draws][self.kinds[self.rows[block]]]
        width = self.error_model.wild_width / self.draws.sigma.ravel()[draws]
        return Contaminated(self.ordinary_law(draws), shares, width)

    @cached_property
    def typical_family(self) -> Family:
        own = self.draws.parameters
        return self.options.family(**{name: float(np.median(v)) for name, v in own.items()})

    @cached_property
    def typical_law(self) -> Family | Contaminated:
        """That of `errors`."""
        if not self.contaminated:
            return self.typical_family
        shares = self.shares.mean(axis=1)[self.kinds[self.rows]]
        return Contaminated(self.typical_family, shares, self.error_model.wild_width / self.sigma)

    @cached_property
    def discounted(self) -> np.ndarray:
        """By modelled row, whether it is more likely wild than not at the posterior mean."""
        if isinstance(self.typical_law, Contaminated):
            return self.typical_law.probability(self.errors) > 0.5
        return np.zeros(self.rows.size, dtype=bool)

    @property
    def left_out(self) -> np.ndarray:
        """By row of the design, whether it is set aside or discounted."""
        out = self.aside.copy()
        out[self.rows] |= self.discounted
        return out

    def scale_coefficients(self) -> dict[str, np.ndarray]:
        if self.draws.spread is None:
            return {}
        names = (f"scale: {column}" for column in self.design.scale_columns)
        return dict(zip(names, np.moveaxis(self.draws.spread, -1, 0), strict=True))

    def free_parameters(self) -> dict[str, np.ndarray]:
        """Draws (chain, draw) of every sampled quantity but the coefficients."""
        options, draws = self.options, self.draws
        found = {k: v for k, v in draws.parameters.items() if options.parameters[k].value is None}
        if self.error_model.samples_sigma:
            found["sigma"] = draws.sigma
        found |= self.scale_coefficients()
        for levels in self.levels.values():
            found |= {name: v.reshape(self.shape) for name, v in levels.parameters().items()}
        found |= {f"ar[{lag + 1}]": draws.ar[..., lag] for lag in range(options.ar)}
        return found | draws.hyper
