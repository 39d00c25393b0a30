"""Switch off each rule in turn, and measure what is lost on the same data.

A fit is sampled again only if the rule's absence changes its rows, its levels, its warnings or
its scale. So a rule that never matters has a loss of exactly zero.
"""

import pickle
import sys
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from types import CodeType, FrameType
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from sph_stan.design.design import Design
from sph_stan.design.timeline import Timeline
from sph_stan.model.grouped import as_fitted
from sph_stan.model.options import Options
from sph_stan.reports.analysis import Analysis
from sph_stan.workflows import pipeline
from studies.ablation.rules import RULES, Rule
from studies.ablation.sources import SOURCES
from studies.runner import Cell, Row, Study

_SAME_SCALE = 0.03
_SHOWS = 2.0  # standard errors
_DRAWS = 400  # a chain, which leave a mean an error of about 0.03 sds
_until_converged = pipeline._until_converged
Job = tuple[Design, Timeline, Options]
Calls = dict[CodeType, list[tuple[dict[str, Any], bytes]]]  # arguments, and the pickled result


def _sampled(design: Design, line: Timeline, options: Options) -> Analysis:
    return _until_converged(design, line, replace(options, draws=_DRAWS, cores=1))


def _choices(design: Design, line: Timeline, options: Options) -> tuple[tuple, float]:
    """Return what was decided before sampling, and the scale."""
    prepared = pipeline.prepare(as_fitted(design, options), line, options)
    errors, model = prepared.errors, prepared.built.model
    factors = model.problem.groups.factors
    decided = (
        None if errors.kinds is None else errors.kinds.tobytes(),
        [factor.certain.tobytes() for factor in factors],
        [note.kind for note in prepared.notes],
        errors.resolution,
        errors.few_values,
        model.noise.outlier is None,
    )
    return decided, model.noise.sigma * prepared.built.units.sigma_spread


@dataclass(frozen=True)
class _Fitted:
    """A fit under all the rules."""

    job: Job
    analysis: Analysis
    choices: tuple[tuple, float]
    calls: Calls

    def stands_without(self, rule: Rule) -> bool:
        calls = self.calls[rule.function.__code__]
        with rule.switched_off():
            # A method may have changed its object, and so cannot be tried again by itself.
            if all("self" not in a and pickle.dumps(rule.function(**a)) == r for a, r in calls):
                return True
            decided, scale = _choices(*self.job)
        return decided == self.choices[0] and abs(scale / self.choices[1] - 1) < _SAME_SCALE

    def is_of(self, design: Design, options: Options) -> bool:
        own = self.job[0]
        same = np.array_equal(own.y, design.y) and np.array_equal(own.x, design.x)
        return same and self.job[2] == options


def _fitted(*job: Any) -> _Fitted:
    """Fit, and record each call of a rule, so that most can be tried again by themselves."""
    calls: Calls = {rule.function.__code__: [] for rule in RULES.values()}
    given: dict[FrameType, dict[str, Any]] = {}

    def record(frame: FrameType, event: str, result: Any) -> None:
        if frame.f_code in calls and event == "call":
            given[frame] = dict(frame.f_locals)
        elif frame.f_code in calls and event == "return":
            calls[frame.f_code].append((given.pop(frame), pickle.dumps(result)))

    sys.setprofile(record)
    try:
        choices = _choices(*job)
    finally:
        sys.setprofile(None)
    return _Fitted(job, _sampled(*job), choices, calls)


def _losses(cell: Cell, rng: np.random.Generator, sampler: Any) -> Row:
    source = SOURCES[cell["source"]]
    with patch.object(pipeline, "_until_converged", sampler):
        rows = source.run(cell, deepcopy(rng))[:1]
    values = pd.DataFrame(rows).map(lambda v: 1.0 * v if isinstance(v, bool | np.bool_) else v)
    return {name: values.eval(loss)[0] for name, loss in source.losses.items() if rows}


def _without(rule: Rule, cell: Cell, rng: np.random.Generator, made: list[_Fitted]) -> Row | None:
    """Return the losses, or None if no fit changes."""
    standing = [fit for fit in made if fit.stands_without(rule)]
    if len(standing) == len(made):
        return None

    def sampler(design: Design, line: Timeline, options: Options) -> Analysis:
        same = (fit.analysis for fit in standing if fit.is_of(design, options))
        return next(same, None) or _sampled(design, line, options)

    with rule.switched_off():
        return _losses(cell, rng, sampler)


def plan(mode: str) -> list[tuple[Cell, int]]:
    if mode == "quick":
        return [({"source": "ordinary", "data": "5% wild", "n": 100}, 2)]
    times = {"standard": 1, "full": 10}[mode]
    return [
        (cell | {"source": name}, count if source.is_real else times * count)
        for name, source in SOURCES.items()
        for cell, count in source.plan()
    ]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    made: list[_Fitted] = []

    def recording(*job: Any) -> Analysis:
        made.append(_fitted(*job))
        return made[-1].analysis

    usual, rows = _losses(cell, rng, recording), []
    setting = ", ".join([cell["source"], *(f"{k} {cell[k]}" for k in SOURCES[cell["source"]].by)])
    for name, rule in RULES.items():
        about = {"rule": name, "setting": setting, "failed": False}
        try:
            other = _without(rule, cell, rng, made)
        except Exception:  # Whatever breaks without the rule is what it buys.
            other, about = None, about | {"failed": True}
        about["changed"] = other is not None
        rows += [about | {"loss": k, "rise": (other or usual)[k] - usual[k]} for k in usual]
    return rows


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    rises = results.groupby(["rule", "setting", "loss"], sort=False)["rise"].agg(["mean", "sem"])
    rises["z"] = (rises["mean"] / rises["sem"]).fillna(0.0)
    by_rule = rises.groupby("rule", sort=False)["z"]
    counts = results.groupby("rule", sort=False)[["changed", "failed"]].mean()
    clearest = rises.loc[by_rule.idxmax()].reset_index(["setting", "loss"])
    return {
        "Each rule's clearest loss": counts.join(clearest),
        "Every change beyond chance": rises[rises["z"].abs() > _SHOWS],
    }


STUDY = Study(plan, replicate, report)
