"""The printed fit, as text and for notebooks."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sph_stan.model.priors import Horseshoe, Ridge
from sph_stan.results.convergence import Convergence
from sph_stan.results.posterior import Posterior
from sph_stan.results.summary import leading_terms, summarise, summarise_others

_MOST_TERMS = 25
_WIDTH = 88
_LOSSES = {"sph": "SPH", "l1": "L1", "l2": "L2", "pseudo_huber": "unscaled pseudo-Huber"}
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


def _prior_text(posterior: Posterior) -> str:
    prior = posterior.options.prior
    if isinstance(prior, Horseshoe):
        return "horseshoe"
    if not isinstance(prior, Ridge):
        return "spike-and-slab" if posterior.engine == "gibbs" else "relaxed spike-and-slab"
    if prior.sd == "learn":
        return "learned ridge"
    return "vague ridge" if prior.sd is None and prior.precision is None else "ridge"


def _heading(posterior: Posterior, title: str | None) -> list[str]:
    design, options = posterior.design, posterior.options
    title = title or design.encoder.formula or f"{design.response} on {len(design.columns)} columns"
    rows = f"{design.y.size:,} rows"
    reasons = {"with missing values": design.n_missing, "with zero weight": design.n_unweighted}
    if dropped := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
        rows += f" (dropped {', '.join(dropped)})"
    model = f"{_LOSSES[options.loss]} loss, {_prior_text(posterior)} prior"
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
    elif options.loss == "sph":
        alpha = posterior.alpha
        place = "near median regression" if alpha < 0.3 else "between L1 and least squares"
        notes.append(f"alpha places the loss {'near least squares' if alpha > 3 else place}.")
    return notes


def report(
    posterior: Posterior,
    convergence: Convergence,
    warnings: list[str],
    level: float = 0.95,
    title: str | None = None,
) -> Report:
    terms = summarise(posterior, convergence, level)
    shown = leading_terms(terms, _MOST_TERMS)
    if posterior.design.intercept:
        shown = np.union1d([0], shown)
    others = summarise_others(posterior, convergence, level).rename(lambda name: f"<{name}>")
    table = pd.concat([terms.iloc[shown], others]) if len(others) else terms.iloc[shown]
    footnotes = _footnotes(posterior, len(terms) - shown.size)
    return Report(_heading(posterior, title), _as_text(table, level), footnotes, warnings)
