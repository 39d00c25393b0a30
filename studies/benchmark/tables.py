"""The benchmark's data, each by a name that says all about it."""

import io
import subprocess

import numpy as np
import pandas as pd

from studies import simulate

FORMULAS = {
    "sleepstudy": "Reaction ~ Days + (Days | Subject)",
    "InstEval": "y ~ service + (1 | s) + (1 | d)",
    "grouseticks": "TICKS ~ YEAR + cHEIGHT + (1 | BROOD)",
    "VerbAgg": "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)",
}


def table(name: str) -> pd.DataFrame:
    """One of lme4's sets, or such as "200 x 10, t2, bad", with a tenth of its responses wild."""
    if (first := name.split(", ")[0]) in FORMULAS:
        code = f"write.csv(lme4::{first}, stdout(), row.names = FALSE)"
        return pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", code], text=True)))
    if family_of(name):
        return _events(name)
    shape, errors, state = name.split(", ")[:3]
    (n, p), rng = map(int, shape.split(" x ")), np.random.default_rng(0)
    sample = simulate.regression(rng, n, simulate.coefficients(rng, p, sparse=p > n), errors)
    wild = (rng.permutation(n) < n // 10) * rng.uniform(20, 200, n) * (state == "bad")
    return pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y + wild)


def family_of(name: str) -> str | None:
    """A name may end in a family, as "200 x 10, binomial" does."""
    last = name.split(", ")[-1]
    return last if last in ("binomial", "poisson", "negative_binomial") else None


def _events(name: str) -> pd.DataFrame:
    (n, p), rng = map(int, name.split(", ")[0].split(" x ")), np.random.default_rng(0)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2
    odds = np.exp(x @ rng.normal(size=p) / np.sqrt(2 * p) - 1)
    if family_of(name) == "binomial":
        y = rng.binomial(1, odds / (1 + odds))
    else:
        y = rng.poisson(10 * odds * (rng.gamma(2, 0.5, n) if "negative" in name else 1))
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def quantile_of(name: str) -> float | None:
    """A name may end in the level of a quantile to fit."""
    return float(name.split(", ")[3]) if name.count(", ") == 3 else None


def grouped(rows: int, levels: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    unit, x = rng.integers(levels, size=rows), rng.normal(size=rows)
    y = x + rng.normal(size=levels)[unit] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "unit": unit})
