"""The default on published regressions, beside least squares and lmrob.

Nobody knows which of their rows are wrong, so no measure needs a truth. The folder has
`models.tsv`, with a name and a formula on each line, and `data/NAME.csv` for each.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import sph_stan as sph
from sph_stan.design import Design, from_formula
from sph_stan.numerics.basis import hat_values
from studies import alternatives, fits
from studies.runner import Cell, Row, Study

_LEVEL, _CODE, _SLIP = 0.9, -999.0, 100.0
_WRECKED, _NARROWED = 1.5, 4.0  # sds that a coefficient moves; times that its interval shrinks


class Estimate(NamedTuple):
    coef: np.ndarray
    sd: np.ndarray
    band: np.ndarray  # (new row, 3): the line, and the interval for a new response


@cache
def _formulas() -> dict[str, str]:
    lines = fits.published_data("models.tsv").read_text(encoding="utf-8").splitlines()
    return {name: text for name, text in (line.split("\t") for line in lines) if "|" not in text}


def _table(name: str) -> pd.DataFrame:
    path = fits.published_data(f"data/{name}.csv")
    table = pd.read_csv(path, keep_default_na=False, na_values="")
    return table.astype({c: "category" for c in table if table[c].dtype.kind not in "biuf"})


def plan(mode: str) -> list[tuple[Cell, int]]:
    names = list(_formulas())[: 2 if mode == "quick" else None]
    count = {"quick": 1, "standard": 4, "full": 20}[mode]
    return [({"set": name}, count) for name in names]


def _fit(formula: str, table: pd.DataFrame) -> tuple[sph.Fit, set[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = sph.fit(formula, table, seed=1, cores=1, progress=False)
    return fit, {getattr(each.message, "kind", "") for each in caught}


def _sd(fit: sph.Fit) -> np.ndarray:
    return np.ptp(fit.intervals().to_numpy(), axis=1) / (2 * special.ndtri(0.975))


def _columns(design: Design) -> np.ndarray:
    return np.column_stack([np.ones((design.y.size, int(design.intercept))), np.asarray(design.x)])


def _classical(z: np.ndarray, y: np.ndarray, new: np.ndarray) -> dict[str, Estimate]:
    """Where lmrob does not converge, its user falls back on least squares."""
    inverse, spare = np.linalg.pinv(z, 1e-14), len(z) - z.shape[1]
    coef = inverse @ y
    sigma = np.linalg.norm(y - z @ coef) / np.sqrt(spare)
    found = {"lm": (coef, float(sigma), sigma**2 * inverse @ inverse.T)}
    if alternatives.has_r_package("robustbase"):
        robust = alternatives.lmrob_in_full(z, y)
        found["lmrob"] = robust if (np.diag(robust[2]) > 0).all() else found["lm"]
    estimates = {}
    for name, (coef, scale, covariance) in found.items():
        sd = np.sqrt(scale**2 + np.abs(np.sum(new @ covariance * new, axis=1)))
        reach = special.stdtrit(spare, [0.5, 0.5 - _LEVEL / 2, 0.5 + _LEVEL / 2])
        band = (new @ coef)[:, None] + sd[:, None] * reach
        estimates[name] = Estimate(coef, np.sqrt(np.diag(covariance)), band)
    return estimates


def _split(z: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """Halves of which each can estimate every coefficient from more than one row."""
    for _ in range(20):
        first = rng.permutation(len(z)) % 2 == 0
        hats = hat_values(z[first]), hat_values(z[~first])
        if all(hat.sum() > z.shape[1] - 0.5 and hat.max() < 0.999 for hat in hats):
            return first
    return None


def _halves(formula: str, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    design = from_formula(formula, table)
    z, y = _columns(design), design.y
    if (first := _split(z, rng)) is None:
        return
    by_half = []
    for used in (first, ~first):
        fit = _fit(formula, table[used])[0]
        band = fit.predict(table[~used], _LEVEL, "response").to_numpy()
        ours = {"sph_stan": Estimate(fit.coef.to_numpy(), _sd(fit), band)}
        by_half.append(ours | _classical(z[used], y[used], z[~used]))
    held = np.concatenate([y[~first], y[first]])
    for method in by_half[0]:
        one, other = by_half[0][method], by_half[1][method]
        line, lower, upper = np.vstack([one.band, other.band]).T
        miss = np.abs(held - np.clip(held, lower, upper))
        apart = np.abs(one.coef - other.coef) / np.hypot(one.sd, other.sd)
        yield {
            "part": "halves",
            "method": method,
            "disagree": np.mean(apart > special.ndtri(0.975)),
            "squared error": np.mean((held - line) ** 2),
            "interval score": np.mean(upper - lower + 2 / (1 - _LEVEL) * miss),
            "below": np.mean(held < lower),
            "above": np.mean(held > upper),
        }


def _faults(design: Design, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Any]:
    """Each fault's name, its rows, and the table with it."""
    numeric = [c for c in table if table[c].dtype.kind in "if"]
    plain = [c for c in numeric if c in design.columns and c not in design.sources]
    response = [c for c in numeric if c == design.response]
    predictor = [str(rng.choice(plain))] if plain else []
    for name, columns in {"slip in y": response, "slip in x": predictor}.items():
        if columns:
            rows = rng.choice(np.flatnonzero(table[columns[0]]), 1)
            dirty = table.astype(dict.fromkeys(columns, float))
            dirty.loc[rows, columns] *= _SLIP
            yield name, rows, dirty
    if predictor and table[predictor[0]].abs().max() < -_CODE:
        rows = rng.choice(len(table), max(len(table) // 30, 1), replace=False)
        dirty = table.astype(dict.fromkeys(predictor, float))
        dirty.loc[rows, predictor] = _CODE
        yield "code in x", rows, dirty


def _dirt(formula: str, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    for fault, rows, dirty in _faults(from_formula(formula, table), table, rng):
        pairs, kinds = list[dict[str, Estimate]](), []
        for version in (table.drop(index=rows), dirty):
            (fit, raised), design = _fit(formula, version), from_formula(formula, version)
            ours = {"sph_stan": Estimate(fit.coef.to_numpy(), _sd(fit), np.empty(0))}
            pairs.append(ours | _classical(_columns(design), design.y, _columns(design)[:0]))
            kinds.append(raised)
        for method, right in pairs[0].items():
            got = pairs[1][method]
            moved = (np.abs(got.coef - right.coef) > _WRECKED * right.sd).any()
            wrecked = bool(moved or (_NARROWED * got.sd < right.sd).any())
            warned = method == "sph_stan" and bool(kinds[1] - kinds[0])
            outcome = {"wrecked": wrecked, "silently": wrecked and not warned}
            yield {"part": fault, "method": method} | outcome


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    formula, table = _formulas()[cell["set"]], _table(cell["set"])
    rows = list(_halves(formula, table, rng))
    if cell["replicate"] == 0:
        share = _fit(formula, table)[0].outliers()["flagged"].mean()
        rows += [{"part": "whole", "method": "sph_stan", "discounted": share}]
        rows += _dirt(formula, table, rng)
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    shares = results.query("part == 'whole'")["discounted"]
    whole = {
        "sets": shares.size,
        "rows discounted": shares.mean(),
        "over a tenth": (shares > 0.1).mean(),
    }
    measures = ["disagree", "squared error", "interval score", "below", "above"]
    by_set = (
        results.query("part == 'halves'").groupby(["method", "set"], sort=False)[measures].mean()
    )
    logs = np.log(by_set[measures[1:3]].div(by_set.loc["lm", measures[1:3]], level="set"))
    ratios = np.exp(logs.groupby("method", sort=False).mean())
    halves = {
        "halves disagree": by_set["disagree"].groupby("method").mean(),
        "RMSE over lm's": np.sqrt(ratios["squared error"]),
        "interval score over lm's": ratios["interval score"],
        "a tail over 0.1": (by_set[["below", "above"]].max(axis=1) > 0.1).groupby("method").mean(),
    }
    dirt = results.dropna(subset="wrecked").astype({"wrecked": float, "silently": float})
    by_fault = dirt.groupby(["part", "method"], sort=False)[["wrecked", "silently"]]
    return {
        "All the rows": pd.DataFrame(whole, ["sph_stan"]),
        "Random halves": pd.DataFrame(halves),
        "Faults put in": by_fault.mean().assign(sets=by_fault.size()),
    }


STUDY = Study(plan, replicate, report)
