"""The printed fit, as text and for notebooks."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Language, Words, spelled
from sph_stan.checks.residuals import common_to
from sph_stan.design.design import Design
from sph_stan.errors import listing
from sph_stan.inference.credible_sets import has_indicators
from sph_stan.inference.decisions import reasons
from sph_stan.inference.summary import (
    abridged_terms,
    leading_terms,
    smooth_rows,
    tail_probabilities,
)
from sph_stan.model.options import ALPHA_PRIOR
from sph_stan.model.spec import CUT_OFF
from sph_stan.posterior.record import Posterior
from sph_stan.reports import kinds
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.digits import rounded
from sph_stan.reports.estimand import level_notes, method_notes, skew_notes
from sph_stan.reports.kinds import R2_DRAWS

_MOST_TERMS, _MOST_SETS = 25, 8
_WIDTH = 88
_ALL_TERMS = Words("summary() has them all.", command="--csv FILE writes them all.")

_ENGINES = {"gibbs": "Gibbs", "stanli": "Stan (stanli)", "cmdstan": "Stan (CmdStan)"}
_REASONS = {
    "code": "for a code for missing",
    "cut_off": "for a value cut off from its column",
    "impossible": "for an impossible count",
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
    smooths: pd.DataFrame = field(default_factory=pd.DataFrame)  # of text

    @property
    def _tables(self) -> list[pd.DataFrame]:
        return (
            [self.table]
            if self.smooths.empty
            else [t for t in (self.table, self.smooths) if len(t)]
        )

    def text(self) -> str:
        paragraphs = [*self.footnotes, *(f"Warning: {warning}" for warning in self.warnings)]
        lines = [textwrap.fill(text, _WIDTH, subsequent_indent="  ") for text in paragraphs]
        with pd.option_context("display.max_colwidth", None):
            table = "\n\n".join(each.to_string() for each in self._tables)
        table = "\n".join(line.rstrip() for line in table.splitlines())
        return "\n\n".join(filter(None, ["\n".join(self.heading), table, "\n".join(lines)]))

    def html(self) -> str:
        lines = "<br>".join(map(html.escape, self.heading))
        notes = [f"<p>{html.escape(note)}</p>" for note in self.footnotes]
        notes += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        tables = "".join(each.to_html() for each in self._tables)
        return f"<div><p>{lines}</p>{tables}{''.join(notes)}</div>"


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


def _smooths_as_text(table: pd.DataFrame) -> pd.DataFrame:
    forms = {
        "edf": "{:.1f}",
        "k": "{:.0f}",
        "statistic": "{:.1f}",
        "p": "{:.2g}",
        "inclusion": "{:.2f}",
    }
    shown = table.reindex(columns=list(forms)).dropna(axis=1, how="all")
    text = {
        name: ["" if np.isnan(v) else forms[name].format(v) for v in shown[name]] for name in shown
    }
    return pd.DataFrame(text, table.index).rename(columns={"statistic": "F"})


def heading(posterior: Posterior, title: str | None, quantiles: Sequence[float] = ()) -> list[str]:
    """Return the lines that name the formula, the rows and model, and the sampler."""
    design, options = posterior.design, posterior.options
    title = title or design.encoder.formula or f"{design.response} on {len(design.columns)} columns"
    rows = f"{design.y.size:,} rows"
    reasons = {"with missing values": design.n_missing, "with zero weight": design.n_unweighted}
    if dropped := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
        rows += f" (dropped {', '.join(dropped)})"

    chains, draws = posterior.shape
    return [
        f"Bayesian regression: {textwrap.shorten(title, 200, placeholder=' ...')}",
        f"{rows}{kinds.of_rows(posterior)}; {kinds.of_model(posterior, quantiles)}",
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
    judged = flagged & (posterior.kinds != CUT_OFF)
    return text + ("" if posterior.design.discrete else common_to(posterior, judged))


def _influential(analysis: Analysis) -> list[str]:
    (moves, terms), design = analysis.influence, analysis.posterior.design
    rows = np.argsort(-moves, kind="stable")[: np.count_nonzero(moves > 1)]
    if not rows.size:
        return []
    labels, term = design.index[rows].tolist(), design.terms[terms[rows[0]]]
    which = f"Rows {listing(labels)} are" if rows.size > 1 else f"Row {listing(labels)} is"
    where = ", in this fit or in least squares" * analysis.posterior.options.law.robust
    return [
        f"{which} kept, but influential: {'the first' if rows.size > 1 else 'it'} moves {term!r} "
        f"by over a standard error{where}."
    ]


def _explained(analysis: Analysis, level: float) -> str:
    """Return a sentence that gives R-squared and its interval."""
    draws, left_out = analysis.r2(R2_DRAWS), np.count_nonzero(analysis.outside_r2)
    median, (lower, upper) = np.median(draws), np.quantile(draws, tail_probabilities(level))
    digits = 2 if upper < 0.99 else 4
    name = kinds.r_squared_name(analysis.posterior) + " without the outliers" * bool(left_out)
    text = f"{name} is {median:.{digits}f}"
    return f"{text} ({100 * level:g}% interval {lower:.{digits}f} to {upper:.{digits}f})."


def _missing(design: Design) -> list[str]:
    """Name the columns whose missing values dropped rows, those that cost the most first."""
    if not (names := sorted(design.missing_in, key=lambda name: -design.missing_in[name])):
        return []
    shown = ", ".join(f"{name} ({design.missing_in[name]:,})" for name in names[:_MOST_SETS])
    more = f" and {len(names) - _MOST_SETS:,} more" * (len(names) > _MOST_SETS)
    return [f"Rows were dropped for missing values of {shown}{more}."]


def _credible_sets(analysis: Analysis, level: float) -> list[str]:
    if not has_indicators(analysis.posterior):
        return []
    sets = [terms.tolist() for _, terms in analysis.credible_sets(level).groupby("set")["term"]]
    if not sets:
        return [f"No set of closely correlated terms holds an effect with probability {level:g}."]
    shown = "; ".join(f"{{{listing(terms, 4)}}}" for terms in sets[:_MOST_SETS])
    shown += f"; and {len(sets) - _MOST_SETS} more" * (len(sets) > _MOST_SETS)
    return [f"The {100 * level:g}% credible sets, which each hold an effect, are {shown}."]


def _given_priors(posterior: Posterior) -> list[str]:
    """Say what the user set of the priors."""
    options, stated = posterior.options, posterior.options.prior.stated(posterior.design)
    by_law: dict[tuple[float, float], list[str]] = {}
    for term, law in stated.items():
        by_law.setdefault(law, []).append(term)
    slab = "a slab of " * options.prior.sparse
    parts = [
        f"{slab}normal({mean:g}, {sd:.4g}) for {listing(terms)}"
        for (mean, sd), terms in by_law.items()
    ]
    parts[_MOST_SETS:] = ["more"] * (len(parts) > _MOST_SETS)
    shown = ("mean", "sd", "precision", "slab_sd") if stated else ()
    for name, value in options.prior.settings().items():
        if name not in shown and value != "learn":
            text = listing(value) if name == "always" else textwrap.shorten(str(value), 60)
            parts.append(f"{name} is {text}")
    if options.alpha_prior != ALPHA_PRIOR:
        parts.append("gamma({:g}, {:g}) for the square of alpha".format(*options.alpha_prior))
    return [f"The prior was given: {'; '.join(parts)}."] * bool(parts)


def _footnotes(analysis: Analysis, hidden: int, level: float) -> list[str]:
    """Return the notes under the table. `hidden` counts the terms that it leaves out."""
    posterior = analysis.posterior
    options, errors = posterior.options, posterior.error_model
    notes = ([discounted(analysis)] if errors.screened else []) + _influential(analysis)
    if posterior.design.columns or kinds.varies_within_levels(posterior):
        notes.append(_explained(analysis, level))
    notes += _given_priors(posterior) + _missing(posterior.design) + kinds.notes(posterior, level)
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
        later = [name for smooth in posterior.design.smooths for name in smooth.columns[1:]]
        counted = ~options.prior.forced(posterior.design) & ~np.isin(posterior.design.terms, later)
        slopes = posterior.inclusion[counted]
        notes.append(
            f"{np.sum(slopes > 0.5)} of {slopes.size:,} predictors have inclusion above 0.5."
        )
        notes += _credible_sets(analysis, level)
    if options.prior.adaptive:
        notes.append(
            "Inclusion is the chance of a large slope. The other slopes are small, but not 0."
        )
    if hidden:
        notes.append(f"{hidden:,} weaker terms are not shown; " + _ALL_TERMS)
    notes += kinds.scale_notes(posterior)

    if options.alpha is not None:
        notes.append(f"alpha is fixed at {options.alpha:g}.")
    elif errors.settled and options.learns_alpha:
        notes.append(f"alpha is fixed at {posterior.alpha:.3g}, as learned from the first fit.")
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
    exponentiate: bool = False,
) -> Report:
    """Return the printed fit, with its advice spelled for `language`."""
    posterior, terms = analysis.posterior, analysis.summary(level, method, cluster)
    wide = {} if every_term else abridged_terms(posterior, _MOST_TERMS)
    terms = terms.iloc[np.delete(np.arange(len(terms)), [j for own in wide.values() for j in own])]
    in_smooths = smooth_rows(posterior)
    terms = terms.drop(in_smooths, errors="ignore")
    shown = np.arange(len(terms)) if every_term else leading_terms(terms, _MOST_TERMS)
    if posterior.design.intercept:
        shown = np.union1d([0], shown)
    if exponentiate:
        ratios = analysis.ratios(level, method, cluster).rename(columns={"ratio": "mean"})
        terms = ratios.loc[terms.index]
    others = analysis.other_parameters(level).drop(in_smooths, errors="ignore")
    others = others.rename(lambda name: f"<{name}>")
    table = pd.concat([terms.iloc[shown], others]) if len(others) else terms.iloc[shown]
    footnotes = _footnotes(analysis, len(terms) - shown.size, level)
    for term, places in reversed(wide.items()):
        values = np.exp(posterior.mean[places]) if exponentiate else posterior.mean[places]
        low, high = values.min(), values.max()
        span = f"{places.size:,} coefficients from {low:.3g} to {high:.3g}"
        footnotes.insert(0, f"{term}: {span}; " + _ALL_TERMS)
    footnotes[:0] = kinds.of_family(posterior, exponentiate) + method_notes(
        analysis, method, cluster
    )
    footnotes += level_notes(analysis) + skew_notes(analysis)
    footnotes = [spelled(note, language) for note in footnotes]
    footnotes += [note.message(language) for note in analysis.notes]
    warnings = [found.message(language) for found in analysis.findings]
    curves = _smooths_as_text(analysis.smooths(method, cluster)) if in_smooths else pd.DataFrame()
    return Report(heading(posterior, title), _as_text(table, level), footnotes, warnings, curves)
