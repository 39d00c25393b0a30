"""The samples, outputs and trusted tools of the rows that have a binomial or count response."""

import zlib
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.twins.outputs import around, of_draws, of_elpd
from tests.twins.samples import SEED, Sample, _line, shares
from tests.twins.trusted import DRAWS, Trusted

_SLOPES, _SIZE = 0.3, 8.0


def inverse_link(row):
    return special.expit if row.has("binomial", "trials") else np.exp


class EventSample(Sample):
    y_unit, y_origin = 1.0, 0.0

    @cached_property
    def _simulated(self):
        row, (data, new, later) = self.row, Sample(self.row)._simulated
        rng = np.random.default_rng([SEED, zlib.crc32(row.name.encode()), 1])
        n, unit = len(data), pd.factorize(data["unit"])[0]
        by_unit = rng.normal(size=(2, row.units))[:, unit] * row.level_sd
        line = _line(row, rng, data) + by_unit[0] * row.has("groups", "slopes")
        line += by_unit[1] / 2 * (data["z"] * row.has("slopes") + row.has("cluster"))
        if row.has("smooth"):
            line += data["v1"] + 0.8 * data["v2"] + 5 * data["v3"]
        line *= 3 * _SLOPES if row.has("binomial") else _SLOPES
        line += data["o"] * row.has("offset") + row.log_rate * (inverse_link(row) is np.exp)
        mean = inverse_link(row)(line)
        weights = rng.integers(20, 40, n) if row.has("trials") else rng.integers(1, 4, n)
        if row.has("binomial", "trials"):
            trials = weights ** row.has("trials")
            value = rng.binomial(trials, mean) / trials
        else:
            value = rng.poisson(
                mean * rng.gamma(_SIZE, 1 / _SIZE, n) ** row.has("negative_binomial")
            )
        return data.assign(value=1.0 * value, w=weights), new.assign(w=weights[: len(new)]), later

    def held(self, data):
        """Trials and frequencies have no units."""
        return super().held(data).assign(w=data["w"])


class TrustedEvents(Trusted):
    def _effects(self, rows):
        if not self.grouped:
            return 0.0
        effects = np.reshape(self.model["effects"], (self.row.units, -1))
        return np.sum(self._varying(rows) * effects[rows["unit"].str[1:].astype(int)], 1)[:, None]

    def _mean(self, rows, effects=0.0):
        return inverse_link(self.row)(self._line(rows, self.draws[:, : DRAWS // 8]) + effects)

    def _of_new_levels(self):
        new = self.sample.new
        return self._mean(new, self._noise(self._variance(new, errors=False))[:, : DRAWS // 8])

    def line(self):
        return of_draws(self._mean(self.sample.new))

    def known_levels(self):
        return None

    def new_levels(self):
        return of_draws(self._of_new_levels())

    def response(self):
        if inverse_link(self.row) is np.exp:
            mean, size = self._of_new_levels(), self.model["size"]
            spread = stats.gamma.rvs(size, scale=1 / size, size=mean.shape, random_state=self.rng)
            return of_draws(self.rng.poisson(mean * spread)).assign(mean=mean.mean(axis=1))

    inlier = response

    def _average_line(self, rows):
        return shares(self.row, rows) @ self._mean(rows, self._effects(rows))

    def original_scale(self):
        return None

    def r2(self):
        data = self.data
        weights = shares(self.row, data)
        mean = self._mean(data, self._effects(data)).mean(axis=1)
        explained = np.cov(mean, aweights=weights, ddof=0)
        left = np.average((data["value"] - mean) ** 2, weights=weights)
        return around([explained / (explained + left)], np.nan)

    def loo(self):
        return None if self.grouped else of_elpd(self.model["elpd"], len(self.data))
