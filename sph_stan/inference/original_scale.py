"""Undo a log or a root of the response.

The mean is not the line carried back, since the errors add to it. Their part is Duan's smearing
estimate, from the residuals of the rows that are not discounted. The working law is not asked: the
exponential of its tails, or of a wild part's, may have no mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sph_stan.design.design import Rows
from sph_stan.errors import InputError
from sph_stan.formula.syntax import Node, parse
from sph_stan.inference.error_shape import error_shape
from sph_stan.inference.groups import residual_sd
from sph_stan.posterior.record import Posterior

_RATES = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10), "sqrt": 0.0}
_MOST_ROWS, _MOST_LEVELS, _KNOTS = 20_000, 2000, 40
_HELD_IN = 0.001  # of the draws of a forecast, at each end


@dataclass(frozen=True)
class Inverse:
    rate: float  # the response is exp(rate * value), or at 0 its square, less the shift
    shift: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (
            np.exp(self.rate * values) if self.rate else np.maximum(values, 0) ** 2
        ) - self.shift


def _constant_added(node: Node) -> float:
    parts = zip(node.text, node.args, strict=True) if node.kind == "sum" else ()
    return sum(float(sign + part.text) for sign, part in parts if part.kind == "number")


def inverse_of(response: str) -> Inverse:
    try:
        node = parse(response)
    except InputError:
        node = Node("name", response)
    name, args = (
        node.text.removeprefix("np."),
        [a.args[0] if a.kind == "keyword" else a for a in node.args],
    )
    if node.kind == "call" and name in _RATES and len(args) == 1:
        return Inverse(_RATES[name], _constant_added(args[0]) + (name == "log1p"))
    if node.kind == "call" and name == "log" and len(args) == 2 and args[1].kind == "number":
        return Inverse(float(np.log(float(args[1].text))), _constant_added(args[0]))
    raise InputError(
        f"original_scale undoes a log or sqrt that the formula takes of the response, and "
        f"{response!r} is neither."
    )


def bounded_mean(draws: np.ndarray) -> np.ndarray:
    """Average (rows, draws) with the farthest held in, as their exponential may have no mean."""
    low, high = np.quantile(draws, [_HELD_IN, 1 - _HELD_IN], axis=1, keepdims=True)
    return np.asarray(np.clip(draws, low, high).mean(axis=1))


class OriginalScale:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.inverse = posterior, inverse_of(posterior.design.response)
        shape = error_shape(posterior)
        self.shape = shape and replace(shape, scores=tuple(each.coarse() for each in shape.scores))

    @cached_property
    def _residuals(self) -> np.ndarray:
        """For a row of the typical spread."""
        posterior = self.posterior
        rows = posterior.rows[posterior.counted & ~posterior.discounted]
        rows = rows[:: rows.size // _MOST_ROWS + 1]
        residuals = (posterior.response - posterior.linear_mean(posterior.design.rows))[rows]
        if posterior.has_levels:  # whose effects have taken a share of them
            weighted = residuals * posterior.root_weight[rows]
            residuals = residuals * residual_sd(posterior) / np.sqrt(np.mean(weighted**2))
        return residuals / self._spread(posterior.design.rows, rows, np.sign(residuals)[:, None])

    def _spread(
        self, rows: Rows, which: slice | np.ndarray, side: np.ndarray | float
    ) -> np.ndarray:
        spread = 1 / self.posterior.root_weights(rows, which, None)
        return (spread * self.shape.spread(rows, which, side) if self.shape else spread)[:, 0]

    def _lift(self, errors: np.ndarray) -> np.ndarray:
        """What is averaged over the errors."""
        return np.exp(self.inverse.rate * errors) if self.inverse.rate else errors**2

    @cached_property
    def _doubt(self) -> np.ndarray:
        """By draw, a factor for that average's sampling error, less what the line's doubt holds."""
        residuals, rate = self._residuals, self.inverse.rate
        lifted = self._lift(residuals - residuals.mean())
        sd = np.std(lifted / max(lifted.mean(), 1e-300) - rate * residuals) / np.sqrt(
            residuals.size
        )
        rng = np.random.default_rng([self.posterior.options.seed, 5])
        return np.exp(sd * rng.standard_normal(self.posterior.size) - sd**2 / 2)

    def _of_errors(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """By row, the errors' mean and their average lift."""
        mean, lift, every = 0.0, 0.0, self._residuals
        for side, own in ((-1.0, every[every < 0]), (1.0, every[every >= 0])):
            spread = self._spread(rows, slice(None), side)
            mean += spread * own.sum() / every.size
            if own.size and np.isfinite(spread).any():
                knots = np.linspace(np.nanmin(spread), np.nanmax(spread), _KNOTS)
                logs = np.log(self._lift(knots[:, None] * own).sum(axis=1) / every.size + 1e-300)
                lift += np.exp(np.interp(spread, knots, logs))
        return np.asarray(mean), np.asarray(lift)

    def _of_new_levels(self, rows: Rows) -> list[np.ndarray]:
        """For each grouping, by row, the average lift of the effects of a level that is new."""
        found = []
        for name, levels in self.posterior.levels.items():
            effects, own = levels.draws.effects, rows.memberships[name]
            ordinary = np.flatnonzero(levels.outlying[1] <= 0.5)[:_MOST_LEVELS]
            some = np.linspace(0, len(effects) - 1, _MOST_LEVELS // ordinary.size + 1).astype(int)
            seen = effects[some][..., ordinary]
            seen = np.hstack(list(seen - seen.mean(axis=2, keepdims=True)))
            columns, places = np.unique(own.columns, axis=0, return_inverse=True)
            lift = np.array([self._lift(column @ seen).mean() for column in columns])[
                places.ravel()
            ]
            found.append(
                np.where(own.codes >= effects.shape[2], lift, 1.0 * bool(self.inverse.rate))
            )
        return found

    def mean_draws(self, reported: Posterior, rows: Rows) -> np.ndarray:
        """(rows, draws) of the response's mean, averaged over new levels, or of its quantile."""
        line = reported.linear(rows.in_groups([]), slice(None))
        for name, own in rows.memberships.items():
            levels = reported.levels[name]
            known = own.codes < levels.mean.shape[1]
            line[known] += levels.linear(own[known], slice(None), False)
        return self._mean(line, rows, self._doubt)

    def at_mean(self, rows: Rows) -> np.ndarray:
        """Return each row's mean where the coefficients are at theirs."""
        return self._mean(self.posterior.linear_mean(rows)[:, None], rows, 1.0)[:, 0]

    def _mean(self, line: np.ndarray, rows: Rows, doubt: np.ndarray | float) -> np.ndarray:
        if self.posterior.options.quantile:
            return self.inverse(line)
        (mean, lift), of_levels = self._of_errors(rows), self._of_new_levels(rows)
        if self.inverse.rate:
            factor = np.prod([lift, *of_levels], axis=0)[:, None] * doubt
            return np.exp(self.inverse.rate * line) * factor - self.inverse.shift
        added = lift[:, None] * doubt + np.sum([0 * lift, *of_levels], axis=0)[:, None]
        return line * (line + 2 * mean[:, None]) + added - self.inverse.shift
