"""The printed fit, as text and for notebooks."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Language, Words, spelled
from sph_stan.checks.residuals import common_to
from sph_stan.design.time_grid import TimeGrid
from sph_stan.design.timeline import timed_rows
from sph_stan.errors import listing
from sph_stan.inference.credible_sets import has_indicators
from sph_stan.inference.decisions import reasons
from sph_stan.inference.groups import residual_sd
from sph_stan.inference.heterogeneity import has_random_effects, heterogeneity
from sph_stan.inference.summary import abridged_terms, leading_terms, tail_probabilities
from sph_stan.model.options import sampler_of
from sph_stan.model.spec import CUT_OFF
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.estimand import level_notes, method_notes, skew_notes

_MOST_TERMS, _MOST_SETS = 25, 8
_WIDTH = 88
_ALL_TERMS = Words("summary() has them all.", command="--csv FILE writes them all.")
R2_DRAWS = 1000
_ENGINES = {"gibbs": "Gibbs", "stanli": "Stan (stanli)", "cmdstan": "Stan (CmdStan)"}
_REASONS = {
    "code": "for a code for missing",
    "cut_off": "for a value cut off from its column",
    "leverage": "for contradicting the rest from far out in the predictors",
    "additive": "as additive outliers, which the series does not carry on",
    "residual": "for the size of the residual",
}


@dataclass(frozen=True)
class Report:
    """The parts of a printed fit, which can be set as text or as HTML."""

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
        lines = "<br>".join(map(html.escape, self.heading))
        notes = [f"<p>{html.escape(note)}</p>" for note in self.footnotes]
        notes += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        return f"<div><p>{lines}</p>{self.table.to_html()}{''.join(notes)}</div>"


def rounded(value: float, sd: float) -> str:
    """Format a value to the precision that its uncertainty warrants: three digits of the sd."""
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
        title: [rounded(value, sd) for value, sd in zip(table[name], table["sd"], strict=True)]
        for name, title in titles.items()
    }
    for name, decimals in {"inclusion": 2, "ess_bulk": 0, "ess_tail": 0, "r_hat": 2}.items():
        if name in table:
            text[name] = ["" if np.isnan(v) else f"{v:.{decimals}f}" for v in table[name]]
    return pd.DataFrame(text, table.index)


def heading(posterior: Posterior, title: str | None, quantiles: Sequence[float] = ()) -> list[str]:
    """Return the lines that name the formula, the rows and model, and the sampler."""
    design, options = posterior.design, posterior.options
    title = title or design.encoder.formula or f"{design.response} on {len(design.columns)} columns"
    rows = f"{design.y.size:,} rows"
    reasons = {"with missing values": design.n_missing, "with zero weight": design.n_unweighted}
    if dropped := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
        rows += f" (dropped {', '.join(dropped)})"
    rows += "".join(f", {count:,} {sort}" for sort, count in design.response_kind.counts().items())
    for grouping in design.groupings:
        rows += f", {np.unique(grouping.rows.codes).size:,} levels of {grouping.name}"
    model = f"{options.family.title} loss"
    model += " with an outlier component" * posterior.has_outlier_component
    if options.for_the_mean:
        model = "the mean, by least squares"
    if design.known_se:
        model = "known standard errors"
    if options.quantile:
        levels = [f"{level:g}" for level in quantiles or [options.quantile]]
        model = f"quantile{'s' * (len(levels) > 1)} {', '.join(levels)}"
    model += f", {options.prior.title(sampler_of(posterior.engine))} prior"
    if options.ar:
        gaps, model = (design.panel or posterior.timeline).gaps, f"{model}, AR({options.ar}) errors"
        model += f" in {np.unique(design.panel.series).size:,} series" if design.panel else ""
        model += f" with {gaps} gap(s)" if gaps else ""
    chains, draws = posterior.shape
    return [
        f"Bayesian regression: {textwrap.shorten(title, 200, placeholder=' ...')}",
        f"{rows}; {model}",
        f"{_ENGINES[posterior.engine]}: {chains} x {draws:,} draws, seed {options.seed}",
    ]


def discounted(analysis: Analysis) -> str:
    """Return a sentence on which rows were discounted, and why."""
    posterior = analysis.posterior
    flagged = analysis.outlier_probabilities > 0.5 if posterior.contaminated else np.zeros(1, bool)
    if not flagged.any():
        return "No rows were discounted."
    size = np.abs(posterior.residuals.mean)
    worst_first = np.flatnonzero(flagged)[np.argsort(-size[flagged], kind="stable")]
    text = f"{worst_first.size:,} of {flagged.size:,} rows were discounted as outliers"
    text += f" ({listing(posterior.design.index[worst_first].tolist())})"
    why = reasons(posterior, flagged)
    counts = {words: np.count_nonzero(why == reason) for reason, words in _REASONS.items()}
    text += f": {', and '.join(f'{count:,} {words}' for words, count in counts.items() if count)}."
    return text + common_to(posterior, flagged & (posterior.kinds != CUT_OFF))


def _influential(analysis: Analysis) -> list[str]:
    (moves, terms), design = analysis.influence, analysis.posterior.design
    rows = np.argsort(-moves, kind="stable")[: np.count_nonzero(moves > 1)]
    if not rows.size:
        return []
    labels, term = design.index[rows].tolist(), design.terms[terms[rows[0]]]
    which = f"Rows {listing(labels)} are" if rows.size > 1 else f"Row {listing(labels)} is"
    where = ", in this fit or in least squares" * analysis.posterior.options.family.robust
    return [
        f"{which} kept, but influential: {'the first' if rows.size > 1 else 'it'} moves {term!r} "
        f"by over a standard error{where}."
    ]


def _outlying_levels(posterior: Posterior) -> list[str]:
    notes = []
    for name, levels in posterior.levels.items():
        if levels.draws.share is not None and (flagged := levels.outlying[1] > 0.5).any():
            worst_first = np.argsort(-levels.outlying[0] * flagged, kind="stable")[: flagged.sum()]
            labels = listing([levels.grouping.levels[j] for j in worst_first])
            notes.append(
                f"{flagged.sum():,} of {flagged.size:,} levels of {name} were discounted as "
                f"outlying ({labels}). They keep their effects, and the sd is that of the others."
            )
    return notes


def _step_of_time(posterior: Posterior) -> list[str]:
    if not (posterior.options.ar or posterior.design.history):
        return []
    timed = timed_rows(posterior.design)
    # Labels that only count the rows say no more than their order does.
    if timed is None or (not posterior.design.panel and timed.grid == TimeGrid("number", 1.0)):
        return ["A step of time is 1 row."]
    grid = timed.grid
    read = f", with time read as {grid.notation.description}" if grid.notation else ""
    return [f"A step of time is {grid.distance()}{read}."]


def _explained(analysis: Analysis, level: float) -> str:
    """Return a sentence that gives R-squared and its interval."""
    draws, left_out = analysis.r2(R2_DRAWS), np.count_nonzero(analysis.outside_r2)
    median, (lower, upper) = np.median(draws), np.quantile(draws, tail_probabilities(level))
    digits = 2 if upper < 0.99 else 4
    name = "pseudo R-squared" if analysis.posterior.options.quantile else "R-squared"
    if has_random_effects(analysis.posterior):
        name = "R-squared among the true effects"
    elif analysis.posterior.levels:
        name = f"conditional {name}"
    name = name[0].upper() + name[1:] + " without the outliers" * bool(left_out)
    text = f"{name} is {median:.{digits}f}"
    return f"{text} ({100 * level:g}% interval {lower:.{digits}f} to {upper:.{digits}f})."


def _heterogeneity(posterior: Posterior, level: float) -> list[str]:
    if not has_random_effects(posterior):
        return []
    table, percent = heterogeneity(posterior, level), f"{100 * level:g}%"
    share, new = table.loc["I2"], table.loc["new_effect"]
    study = "a new study" + " with average moderators" * bool(posterior.design.columns)
    return [
        f"I-squared is {share['mean']:.0%} ({percent} interval {share['lower']:.0%} to "
        f"{share['upper']:.0%}). The {percent} prediction interval for the true effect of {study} "
        f"is {rounded(new['lower'], new['sd'])} to {rounded(new['upper'], new['sd'])}."
    ]


def _credible_sets(analysis: Analysis, level: float) -> list[str]:
    if not has_indicators(analysis.posterior):
        return []
    sets = [terms.tolist() for _, terms in analysis.credible_sets(level).groupby("set")["term"]]
    if not sets:
        return [f"No set of closely correlated terms holds an effect with probability {level:g}."]
    shown = "; ".join(f"{{{listing(terms, 4)}}}" for terms in sets[:_MOST_SETS])
    shown += f"; and {len(sets) - _MOST_SETS} more" * (len(sets) > _MOST_SETS)
    return [f"The {100 * level:g}% credible sets, which each hold an effect, are {shown}."]


def _footnotes(analysis: Analysis, hidden: int, level: float) -> list[str]:
    """Return the notes under the table. `hidden` counts the terms that it leaves out."""
    posterior = analysis.posterior
    options, errors = posterior.options, posterior.error_model
    notes = ([discounted(analysis)] if errors.screened else []) + _influential(analysis)
    if posterior.design.columns or (posterior.levels and not posterior.design.known_se):
        notes.append(_explained(analysis, level))
    notes += (
        _heterogeneity(posterior, level) + _outlying_levels(posterior) + _step_of_time(posterior)
    )
    notes += filter(None, [posterior.design.response_kind.remark])
    if errors.few_values:
        notes.append(
            f"The response has few values, on a grid of step {errors.resolution:g}, so the fit is "
            "all but least squares."
        )
    elif errors.resolution:
        found = "lies" if options.resolution == "auto" else "is taken to lie"
        notes.append(
            f"The response {found} on a grid of step {errors.resolution:g}, so the loss is kept "
            "smooth across a step."
        )
    if options.fixed_share:
        notes.append(f"The share of outliers is fixed at {options.fixed_share:g}.")
    if posterior.draws.spread is not None:
        notes.append("<scale: ...> are effects on the log of the scale; sigma is an average row's.")
    if posterior.inclusion is not None:
        slopes = posterior.inclusion[~options.prior.forced(posterior.design)]
        notes.append(
            f"{np.sum(slopes > 0.5)} of {slopes.size:,} predictors have inclusion above 0.5."
        )
        notes += _credible_sets(analysis, level)
    if options.prior.adaptive:
        notes.append("Inclusion is the chance of a large slope, as the others are small but not 0.")
    if hidden:
        notes.append(f"{hidden:,} weaker terms are not shown; " + _ALL_TERMS)
    if posterior.levels and not posterior.design.known_se:
        notes.append(
            f"Within levels, the ordinary errors have an sd of {residual_sd(posterior):.4g}."
        )
    if posterior.design.known_se:
        notes.append("Each row's error is normal, with its known standard error.")
    elif not errors.samples_sigma:
        origin = next(
            (d.outcome for d in posterior.decisions if d.name == "scale"), "a robust estimate"
        )
        origin = origin if isinstance(options.scale, str) else "as given"
        notes.append(f"The error scale sigma is fixed at {posterior.sigma:.4g}, {origin}.")
    if options.alpha is not None:
        notes.append(f"alpha is fixed at {options.alpha:g}.")
    elif remark := posterior.laws.typical_family.remark():
        notes.append(remark)
    return notes


def report(
    analysis: Analysis,
    level: float = 0.95,
    title: str | None = None,
    *,
    every_term: bool = False,
    method: str | None = None,
    cluster: Any = None,
    language: Language = "python",
) -> Report:
    """Return the printed fit, with its advice spelled for `language`."""
    posterior, terms = analysis.posterior, analysis.summary(level, method, cluster)
    wide = {} if every_term else abridged_terms(posterior, _MOST_TERMS)
    terms = terms.iloc[np.delete(np.arange(len(terms)), [j for own in wide.values() for j in own])]
    shown = np.arange(len(terms)) if every_term else leading_terms(terms, _MOST_TERMS)
    if posterior.design.intercept:
        shown = np.union1d([0], shown)
    others = analysis.other_parameters(level).rename(lambda name: f"<{name}>")
    table = pd.concat([terms.iloc[shown], others]) if len(others) else terms.iloc[shown]
    footnotes = _footnotes(analysis, len(terms) - shown.size, level)
    for term, places in reversed(wide.items()):
        low, high = posterior.mean[places].min(), posterior.mean[places].max()
        span = f"{places.size:,} coefficients from {low:.3g} to {high:.3g}"
        footnotes.insert(0, f"{term}: {span}; " + _ALL_TERMS)
    footnotes[:0] = method_notes(analysis, method, cluster)
    footnotes += level_notes(analysis) + skew_notes(analysis)
    footnotes = [spelled(note, language) for note in footnotes]
    footnotes += [note.message(language) for note in analysis.notes]
    warnings = [found.message(language) for found in analysis.findings]
    return Report(heading(posterior, title), _as_text(table, level), footnotes, warnings)
