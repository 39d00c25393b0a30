"""The default on published models of binary and count responses, beside glm, glm.nb and glmer.

The folder has `models.tsv`, with a name, a formula and "binomial" or "count" on each line, and
`data/NAME.csv` for each. Counts are fitted under both of their families.
"""

import json
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import sph_stan as sph
from sph_stan.design import from_formula
from sph_stan.numerics.basis import hat_values
from studies import alternatives, fits
from studies.runner import Cell, Row, Study

_CODE, _SLIP = -999.0, 100.0
_WRECKED, _NARROWED = 1.5, 4.0  # sds that a coefficient moves; times that its interval shrinks
_FAMILIES = {"binomial": ["binomial"], "count": ["poisson", "negative_binomial"]}
_SCORED_DRAWS = 1000


class Estimate(NamedTuple):
    coef: np.ndarray
    sd: np.ndarray
    score: float  # of the held-out rows


class Model(NamedTuple):
    formula: str
    family: str

    def ours(self, table: pd.DataFrame) -> tuple[sph.Fit, set[str]]:
        """Return the fit, and the kinds of its warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            fit = sph.fit(self.formula, table, family=self.family, seed=1, cores=1, progress=False)
        return fit, {getattr(each.message, "kind", "") for each in caught}

    def peer(self, table: pd.DataFrame, held_out: pd.DataFrame | None = None) -> Estimate | None:
        session = alternatives.r_session("glm.R")
        assert session.stdin and session.stdout
        tables = {"table": table, "held_out": table[:0] if held_out is None else held_out}
        job = self._asdict() | {name: each.to_dict("records") for name, each in tables.items()}
        print(json.dumps(job), file=session.stdin, flush=True)
        if not (found := json.loads(session.stdout.readline())):
            return None
        coef, sd, score = (np.array(found[key], dtype=float) for key in ("coef", "sd", "score"))
        return Estimate(coef, sd, score[0])

    def log_score(self, fit: sph.Fit, table: pd.DataFrame, rows: np.ndarray) -> float:
        """Return the log of the posterior predictive chance of some rows, under the family."""
        posterior, whole = fit._posterior, from_formula(self.formula, table, family=self.family)
        draws = np.linspace(0, posterior.size - 1, _SCORED_DRAWS).astype(int)
        eta = posterior.line.draws(posterior.design.encoder.encode(table[rows]), slice(None), draws)
        assert whole.discrete
        spread = (
            fit.draws("dispersion").ravel()[draws, None] if whole.discrete.has_dispersion else 0
        )
        logs = whole.discrete[np.flatnonzero(rows)].log_chance(whole.y[rows], eta.T, spread)
        return float(np.sum(special.logsumexp(logs, axis=0) - np.log(draws.size)))


@cache
def models() -> dict[str, list[Model]]:
    lines = fits.discrete_data("models.tsv").read_text(encoding="utf-8").splitlines()
    entries = (line.split("\t") for line in lines)
    return {name: [Model(text, each) for each in _FAMILIES[kind]] for name, text, kind in entries}


def model_of(cell: Cell) -> Model:
    return Model(models()[cell["set"]][0].formula, cell["family"])


def table_of(name: str) -> pd.DataFrame:
    return pd.read_csv(fits.discrete_data(f"data/{name}.csv"), keep_default_na=False, na_values="")


def plan(mode: str) -> list[tuple[Cell, int]]:
    names = list(models())[: 2 if mode == "quick" else None]
    count = {"quick": 1, "standard": 10, "full": 40}[mode]
    return [({"set": name, "family": m.family}, count) for name in names for m in models()[name]]


def _estimate(fit: sph.Fit, score: float = np.nan) -> Estimate:
    sd = np.ptp(fit.intervals().to_numpy(), axis=1) / (2 * special.ndtri(0.975))
    return Estimate(fit.coef.to_numpy(), sd, score)


def _whole(model: Model, table: pd.DataFrame) -> Row:
    (fit, kinds), peer = model.ours(table), model.peer(table)
    gap = np.max(np.abs(fit.coef - peer.coef) / peer.sd) if peer else np.nan
    return {
        "part": "whole",
        "discounted": fit.outliers()["flagged"].mean(),
        "converged": fit.converged,
        "separated": "separation" in kinds,
        "gap": gap,
        "warnings": " ".join(sorted(kinds)),
    }


def _split(model: Model, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray | None:
    """Return halves of which each can estimate every coefficient. A level's rows stay together."""
    design = from_formula(model.formula, table, family=model.family)
    z = np.column_stack([np.ones(len(table)), np.asarray(design.x)])
    units = design.groupings[0].rows.codes if design.groupings else np.arange(len(z))
    for _ in range(20):
        first = (rng.permutation(units.max() + 1) % 2 == 0)[units]
        hats = hat_values(z[first]), hat_values(z[~first])
        if all(hat.sum() > z.shape[1] - 0.5 and hat.max() < 0.999 for hat in hats):
            return first
    return None


def _halves(model: Model, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    if (first := _split(model, table, rng)) is None:
        return
    ours, theirs = [], []
    for used in (first, ~first):
        fit = model.ours(table[used])[0]
        ours.append(_estimate(fit, model.log_score(fit, table, ~used)))
        if peer := model.peer(table[used], table[~used]):
            theirs.append(peer)
    for method, (one, other) in ({"sph_stan": ours, "peer": theirs} if theirs[1:] else {}).items():
        apart = np.abs(one.coef - other.coef) / np.hypot(one.sd, other.sd)
        yield {
            "part": "halves",
            "method": method,
            "disagree": np.mean(apart > special.ndtri(0.975)),
            "log score": (one.score + other.score) / len(table),
        }


def _faults(
    model: Model, table: pd.DataFrame, rng: np.random.Generator
) -> Iterator[tuple[str, str, np.ndarray, pd.DataFrame]]:
    """Yield each fault's name, its column, its rows, and the table with it."""
    columns = from_formula(model.formula, table, family=model.family).columns
    if not (plain := [c for c in table if c in columns and table[c].nunique() > 2]):
        return
    name = str(rng.choice(plain))
    coded, slipped = (table.astype({name: float}) for _ in range(2))
    rows = rng.choice(len(table), max(2, min(len(table) // 25, 20)), replace=False)
    coded.loc[rows, name] = _CODE
    yield "code in x", name, rows, coded
    rows = rng.choice(np.flatnonzero((table[name] >= table[name].median()) & (table[name] != 0)), 1)
    slipped.loc[rows, name] *= _SLIP
    yield "slip in x", name, rows, slipped


def dirt(model: Model, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    for fault, column, rows, dirty in _faults(model, table, rng):
        versions = table.drop(index=rows), dirty
        (clean, before), (fit, after) = map(model.ours, versions)
        pairs = {"sph_stan": [_estimate(clean), _estimate(fit)], "peer": map(model.peer, versions)}
        for method, (right, got) in pairs.items():
            wrecked = right is not None and bool(
                got is None
                or (np.abs(got.coef - right.coef) > _WRECKED * right.sd).any()
                or (_NARROWED * got.sd < right.sd).any()
            )
            warned = method == "sph_stan" and bool(after - before)
            outcome = {"wrecked": wrecked, "silently": wrecked and not warned}
            yield {"part": fault, "method": method, "column": column} | outcome


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    model, table = model_of(cell), table_of(cell["set"])
    whole = [_whole(model, table)] if cell["replicate"] == 0 else []
    return [*whole, *_halves(model, table, rng), *dirt(model, table, rng)]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    whole = results.query("part == 'whole'").astype({"converged": bool, "separated": bool})
    gaps = whole.loc[~whole["separated"]].groupby("family")["gap"]
    by_family = whole.groupby("family")
    of_all_rows = {
        "models": by_family.size(),
        "converged": by_family["converged"].sum(),
        "rows discounted": by_family["discounted"].mean(),
        "separated": by_family["separated"].sum(),
        "median gap": gaps.median(),
        "largest gap": gaps.max(),
    }
    halves = results.query("part == 'halves'").groupby(["family", "set", "method"])
    by_set = halves[["disagree", "log score"]].mean().unstack("method")
    gains = by_set["log score", "sph_stan"] - by_set["log score", "peer"]
    of_halves = by_set["disagree"].groupby("family").mean().add_suffix(" disagrees")
    of_halves["median gain in log score"] = gains.groupby("family").median()
    of_halves["least gain"] = gains.groupby("family").min()
    faulty = results.dropna(subset="wrecked").astype({"wrecked": float, "silently": float})
    by_fault = faulty.groupby(["part", "method"])[["wrecked", "silently"]]
    return {
        "All the rows": pd.DataFrame(of_all_rows),
        "Random halves": of_halves,
        "Faults put in": by_fault.mean().assign(fits=by_fault.size()),
    }


STUDY = Study(plan, replicate, report)
