"""The columns of the table of twins: each output of a fit, in the units of the first sample.

An output is a frame of `mean`, `lower` and `upper`. A statistic with no interval is given one as
wide as a difference that would matter.
"""

import warnings

import numpy as np
import pandas as pd

from tests.twins.kinds import FAMILIES
from tests.twins.samples import STEPS, is_panel

ENDS = ["mean", "lower", "upper"]
Z = 1.959964
TESTED = ["z", "I(x^2)", "x:g", "shop"]  # the terms that no other contains


def around(centre, sd):
    centre = pd.Series(centre, dtype=float)
    return pd.DataFrame({"mean": centre, "lower": centre - Z * sd, "upper": centre + Z * sd})


def of_f(statistics):
    """The root of F moves as a t statistic does: with the estimate, and with its sd."""
    root = np.sqrt(pd.Series(statistics, dtype=float))
    return around(root, 1 + root / 2)


def of_elpd(elpd, rows):
    return around([elpd], np.sqrt(rows) / 2)


def of_draws(draws, labels=None):
    """From (row, draw)."""
    ends = [np.mean(draws, axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)]
    return pd.DataFrame(np.transpose(ends), labels, ENDS)


class Outputs:
    """Each public method is a column. It returns None where the fit has no such output."""

    def __init__(self, sample, fit):
        self.sample, self.row, self.fit = sample, sample.row, fit
        self.grouped = self.row.has("groups", "slopes", "studies")
        self.transformed = self.row.has("log", "sqrt")

    def _level(self, table):
        return table[ENDS] / self.sample.y_unit - self.sample.y_origin

    def _original(self, table):
        sample = self.sample
        return table[ENDS] / (np.exp(sample.y_origin) if self.row.has("log") else sample.y_unit**2)

    def _predict(self, rows, **options):
        options |= {"forecast": False} if self.row.has("ar", "panel") else {}
        return self.fit.predict(self.sample.held(rows), **options)

    def table(self):
        sample, table = self.sample, self.fit.summary()[ENDS]
        change = sample.change
        if change.x_origin or change.origin or change.unit != 1 or change.relabelled:
            if not self.row.predictors:
                return self._level(table)
            per_unit = pd.Series({"z": 1 / change.unit, "I(x^2)": change.unit**2}) / sample.y_unit
            return table.loc[per_unit.index].mul(per_unit, axis=0)
        return table[~table.index.str.startswith("<")]

    def anova(self):
        if self.row.predictors and not self.row.has("spike_slab", "adaptive", "horseshoe"):
            found = self.fit.anova()["statistic"]
            if self.row.has("cluster"):  # It has as many columns as there are clusters.
                found = found.drop("shop", errors="ignore")
            return of_f(found if self.sample.change.x_origin == 0 else found.drop(["x", "g"]))

    def hypothesis(self):
        if not self.row.predictors:
            return None
        unit, texts = self.sample.change.unit, ["x:g[T.c] - x:g[T.b]"]
        if self.sample.change.relabelled:
            texts[0] = "x:g[T.c]"
        texts = [f"({texts[0]}) * {unit / self.sample.y_unit}"]
        texts.append(f"z * I(x^2) * {unit / self.sample.y_unit**2}")
        return self.fit.hypothesis(texts)[ENDS].set_axis(["contrast", "product"])

    def line(self):
        return self._level(self._predict(self.sample.new, groups=False))

    def known_levels(self):
        if self.grouped:
            return self._level(self._predict(self.sample.new))

    def new_levels(self):
        if self.grouped:
            return self._level(self._predict(self.sample.strangers))

    def response(self):
        return self._level(self._predict(self._unseen, kind="response"))

    def inlier(self):
        return self._level(self._predict(self._unseen, kind="inlier"))

    @property
    def _unseen(self):
        return self.sample.strangers if self.grouped else self.sample.new

    def observed(self):
        if self.row.has("limits"):
            return self._level(self._predict(self.sample.new, kind="observed"))

    def original_scale(self):
        if self.transformed:
            return self._original(self._predict(self._unseen, original_scale=True))

    def forecast(self):
        if self.row.has("ar", "panel"):
            later = self.sample.held(self.sample.later)
            if is_panel(self.row):
                return self._level(self.fit.predict(later, kind="response")).reset_index(drop=True)
            return self._level(self.fit.forecast(STEPS, later)).reset_index(drop=True)

    def _means(self, **options):
        if not self.row.predictors:
            return self.fit.means(**options)
        return self.fit.means("g", **options).rename({"zz": "a"}).sort_index()

    def means(self):
        return self._level(self._means())

    def original_means(self):
        if self.transformed:
            return self._original(self._means(original_scale=True))

    def _slopes(self, **options):
        unit = self.sample.change.unit
        table = self.fit.effects(["x", "z"], **options).droplevel("contrast")[ENDS]
        return table.mul([unit, 1 / unit], axis=0)

    def effects(self):
        if self.row.predictors:
            return self._slopes() / self.sample.y_unit

    def original_effects(self):
        if self.transformed:
            return self._original(self._slopes(original_scale=True))

    def spreads(self):
        if self.grouped and not self.row.has("slopes"):
            table = self.fit.groups().droplevel("term").rename(columns={"sd": "mean"})
            return table[ENDS] / self.sample.y_unit

    def r2(self):
        if self.row.predictors:
            return of_draws(self.fit.r2().reshape(1, -1))

    def loo(self):
        if self.row.has("absorb", "survey") or (
            self.row.has(*FAMILIES) and self.row.has("weights")
        ):
            return None
        found, seen = self.fit.loo(), np.sum(self.sample.base["side"] == "none")
        elpd = found.elpd_loo if hasattr(found, "elpd_loo") else found.elpd
        return of_elpd(elpd + seen * np.log(self.sample.y_unit), self.fit.nobs)


COLUMNS = [name for name in vars(Outputs) if not name.startswith("_")]


def every_output(source):
    """Return each column that the source has, or else the error that it gave."""
    found = {}
    for name in COLUMNS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                found[name] = getattr(source, name)()
            except Exception as error:  # so that one broken cell does not hide the others
                found[name] = error
    return {name: value for name, value in found.items() if value is not None}
