"""Fit the model matrix that R built."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from sph_stan.advice import option
from sph_stan.design import INTERCEPT, Design, Rows
from sph_stan.design.compact import compacted
from sph_stan.design.timeline import Timeline, grid_places
from sph_stan.design.variables import Candidate, cluster_labels, measured
from sph_stan.errors import InputError, raise_findings
from sph_stan.model.keywords import split_options
from sph_stan.model.options import Options
from sph_stan.model.priors import prior_from_json
from sph_stan.problem.standardise import refuse_rows
from sph_stan.r import _groups, _matrix, _smooths
from sph_stan.r._forecasting import history_of
from sph_stan.r._objects import R_INTERCEPT, describe, describe_python_rows, named_for_r
from sph_stan.r._prediction import as_index
from sph_stan.r._reports import require_row_order, table_for_r
from sph_stan.reports.analysis import Analysis
from sph_stan.tables.columns import check_finite
from sph_stan.workflows.cross_checking import cross_check_design
from sph_stan.workflows.pipeline import estimate, estimate_without_outliers
from sph_stan.workflows.result import analysis_of


@dataclass(frozen=True)
class _Job:
    """A request from R, read into what a fit needs."""

    design: Design
    line: Timeline
    options: Options
    used: np.ndarray  # by row of R's model frame: False where the weight is zero


def _plain(value: Any) -> Any:
    """Turn arrays into lists, which is how a message about a bad option should show them."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.number) else value


def _with_python_intercept(value: Any) -> Any:
    if isinstance(value, dict):
        return {_with_python_intercept(name): item for name, item in value.items()}
    if isinstance(value, list):
        return [_with_python_intercept(item) for item in value]
    return INTERCEPT if value == R_INTERCEPT else value


def _options(given: dict[str, Any]) -> Options:
    given = _plain(given)
    if isinstance(prior := given.get("prior"), dict):
        fields = {name: _with_python_intercept(value) for name, value in prior.items()}
        given["prior"] = prior_from_json(fields)
    return split_options(given)[0]


def _candidates(sent: dict[str, Any], model: dict[str, Any], used: np.ndarray) -> list[Candidate]:
    """Read the numeric variables, whose columns R sends side by side."""
    parts = np.split(sent["values"][used], np.cumsum(sent["widths"]).astype(int), axis=1)
    values = [part[:, 0] if part.shape[1] == 1 else part for part in parts]
    found = list(map(Candidate, sent["names"], values, sent["uses"], sent["computed"]))
    # A smooth stands for its own variable.
    for term, (name, x) in _smooths.smoothed_variables(model).items():
        place = sent["names"].index(term)
        found[place] = found[place]._replace(name=name, values=x[used])
    return found


def _with_side_columns(
    design: Design, rows: dict[str, Any], model: dict[str, Any], used: np.ndarray
) -> Design:
    """Add what R takes from the table besides the model matrix."""
    if (scale_x := rows.get("scale_x")) is not None:
        check_finite(scale_x[used], design.index, "The scale formula")
        refuse_rows(design, np.isnan(scale_x[used]).any(axis=1), "The scale formula is missing")
        design = replace(design, scale_x=scale_x[used], scale_columns=(*model["scale_columns"],))
    # An infinite value is an open bound of Surv(), and no code for missing.
    sent = dict(model.get("sources") or {})
    sources = {name: values[used] for name, values in sent.items() if not np.isinf(values).any()}
    design = replace(design, sources=sources, history=history_of(model))
    if numeric := model.get("numeric"):
        design = replace(
            design, **measured(_candidates(numeric, model, used), sources, design.y.size)
        )
    elif (variables := model.get("variables")) is not None:  # as an earlier sphstan chose them
        names = tuple(model.get("variable_names") or ())
        design = replace(design, variables=variables[used], variable_names=names)
    # An earlier sphstan sends codes alone.
    codes = {
        name: {"kind": "number", "values": v}
        for name, v in dict(model.get("clusters") or {}).items()
    }
    labels = model.get("labels") or codes
    return (
        replace(design, **cluster_labels(_matrix.as_table(labels), used, None))
        if labels
        else design
    )


def _job(rows: dict[str, Any], model: dict[str, Any], options: dict[str, Any]) -> _Job:
    # Options that go by row are in the design, but some cannot go together.
    by_row = dict.fromkeys(_matrix.by_row(model, index := as_index(rows["labels"])), True)
    by_row.pop("drawn", None)
    by_row |= {} if rows["weights"] is None else {"weights": True}
    settings = _options(options | by_row)
    if settings.scale_formula and "scale_x" not in rows:
        raise InputError("A scale formula needs a newer sphstan. Install it from the same clone.")
    design = _matrix.absorbing(_matrix.design_of(rows, index, model, settings.family), rows, model)
    used = np.isin(np.arange(len(index)), design.positions)
    if settings.cluster is not None:  # whose values R sends for every row of its frame
        own = [
            v if isinstance(v, str) or len(v) != used.size else [*compress(v, used)]
            for v in settings.cluster
        ]
        settings = replace(settings, cluster=own)
    # Places in the user's whole table, so that what subset and na.action dropped leaves gaps.
    positions = model["positions"][used].astype(np.int64) - 1
    spans = {term: tuple(columns) for term, columns in model["groups"].items()}
    design = replace(design, positions=positions, n_missing=model["omitted"], term_columns=spans)
    design = replace(
        design, missing_in={k: int(v) for k, v in dict(model.get("missing_in") or {}).items()}
    )
    design = _smooths.with_smooths(_with_side_columns(design, rows, model, used), model, used)
    # An earlier sphstan sends a wide factor as its dummies.
    x = compacted(design.x, list(design.columns_by_term().values()))
    design = replace(design, x=x, groupings=_groups.groupings(rows, model, used))
    if panel := _matrix.panel_of(model.get("panel")):
        panel = (panel.settled() if design.history else panel)[positions]
        design = replace(design, panel=panel)
        refuse_rows(design, panel.missing, "series or time is missing")
    elif settings.ar or settings.method == "hac":
        require_row_order(
            design, option("ar", settings.ar) if settings.ar else option("method", "hac")
        )
    times = grid_places(design.index, positions)
    line = Timeline(times, int(times[-1] + model["last_position"] - positions[-1]))
    return _Job(named_for_r(design), line, settings, used)


def _describe(
    fit: Analysis, title: str | None, rows: dict[str, Any], used: np.ndarray
) -> dict[str, Any]:
    """Describe a fit for R, with a fitted value and residual even at weight zero, as in lm."""
    design, index = fit.posterior.design, as_index(rows["labels"])
    sent = Rows(_matrix.as_sent(rows), index, rows["offset"])
    if design.absorbed:
        sent = _matrix.new_rows(design, rows, index, offset=rows["offset"])
    memberships = _groups.memberships(design.groupings, rows)
    fitted = fit.fitted(replace(sent, memberships=memberships))
    residuals = _matrix.observed(design, rows) - fitted
    return describe(fit, title) | {"fitted": fitted, "residuals": residuals, "used": used}


def fit_model(
    rows: dict[str, Any], model: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    job = _job(rows, model, options)
    fit = estimate(job.design, job.line, job.options)
    raise_findings(fit.findings)
    return _describe(fit, model["title"], rows, job.used)


def cross_check(
    rows: dict[str, Any], model: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    job = _job(rows, model, options)
    result = cross_check_design(job.design, job.line, job.options)
    return {
        "table": table_for_r(result.table.reset_index()),
        "agree": result.agree,
        "limit": result.limit,
        "verdict": result.verdict,
        "report": repr(result),
        "gibbs": _describe(analysis_of(result.gibbs), model["title"], rows, job.used),
        "stan": _describe(analysis_of(result.stan), model["title"], rows, job.used),
    }


def refit(
    fit: Analysis, title: str | None, rows: dict[str, Any] | None, used: np.ndarray | None
) -> dict[str, Any]:
    """Refit without the outliers.

    `rows` is the old model frame, if there is one. R drops the rows that the reply has `flagged`.
    """
    refitted = estimate_without_outliers(fit)
    raise_findings(refitted.findings)
    if rows is None or used is None:
        return describe(refitted, title) | describe_python_rows(refitted)
    flagged = np.zeros(used.size, dtype=bool)
    flagged[used > 0] = fit.dropped_by_a_refit
    return _describe(refitted, title, rows, used > 0) | {"flagged": flagged}
