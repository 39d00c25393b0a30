"""Clean normal data for a row of the table, and the same data as another user might hold them."""

import os
import warnings
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import sph_stan as sph
from sph_stan.numerics.splines import fit_spline
from tests.twins.kinds import FAMILIES, KINDS, SHRINKING, Row

SEED = int(os.environ.get("SPH_STAN_TWINS_SEED", "0"))
PRIOR_OF_Z = (0.3, 0.15)  # a mean and an sd, in errors' sds
NEW_ROWS, STEPS = 6, 4


def columns(row, data):
    """Build the design by hand, under the names that a fit gives its coefficients."""
    found = {"Intercept": np.ones(len(data))}
    if row.predictors:
        x = data["x"]
        found |= {"x": x, "I(x^2)": x**2, "z": data["z"]}
        for level in "bc":
            found[f"g[T.{level}]"] = data["g"] == level
            found[f"x:g[T.{level}]"] = x * (data["g"] == level)
    if row.has("wide", "absorb"):
        found |= {f"shop[T.s{j:03}]": data["shop"] == f"s{j:03}" for j in range(1, row.shops)}
    if row.has("smooth"):
        found |= {f"s(v)[{j}]": data[f"v{j}"] for j in (1, 2, 3)}
    return pd.DataFrame(found, data.index, dtype=float)


def shares(row, data):
    """Each row's part in an average."""
    counts = row.has("trials") or (row.has(*FAMILIES) and row.has("weights"))
    weights = data["p"].to_numpy() ** row.has("survey") * data["w"].to_numpy() ** counts
    return weights / weights.sum()


def error_sd(row):
    return 0.4 if row.has("log") else 1.0


def is_panel(row):
    return row.has("panel") or (row.has("ar") and row.has("groups"))


def has_one_ceiling(row):
    return row.has("limits") or row.censored_share > 0.5


def _predictors(row, rng, unit, time):
    n, first_half = unit.size, unit % (row.units // 2 + 1) < row.units / 4
    own_shop = row.shops > 40 or (is_panel(row) and not row.has("groups"))
    shop = (unit if own_shop else rng.permutation(n)) % row.shops
    shared = rng.normal(size=row.units + 1)[unit]
    return pd.DataFrame(
        {
            "x": rng.uniform(-2, 2, n),
            "z": 0.6 * shared + 0.8 * rng.normal(size=n),
            "g": np.array(list("abc"))[rng.permutation(n) % 3],
            # The spread changes slowly, so an innovation's weight is nearly its error's, as in gls.
            "h": np.where(first_half, "calm", "noisy"),
            "w": 0.25 * 16 ** (np.minimum(unit, row.units - 1) / row.units),
            "o": rng.normal(size=n) * error_sd(row),
            "se": rng.uniform(0.3, 1.2, n) * error_sd(row),
            "shop": [f"s{j:03}" for j in shop],
            "unit": [f"u{j:03}" for j in unit],
            "study": np.arange(n),
            "t": time,
        }
    )


def _errors(row, rng, data):
    """In units of `error_sd`."""
    n, unit = len(data), pd.factorize(data["unit"])[0]
    errors = rng.normal(size=n)
    if row.has("weights"):
        errors /= np.sqrt(data["w"].to_numpy())
    if row.has("scale"):
        errors *= np.where(data["h"] == "noisy", 1.5, 0.6)
    if row.has("studies", "common_effect"):
        errors *= data["se"].to_numpy() / error_sd(row)
    if row.has("ar", "panel", "hac"):
        errors *= np.sqrt(1 - row.phi**2)
        first = (data["t"] == 0).to_numpy()
        for i in range(n):
            errors[i] = (
                errors[i] / np.sqrt(1 - row.phi**2)
                if first[i]
                else errors[i] + row.phi * errors[i - 1]
            )
    by_unit = rng.normal(size=(3, row.units))[:, unit] * row.level_sd
    errors += by_unit[0] * row.has("groups", "slopes")
    errors += by_unit[1] * data["z"].to_numpy() / 2 * row.has("slopes")
    if row.has("cluster") and not row.has("groups", "ar", "panel"):
        errors += by_unit[2] / 2
    return errors + rng.normal(size=n) * row.level_sd * row.has("studies")


def _line(row, rng, data):
    """Every slope is far from zero, so that a prior which shrinks has little to do."""
    x = data["x"]
    line = 0.6 * x + 0.4 * x**2 + 0.5 * data["z"]
    line += (data["g"] == "b") * (1 + 0.8 * x) - (data["g"] == "c") * (1 + 0.9 * x)
    shops = (
        rng.choice([-1, 1], row.shops) * rng.uniform(2, 3, row.shops) * (np.arange(row.shops) > 0)
    )
    if row.has(*SHRINKING):  # Else the intercept could stand in for half of the shops.
        shops *= np.linspace(1, 8, row.shops)
    shops *= row.has("wide", "absorb") / (1 + row.has("censored"))
    line += shops[data["shop"].str[1:].astype(int)]
    # Under one high ceiling, a steep line would leave some levels with no response that is seen.
    return row.predictors * line.to_numpy() * (0.3 if has_one_ceiling(row) else 1.0)


@dataclass(frozen=True)
class Change:
    """Another way to hold the same data. A fit must give the same answers under each."""

    x_origin: float = 0.0
    origin: float = 0.0  # of z, time and the modelled response
    unit: float = 1.0  # of x, the weights and the modelled response; z gets its inverse
    shuffled: bool = False
    relabelled: bool = False
    seed: int = 1


@dataclass(frozen=True)
class Sample:
    row: Row
    change: Change = Change()

    @cached_property
    def _simulated(self):
        row = self.row
        rng = np.random.default_rng([SEED, zlib.crc32(row.name.encode())])
        n, unit = row.units * row.periods, np.arange(row.units).repeat(row.periods)
        time = np.arange(n) % row.periods if is_panel(row) else np.arange(n)
        data = _predictors(row, rng, unit, time)
        value = 10 * row.has("sqrt") + error_sd(row) * (
            _line(row, rng, data) + _errors(row, rng, data)
        )
        value = value + data["o"] * row.has("offset")
        if row.has("smooth"):
            data["v"] = rng.uniform(-1, 1, n)
            data[["v1", "v2", "v3"]] = fit_spline(data["v"].to_numpy(), 4).columns(
                data["v"].to_numpy()
            )
            value = value + error_sd(row) * (data["v1"] + 0.8 * data["v2"] + 5 * data["v3"])
        ceiling = np.inf
        if row.has("censored", "limits"):
            ceiling = np.quantile(value, 1 - row.censored_share)
        if row.has("censored") and not has_one_ceiling(row):
            ceiling = ceiling + rng.normal(size=n) * 2 * error_sd(row)
        data["side"] = np.where(value >= ceiling, "right", "none")
        data["value"] = np.minimum(value, ceiling)
        if row.has("rounded"):
            data["value"] = (2 * data["value"]).round() / 2
        if row.has("intervals"):  # Three rows in four are in brackets of two sds.
            width = 2 * error_sd(row) * (np.arange(n) % 4 > 0)
            lower = np.floor(value / (2 * error_sd(row))) * width + value * (width == 0)
            data = data.assign(lo=lower, hi=lower + width, value=lower + width / 2)
            data["side"] = np.where(width > 0, "interval", "none")
        data = data.assign(p=1.5 ** data["x"], stratum=unit % 4)
        data["x"] += row.origin

        new = data.iloc[np.linspace(0, n - 1, NEW_ROWS).astype(int)].drop(
            columns=["value", "side", "lo", "hi"], errors="ignore"
        )
        new = new.assign(x=np.linspace(-1.6, 1.6, NEW_ROWS) + row.origin, g=list("abcabc"))
        later = new.iloc[[-1] * STEPS].assign(t=time[-1] + 1 + np.arange(STEPS))
        later["x"] = new["x"].to_numpy()[:STEPS]
        return data, new.reset_index(drop=True), later.set_axis(range(n, n + STEPS))

    @property
    def base(self):
        """The rows to fit, in the first units. `value` is the response on the model's scale."""
        return self._simulated[0]

    @property
    def y_unit(self):
        return 1.0 if self.row.has("log") else self.change.unit

    @property
    def y_origin(self):
        """A root has no other origin, and a log's is a change of the response's units."""
        return self.change.origin * (0.01 if self.row.has("log") else not self.row.has("sqrt"))

    def held(self, data):
        """Return some rows as this user holds them."""
        change, data = self.change, data.copy()
        data["x"] = (data["x"] + change.x_origin) * change.unit
        data["z"] = (data["z"] + change.origin) / change.unit
        if self.row.has("smooth"):
            data["v"] = (data["v"] + change.x_origin) * change.unit
        data["t"] += int(change.origin)
        data[["w", "p"]] *= change.unit
        data[["o", "se"]] *= self.y_unit
        if change.relabelled:
            for name, first in {"g": "a", "h": "calm", "shop": "s000", "unit": "u000"}.items():
                data[name] = data[name].replace(first, "zz")
        for name in data.columns.intersection(["value", "lo", "hi"]):
            y = (data[name] + self.y_origin) * self.y_unit
            data[name] = np.exp(y) if self.row.has("log") else y**2 if self.row.has("sqrt") else y
        return data.rename(columns={"value": "y"})

    @cached_property
    def data(self):
        data = self.held(self.base)
        return data.sample(frac=1, random_state=0) if self.change.shuffled else data

    @property
    def new(self):
        """New rows of known levels."""
        return self._simulated[1]

    @property
    def strangers(self):
        """The same rows in levels that the fit has not seen."""
        return self.new.assign(unit="other", study=-1)

    @property
    def later(self):
        """The rows that follow the last series."""
        return self._simulated[2]

    @property
    def formula(self):
        row = self.row
        response = next((f"{name}(y)" for name in ("log", "sqrt") if row.has(name)), "y")
        terms = ["x * g + I(x^2) + z" if row.predictors else "1"]
        terms += [KINDS[kind].term for kind in row.kinds if KINDS[kind].term]
        return f"{response} ~ {' + '.join(terms)}"

    @property
    def options(self):
        row, options = self.row, {"seed": self.change.seed}
        for kind in row.kinds:
            options |= KINDS[kind].options
        if options.get("ar") and (self.change.shuffled or is_panel(row) or row.has("absorb")):
            options["time"] = "t"
        if row.has("quantile"):
            options["quantile"] = row.quantile
        if row.has("limits"):
            options["limits"] = (None, float(self.data["y"].max()))
        if row.has("rounded"):
            options["resolution"] *= self.y_unit
        if row.has("ridge"):
            mean, sd = np.multiply(PRIOR_OF_Z, error_sd(row) * self.y_unit * self.change.unit)
            options["prior"] = sph.Ridge(mean={"z": mean}, sd={"z": sd})
        return options

    def fit(self, **options):
        """Return the fit, and the kinds of its warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = sph.fit(self.formula, self.data, **(self.options | options))
        return fit, {getattr(each.message, "kind", str(each.message)) for each in caught}

    def fit_least_squares(self):
        """Fit the twin: the normal model's own posterior, or its sandwich if the row has one."""
        method = self.options.get("method") or (
            "cluster" if self.row.has("cluster") else "posterior"
        )
        method = None if self.row.has("absorb", "survey") else method
        plain = {"alpha": None, "alpha_prior": None, "contamination": 0, "resolution": 0}
        return self.fit(loss="l2", method=method, **plain)

    def changed(self, change):
        return replace(self, change=change)
