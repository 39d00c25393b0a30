"""The same columns from the estimates of a trusted tool in R, by the formulas of a textbook."""

import json
import subprocess
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import linalg, stats

from tests.twins.kinds import FAMILIES
from tests.twins.outputs import TESTED, around, of_draws, of_elpd, of_f
from tests.twins.samples import PRIOR_OF_Z, STEPS, columns, error_sd, shares

DRAWS = 40_000


def estimates_in_r(sample, folder):
    row, data = sample.row, sample.base
    data = data.assign(x=data["x"] - row.origin, level=0.5 if row.has("l1") else row.quantile)
    taken_off = data["o"] * (row.has("offset") and not row.has(*FAMILIES))
    data.assign(value=data["value"] - taken_off).to_csv(folder / "data.csv")
    columns(row, data).to_csv(folder / "x.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("trusted.R"), folder, *row.kinds]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Trusted:
    """A column is None where the tool says nothing of it."""

    def __init__(self, sample, found):
        self.sample, self.row, self.data = sample, sample.row, sample.base
        self.rng, self.names = np.random.default_rng(0), self._x(self.data).columns
        self.model = found["mean"]
        self.levels = np.atleast_2d(self.model["levels"])
        self.grouped = self.row.has("groups", "slopes", "studies")
        self.is_quantile = self.row.has("quantile")
        self.coef, self.vcov, self.draws = self._law(found.get("quantile", self.model))
        self.mean_coef, _, self.mean_draws = self._law(self.model)

    def _law(self, found):
        coef, vcov = np.array(found["coef"]), np.atleast_2d(found["vcov"])
        known = np.atleast_2d(found["known"]) + 0 * vcov
        tails = np.sqrt(found["df"] / self.rng.chisquare(found["df"], DRAWS))
        draws = coef[:, None] + self._normal(known) + self._normal(vcov - known) * tails
        if not self.row.has("ridge"):
            return coef, vcov, draws
        (mean, sd), z = np.multiply(PRIOR_OF_Z, error_sd(self.row)), self.names.get_loc("z")
        gain = vcov[z] / (vcov[z, z] + sd**2)
        draws += np.outer(gain, self.rng.normal(mean, sd, DRAWS) - draws[z])
        return coef + gain * (mean - coef[z]), vcov - np.outer(gain, vcov[z]), draws

    def _normal(self, covariance):
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(0))
        return root @ self.rng.standard_normal((values.size, DRAWS))

    def _x(self, rows):
        return columns(self.row, rows.assign(x=rows["x"] - self.row.origin))

    def _offset(self, rows):
        return rows["o"].to_numpy() * self.row.has("offset")

    def _line(self, rows, draws=None):
        draws = self.draws if draws is None else draws
        return self._x(rows).to_numpy() @ draws + self._offset(rows)[:, None]

    def _innovation_sd(self, rows):
        if self.row.has("studies", "common_effect"):
            return rows["se"].to_numpy()
        sd = np.array(self.model["sigma"])[np.where(rows["h"] == "noisy", -1, 0)]
        return sd / np.sqrt(rows["w"].to_numpy()) ** self.row.has("weights")

    def _varying(self, rows):
        return np.column_stack([np.ones(len(rows)), rows["z"]])[:, : len(self.levels)]

    def _shared(self, first, second):
        """The covariance that their levels give two sets of rows."""
        same = {k: first[k].to_numpy()[:, None] == second[k].to_numpy() for k in ("unit", "study")}
        of_units = self._varying(first) @ self.levels @ self._varying(second).T
        return of_units * same["unit"] + self.model["studies"] * same["study"]

    def _serial(self, first, second):
        gaps = np.abs(first["t"].to_numpy()[:, None] - second["t"].to_numpy())
        same = first["unit"].to_numpy()[:, None] == second["unit"].to_numpy()
        phi, one_series = self.model["phi"], self.data["t"].is_unique
        sds = np.outer(self._innovation_sd(first), self._innovation_sd(second))
        return sds * phi**gaps * (same | one_series) / (1 - phi**2)

    def _variance(self, rows, *, errors=True):
        return np.diag(self._shared(rows, rows) + errors * self._serial(rows, rows))

    def _noise(self, variance):
        return np.sqrt(variance)[:, None] * self.rng.standard_normal((len(variance), DRAWS))

    @cached_property
    def _covariance(self):
        return self._shared(self.data, self.data) + self._serial(self.data, self.data)

    def _given_the_data(self, rows, between, variance):
        """Goldberger's best linear prediction, from its covariance with the rows fitted."""
        gain = linalg.solve(self._covariance, between.T, assume_a="pos").T
        net = self.data["value"].to_numpy() - self._offset(self.data)
        line = self._line(rows) - (gain @ self._x(self.data).to_numpy()) @ self.draws
        left = np.maximum(variance - np.sum(gain * between, axis=1), 0)
        return of_draws(line + (gain @ net)[:, None] + self._noise(left))

    def table(self):
        table = of_draws(self.draws, self.names)
        return table.loc[["z", "I(x^2)"]] if self.row.origin else table

    def anova(self):
        found = {}
        for term in TESTED:
            own = np.flatnonzero(self.names.str.replace(r"\[.*", "", regex=True) == term)
            if own.size:
                coef = self.coef[own]
                found[term] = coef @ np.linalg.solve(self.vcov[np.ix_(own, own)], coef) / own.size
        return of_f(found)

    def hypothesis(self):
        if self.row.predictors:
            b = dict(zip(self.names, self.draws, strict=True))
            values = [b["x:g[T.c]"] - b["x:g[T.b]"], b["z"] * b["I(x^2)"]]
            return of_draws(np.array(values), ["contrast", "product"])

    def line(self):
        return of_draws(self._line(self.sample.new))

    def known_levels(self):
        if self.grouped and not self.row.has("quantile", "censored"):
            new = self.sample.new
            between = self._shared(new, self.data)
            return self._given_the_data(new, between, self._variance(new, errors=False))

    def new_levels(self):
        new = self.sample.new
        return of_draws(self._line(new) + self._noise(self._variance(new, errors=False)))

    def _responses(self):
        new = self.sample.new
        return self._line(new, self.mean_draws) + self._noise(self._variance(new))

    def response(self):
        return of_draws(self._responses()).assign(mean=self.line()["mean"])

    inlier = response

    def observed(self):
        return of_draws(np.minimum(self._responses(), self.data["value"].max()))

    def _original(self, rows):
        line, variance = self._line(rows), self._variance(rows)[:, None]
        if self.is_quantile:
            return np.exp(line)
        # The estimate of a variance has an error too.
        count = self.row.units if self.row.has("groups") else len(self.data)
        share = self.levels[0, 0] / variance.mean() if self.row.has("groups") else 1.0
        doubt = np.random.default_rng(1).normal(0, share * np.sqrt(2 / count), DRAWS)
        variance = variance * (1 + doubt)
        return np.exp(line + variance / 2) if self.row.has("log") else line**2 + variance

    def original_scale(self):
        return of_draws(self._original(self.sample.new))

    def forecast(self):
        if self.row.has("ar", "panel"):
            later = self.sample.later.assign(study=-1)
            between = self._shared(later, self.data) + self._serial(later, self.data)
            return self._given_the_data(later, between, self._variance(later)).head(STEPS)

    def _averages(self, of, changes, labels):
        return of_draws(np.array([of(self.data.assign(**each)) for each in changes]), labels)

    def _average_line(self, rows):
        own = shares(self.row, rows)
        return own @ self._x(rows).to_numpy() @ self.draws + own @ self._offset(rows)

    def _average_original(self, rows):
        return shares(self.row, rows) @ self._original(rows)

    def _means(self, of):
        if not self.row.predictors:
            return self._averages(of, [{}], ["all"])
        return self._averages(of, [{"g": level} for level in "abc"], list("abc"))

    def _slopes(self, of):
        data, step = self.data, 1e-3
        ends = [[of(data.assign(**{k: data[k] + h})) for k in "xz"] for h in (step, -step)]
        return of_draws(np.subtract(*ends) / (2 * step), ["x", "z"])

    def means(self):
        return self._means(self._average_line)

    def original_means(self):
        if self.row.has("log", "sqrt"):
            return self._means(self._average_original)

    def effects(self):
        return self._slopes(self._average_line)

    def original_effects(self):
        if self.row.has("log", "sqrt"):
            return self._slopes(self._average_original)

    def spreads(self):
        found = {"unit": self.levels[0, 0], "study": self.model["studies"]}
        return around({name: np.sqrt(variance) for name, variance in found.items()}, np.nan)

    def r2(self):
        data = self.data
        weights = data["w"].to_numpy() ** self.row.has("weights")
        weights = weights * shares(self.row, data) ** (1 + self.is_quantile)
        line = self._x(data).to_numpy() @ self.coef
        if self.is_quantile:
            if self.grouped:
                return None
            net, level = data["value"].to_numpy() - self._offset(data), self.row.quantile
            flat = np.quantile(net, level, method="inverted_cdf", weights=np.sqrt(weights))
            losses = [np.sqrt(weights) @ (r * (level - (r < 0))) for r in (net - line, net - flat)]
            return around([1 - losses[0] / losses[1]], np.nan)
        if self.row.has("studies", "common_effect"):
            weights = 1 / (data["se"].to_numpy() ** 2 + self._variance(data, errors=False))
        explained = np.cov(line, aweights=weights, ddof=0)
        left = np.average(np.diag(self._serial(data, data)), weights=weights)
        if self.row.has("ar") and not self.grouped:  # One series may not show its whole spread.
            left = np.cov(data["value"] - self._offset(data) - line, aweights=weights, ddof=0)
        of_levels = np.average(self._variance(data, errors=False), weights=weights)
        if self.row.has("studies"):  # the share of the true effects' variance
            return around([explained / (explained + of_levels)], np.nan)
        return around([(explained + of_levels) / (explained + of_levels + left)], np.nan)

    def loo(self):
        """Exact for the normal model at the tool's variances, of each row given its past."""
        data, n = self.data, len(self.data)
        if self.row.has("censored", "limits", "intervals", "quantile", "l1"):
            known = "elpd" in self.model and not self.is_quantile
            return of_elpd(self.model["elpd"], n) if known else None
        root = linalg.cholesky(self._serial(data, data), lower=True)
        to_innovations = np.diag(np.diag(root)) @ linalg.inv(root)
        x = to_innovations @ self._x(data).to_numpy()
        y = to_innovations @ (data["value"].to_numpy() - self._offset(data))
        inverse = linalg.inv(to_innovations @ self._covariance @ to_innovations.T)
        left = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
        precision = np.diag(left)
        elpd = stats.norm.logpdf(left @ y / precision, 0, precision**-0.5).sum()
        # The variances were estimated with every row, which flatters the score by about 1 each.
        model = self.model
        sigmas = [] if model["tool"] == "rma" else model["sigma"]
        estimated = np.count_nonzero([*sigmas, model["phi"], model["studies"]])
        return of_elpd(elpd - estimated - np.count_nonzero(np.triu(self.levels)), n)
