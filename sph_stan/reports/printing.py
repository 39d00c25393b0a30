"""The printed fit, as text and for notebooks."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.inference.summary import leading_terms
from sph_stan.model.options import sampler_of
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis

_MOST_TERMS = 25
_WIDTH = 88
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
    model = (
        f"{options.family.title} loss, {options.prior.title(sampler_of(posterior.engine))} prior"
    )
    if options.ar:
        gaps = posterior.timeline.gaps
        model += f", AR({options.ar}) errors" + (f" with {gaps} gap(s)" if gaps else "")
    chains, draws = posterior.shape
    return [
        f"Bayesian regression: {textwrap.shorten(title, 200, placeholder=' ...')}",
        f"{rows}; {model}",
        f"{_ENGINES[posterior.engine]}: {chains} x {draws:,} draws, seed {options.seed}",
    ]


def _footnotes(posterior: Posterior, hidden: int) -> list[str]:
    options, notes = posterior.options, []
    if posterior.inclusion is not None:
        slopes = posterior.inclusion[int(posterior.design.intercept) :]
        notes.append(
            f"{np.sum(slopes > 0.5)} of {slopes.size:,} predictors have inclusion above 0.5."
        )
    if hidden:
        notes.append(f"{hidden:,} weaker terms are not shown; summary() has them all.")
    if not options.samples_scale:
        origin = "a robust estimate" if options.scale == "auto" else "as given"
        notes.append(f"The error scale sigma is fixed at {posterior.sigma:.4g}, {origin}.")
    if options.alpha is not None:
        notes.append(f"alpha is fixed at {options.alpha:g}.")
    elif remark := posterior.typical_law.remark():
        notes.append(remark)
    return notes


def report(
    analysis: Analysis, level: float = 0.95, title: str | None = None, *, every_term: bool = False
) -> Report:
    posterior, terms = analysis.posterior, analysis.summary(level)
    shown = np.arange(len(terms)) if every_term else leading_terms(terms, _MOST_TERMS)
    if posterior.design.intercept:
        shown = np.union1d([0], shown)
    others = analysis.other_parameters(level).rename(lambda name: f"<{name}>")
    table = pd.concat([terms.iloc[shown], others]) if len(others) else terms.iloc[shown]
    footnotes = _footnotes(posterior, len(terms) - shown.size)
    warnings = [found.message for found in analysis.findings]
    return Report(_heading(posterior, title), _as_text(table, level), footnotes, warnings)
