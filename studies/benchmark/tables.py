"""The benchmark's data, each by a name that says all about it."""

import io
import subprocess

import numpy as np
import pandas as pd

from studies import simulate

FORMULAS = {
    "sleepstudy": "Reaction ~ Days + (Days | Subject)",
    "InstEval": "y ~ service + (1 | s) + (1 | d)",
}


def table(name: str) -> pd.DataFrame:
    """One of lme4's sets, or such as "200 x 10, t2, bad", with a tenth of its responses wild."""
    if name in FORMULAS:
        code = f"write.csv(lme4::{name}, stdout(), row.names = FALSE)"
        return pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", code], text=True)))
    shape, errors, state = name.split(", ")[:3]
    (n, p), rng = map(int, shape.split(" x ")), np.random.default_rng(0)
    sample = simulate.regression(rng, n, simulate.coefficients(rng, p, sparse=p > n), errors)
    wild = (rng.permutation(n) < n // 10) * rng.uniform(20, 200, n) * (state == "bad")
    return pd.DataFrame(sample.x).add_prefix("x").assign(y=sample.y + wild)


def quantile_of(name: str) -> float | None:
    """A name may end in the level of a quantile to fit."""
    return float(name.split(", ")[3]) if name.count(", ") == 3 else None


def grouped(rows: int, levels: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    unit, x = rng.integers(levels, size=rows), rng.normal(size=rows)
    y = x + rng.normal(size=levels)[unit] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "unit": unit})
