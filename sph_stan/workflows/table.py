"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sph_stan.advice import Words
from sph_stan.errors import InputError, suggestion
from sph_stan.inference.summary import abridged_terms, smooth_rows
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.digits import rounded
from sph_stan.reports.kinds import ratio_name, table_facts
from sph_stan.reports.markup import Table
from sph_stan.support import arguments
from sph_stan.workflows.quantiles import QuantileFits
from sph_stan.workflows.result import Fit, analysis_of


def named_fits(fits: Any, caller: str) -> dict[str, Analysis]:
    """Return each fit's analysis under the heading of its column."""
    if isinstance(fits, QuantileFits):
        fits = {f"{level:g}": fit for level, fit in fits.fits.items()}
    elif isinstance(fits, Fit | list | tuple):
        listed = [fits] if isinstance(fits, Fit) else fits
        fits = {f"({place})": fit for place, fit in enumerate(listed, start=1)}
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError(
            f"{caller} takes a list of fits, a dict of them by name, or the result of "
            + Words("fit_quantiles.", "sph_quantiles().")
        )
    return {str(name): analysis_of(fit) for name, fit in fits.items()}


def _in_order(columns: list[dict[str, str]]) -> list[str]:
    """Merge the names of the fits' facts into one list that keeps each fit's order."""
    order: list[str] = []
    for names in map(list, columns):
        for place, name in enumerate(names):
            later = [order.index(other) for other in names[place:] if other in order]
            if name not in order:
                order.insert(min(later, default=len(order)), name)
    return order


def table(
    fits: Any,
    *,
    terms: Sequence[str] | None = None,
    level: float | None = None,
    exponentiate: bool = False,
) -> pd.DataFrame:
    """Set fits side by side, in a frame of text with `to_latex()`, `to_html()`, `to_markdown()`.

    Under each posterior mean is its sd, or with a `level` its interval, by that fit's own method.
    A factor of 40 levels or more has one row, unless `terms` names the coefficients to show.
    `exponentiate` shows ratios, such as odds ratios or rate ratios.
    """
    named, cells, facts = named_fits(fits, "table"), dict[str, dict[str, tuple[str, str]]](), {}
    for name, fit in named.items():
        summarise = fit.ratios if arguments.flag("exponentiate", exponentiate) else fit.summary
        summary = summarise(0.95 if level is None else arguments.fraction("level", level))
        summary = summary.rename(columns={"ratio": "mean"})
        wide = abridged_terms(fit.posterior, len(summary)) if terms is None else {}
        summary = summary.drop(summary.index[[j for own in wide.values() for j in own]])
        summary = summary.drop(smooth_rows(fit.posterior) * (terms is None), errors="ignore")
        for term, (mean, sd, lower, upper) in summary[["mean", "sd", "lower", "upper"]].iterrows():
            text = [rounded(value, 10 * sd) for value in (mean, sd, lower, upper)]
            below = f"({text[1]})" if level is None else f"[{text[2]}, {text[3]}]"
            cells.setdefault(str(term), {})[name] = text[0], below
        facts[name] = dict.fromkeys(wide, "yes") | table_facts(fit)
        facts[name] |= {"Shown as": ratio_name(fit.posterior) + "s"} if exponentiate else {}
    shown = list(cells) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in (term for term in shown if term not in cells):
        raise InputError(f"No fit has the term {term!r}.{suggestion(term, cells)}")
    rows = [
        [cells[term].get(name, ("", ""))[k] for name in named] for term in shown for k in (0, 1)
    ]
    order = _in_order(list(facts.values()))
    rows += [[facts[name].get(fact, "") for name in named] for fact in order]
    return Table(rows, [label for term in shown for label in (term, "")] + order, list(named))
