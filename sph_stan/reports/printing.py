"""The printed fit, as text and for notebooks."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import listing
from sph_stan.inference.summary import leading_terms, tail_probabilities
from sph_stan.model.options import sampler_of
from sph_stan.model.spec import FAR_ASIDE, SPIKE
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis

_MOST_TERMS = 25
_WIDTH = 88
_R2_DRAWS = 1000
_ENGINES = {"gibbs": "Gibbs", "stanli": "Stan (stanli)", "cmdstan": "Stan (CmdStan)"}


@dataclass(frozen=True)
class Report:
    heading: list[str]
    table: pd.DataFrame  # of text
    footnotes: list[str]
    warnings: list[str]

    def text(self) -> str:
        paragraphs = [*self.footnotes, *(f"Warning: {warning}" for warning in self.warnings)]
        lines = [textwrap.fill(text, _WIDTH, subsequent_indent="  ") for text in paragraphs]
        with pd.option_context("display.max_colwidth", None):
            table = "\n".join(line.rstrip() for line in self.table.to_string().splitlines())
        return "\n\n".join(filter(None, ["\n".join(self.heading), table, "\n".join(lines)]))

    def html(self) -> str:
        heading = "<br>".join(map(html.escape, self.heading))
        notes = [f"<p>{html.escape(note)}</p>" for note in self.footnotes]
        notes += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        return f"<div><p>{heading}</p>{self.table.to_html()}{''.join(notes)}</div>"


def _estimate(value: float, sd: float) -> str:
    """To the precision that its uncertainty warrants: three digits of the sd."""
    if not sd > 0 or value == 0:
        return f"{value:.4g}"
    decimals = 2 - int(np.floor(np.log10(sd)))
    if -6 <= decimals <= 7 and abs(value) < 1e12:
        return f"{value:.{max(decimals, 0)}f}"
    digits = int(np.clip(np.floor(np.log10(abs(value))) + decimals, 1, 11))
    return f"{value:.{digits}e}"


def _as_text(table: pd.DataFrame, level: float) -> pd.DataFrame:
    tail = 50 * (1 - level)
    titles = {"mean": "mean", "sd": "sd", "lower": f"{tail:g}%", "upper": f"{100 - tail:g}%"}
    text = {
        title: [_estimate(value, sd) for value, sd in zip(table[name], table["sd"], strict=True)]
        for name, title in titles.items()
    }
    for name, decimals in {"inclusion": 2, "ess_bulk": 0, "ess_tail": 0, "r_hat": 2}.items():
        if name in table:
            text[name] = ["" if np.isnan(v) else f"{v:.{decimals}f}" for v in table[name]]
    return pd.DataFrame(text, table.index)


def _heading(posterior: Posterior, title: str | None) -> list[str]:
    design, options = posterior.design, posterior.options
    title = title or design.encoder.formula or f"{design.response} on {len(design.columns)} columns"
    rows = f"{design.y.size:,} rows"
    reasons = {"with missing values": design.n_missing, "with zero weight": design.n_unweighted}
    if dropped := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
        rows += f" (dropped {', '.join(dropped)})"
    model = f"{options.family.title} loss{' with a wild part' * posterior.contaminated}"
    model += f", {options.prior.title(sampler_of(posterior.engine))} prior"
    if options.ar:
        gaps = posterior.timeline.gaps
        model += f", AR({options.ar}) errors" + (f" with {gaps} gap(s)" if gaps else "")
    chains, draws = posterior.shape
    return [
        f"Bayesian regression: {textwrap.shorten(title, 200, placeholder=' ...')}",
        f"{rows}; {model}",
        f"{_ENGINES[posterior.engine]}: {chains} x {draws:,} draws, seed {options.seed}",
    ]


def _discounted(analysis: Analysis) -> str:
    posterior = analysis.posterior
    if not posterior.contaminated:
        return "No rows were discounted: the data did not call for a wild part."
    probability = analysis.outlier_probabilities
    worst_first = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability > 0.5)]
    if not worst_first.size:
        return "No rows were discounted: none is more likely an outlier than not."
    text = f"{worst_first.size:,} of {probability.size:,} rows were discounted as outliers"
    text += f" ({listing(posterior.design.index[worst_first].tolist())})."
    reasons = {FAR_ASIDE: "for contradicting the rest from far out", SPIKE: "as spikes"}
    counts = {reason: np.sum(posterior.kinds == kind) for kind, reason in reasons.items()}
    if aside := [f"{count:,} {reason}" for reason, count in counts.items() if count]:
        text += f" Set aside before sampling: {', and '.join(aside)}."
    return text


def _explained(analysis: Analysis, level: float) -> str:
    draws, left_out = analysis.r2(_R2_DRAWS), np.count_nonzero(analysis.outside_r2)
    median, (lower, upper) = np.median(draws), np.quantile(draws, tail_probabilities(level))
    digits = 2 if upper < 0.99 else 4
    text = f"R-squared{' without the outliers' * bool(left_out)} is {median:.{digits}f}"
    return f"{text} ({100 * level:g}% interval {lower:.{digits}f} to {upper:.{digits}f})."


def _footnotes(analysis: Analysis, hidden: int, level: float) -> list[str]:
    posterior = analysis.posterior
    options, errors = posterior.options, posterior.error_model
    notes = [_discounted(analysis)] if errors.screened else []
    if posterior.design.columns:
        notes.append(_explained(analysis, level))
    if errors.resolution:
        found = "lies" if options.resolution == "auto" else "is taken to lie"
        notes.append(
            f"The response {found} on a grid of step {errors.resolution:g}, so the loss is kept "
            "smooth across a step."
        )
    if options.fixed_share:
        notes.append(f"The share of wild rows is fixed at {options.fixed_share:g}.")
    if posterior.draws.spread is not None:
        notes.append("<scale: ...> are effects on the log of the scale; sigma is an average row's.")
    if posterior.inclusion is not None:
        slopes = posterior.inclusion[int(posterior.design.intercept) :]
        notes.append(
            f"{np.sum(slopes > 0.5)} of {slopes.size:,} predictors have inclusion above 0.5."
        )
    if hidden:
        notes.append(f"{hidden:,} weaker terms are not shown; summary() has them all.")
    if not errors.samples_sigma:
        origin = "a robust estimate" if isinstance(options.scale, str) else "as given"
        notes.append(f"The error scale sigma is fixed at {posterior.sigma:.4g}, {origin}.")
    if options.alpha is not None:
        notes.append(f"alpha is fixed at {options.alpha:g}.")
    elif remark := posterior.typical_family.remark():
        notes.append(remark)
    return notes


def report(
    analysis: Analysis,
    level: float = 0.95,
    title: str | None = None,
    *,
    every_term: bool = False,
    method: str = "posterior",
    cluster: Any = None,
) -> Report:
    posterior, terms = analysis.posterior, analysis.summary(level, method, cluster)
    shown = np.arange(len(terms)) if every_term else leading_terms(terms, _MOST_TERMS)
    if posterior.design.intercept:
        shown = np.union1d([0], shown)
    others = analysis.other_parameters(level).rename(lambda name: f"<{name}>")
    table = pd.concat([terms.iloc[shown], others]) if len(others) else terms.iloc[shown]
    footnotes = _footnotes(analysis, len(terms) - shown.size, level)
    if method != "posterior":
        footnotes.insert(0, f"The coefficients' sds and intervals are by the method {method!r}.")
    warnings = [found.message for found in analysis.findings]
    return Report(_heading(posterior, title), _as_text(table, level), footnotes, warnings)
