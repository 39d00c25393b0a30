"""A response that in some rows is known only to lie beyond a limit, or between two."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sph_stan.design.responses.base import InvertibleLaw, Law, Limits, Response
from sph_stan.tables.censored_cells import SIDES


@dataclass(frozen=True)
class Bounds(Response):
    """A censored response. A censored row states its limit, or the middle of its interval."""

    name = "bounds"
    remark = "The line is that of the response before censoring."
    sides: np.ndarray  # -1 where the true value is at most the limit, 1 where at least, and else 0
    half_width: np.ndarray  # of an interval, and else 0

    @classmethod
    def of_sides(cls, sides: np.ndarray) -> Self:
        return cls(sides.astype(np.int8), np.zeros(sides.size))

    @classmethod
    def between(cls, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, Self]:
        """Return the stated values and the bounds for these ends.

        An end that is not finite is open.
        """
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        low, high = np.where(has_lower, lower, upper), np.where(has_upper, upper, lower)
        known = has_lower | has_upper
        half_width = np.subtract(high, low, out=np.zeros(low.size), where=known) / 2
        sides = has_lower.astype(np.int8) - has_upper
        return np.where(known, low + half_width, np.nan), cls(sides, half_width)

    def ends(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's lower and upper bound, which are infinite where it has none."""
        lower = np.where(self.sides < 0, -np.inf, y - self.half_width)
        return lower, np.where(self.sides > 0, np.inf, y + self.half_width)

    @property
    def unseen(self) -> np.ndarray:
        return np.flatnonzero((self.sides != 0) | (self.half_width > 0))

    @property
    def open_ended(self) -> np.ndarray:
        return np.flatnonzero(self.sides)

    def _outwards(self, errors: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the sign that turns each row away from the line, and then its two ends.

        A chance is accurate as a difference of small tails. An open far end repeats the near one.
        """
        sides, half = self.sides[:, None], self.half_width[:, None] / scale
        sign = np.where(sides == 0, np.where(errors < 0, -1, 1), sides)
        return sign, sign * errors - half, sign * errors + half

    def _tails(self, law: Law, near: np.ndarray, far: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log tail beyond the near end, and the share of it before the far one."""
        tail = law.log_tail(near)
        if self.sides.all():
            return tail, np.ones(1)
        within = np.maximum(-np.expm1(law.log_tail(far) - tail), 1e-300)
        return tail, np.where(self.sides[:, None] == 0, within, 1.0)

    def log_likelihood(self, law: Law, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        tail, within = self._tails(law, *self._outwards(errors, scale)[1:])
        return tail + np.log(within)

    def true_errors(
        self, law: InvertibleLaw, errors: np.ndarray, scale: np.ndarray, ranks: np.ndarray
    ) -> np.ndarray:
        sign, near, far = self._outwards(errors, scale)
        tail, within = self._tails(law, near, far)
        found = law.with_log_tail(tail + np.log(1 - within + within * ranks))
        return sign * np.clip(found, near, np.where(self.sides[:, None] == 0, far, np.inf))

    def score(self, law: Law, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        sign, near, far = self._outwards(errors, scale)
        chance = self.log_likelihood(law, errors, scale)
        at_near, at_far = (np.exp(law.log_density(end) - chance) for end in (near, far))
        return sign * (at_near - at_far * (self.sides[:, None] == 0))

    def least_errors(self, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return np.maximum(self._outwards(errors, scale)[1], 0.0)

    def shared_limits(self, y: np.ndarray, given: Limits) -> tuple[float, float] | None:
        """Return the limits given, or else those at which all the censored rows stand, or None."""
        found = []
        for side, limit in zip((-1, 1), given, strict=True):
            own = np.unique(y[self.sides == side])
            limit = limit if limit is not None else own[0] if own.size else side * np.inf
            if (own != limit).any() or (side * (y - limit) > 0).any() or self.half_width.any():
                return None
            found.append(float(limit))
        return found[0], found[1]

    def as_recorded(self, values: np.ndarray, y: np.ndarray) -> np.ndarray:
        lower, upper = (end[:, None] for end in self.ends(y))
        return np.where((lower < values) & (values < upper), y[:, None], values)

    def columns(self) -> dict[str, Any]:
        words = np.array(list(SIDES), dtype=object)[self.sides + 1]
        return {"censored": np.where(self.half_width > 0, "interval", words)}

    def counts(self) -> dict[str, int]:
        sorts = {"left": self.sides < 0, "right": self.sides > 0, "interval": self.half_width > 0}
        return {f"{word}-censored": int(rows.sum()) for word, rows in sorts.items() if rows.any()}
