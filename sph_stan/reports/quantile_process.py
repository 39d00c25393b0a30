"""What fits of several quantiles show together: a printed table, and the numbers of a picture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sph_stan.advice import Language
from sph_stan.errors import Finding
from sph_stan.inference.smooths import line_smooths
from sph_stan.inference.summary import smooth_rows
from sph_stan.reports import printing
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers
from sph_stan.reports.plot_data import chosen_terms

_MOST_PANELS, _MOST_ROWS = 12, 25


def _levels(fits: Sequence[Analysis]) -> list[float]:
    return [fit.posterior.options.level for fit in fits]


def _middle(fits: Sequence[Analysis]) -> Analysis:
    return fits[len(fits) // 2]


def findings(fits: Sequence[Analysis]) -> list[Finding]:
    """Return each of the fits' findings once. One that only some fits have names their levels."""
    places: dict[str, tuple[Finding, list[str]]] = {}
    for fit, level in zip(fits, _levels(fits), strict=True):
        for found in fit.findings:
            places.setdefault(found.message(), (found, []))[1].append(f"{level:g}")
    return [
        found
        if len(at) == len(fits)
        else replace(found, problem=f"At quantile {', '.join(at)}: {found.problem}")
        for found, at in places.values()
    ]


def text(fits: Sequence[Analysis], title: str | None = None, language: Language = "python") -> str:
    return report(fits, title, language).text()


def report(fits: Sequence[Analysis], title: str | None, language: Language) -> printing.Report:
    middle, levels = _middle(fits), _levels(fits)
    design = middle.posterior.design
    names = chosen_terms(middle, None, _MOST_ROWS)[1]
    terms = list(dict.fromkeys([*design.terms[: design.intercept], *names["terms"]]))
    terms = [term for term in terms if term not in smooth_rows(middle.posterior)]
    columns = {
        f"{level:g}": [
            f"{printing.rounded(mean, sd)} ({sd:.2g})"
            for mean, sd in fit.summary().loc[terms, ["mean", "sd"]].to_numpy()
        ]
        for fit, level in zip(fits, levels, strict=True)
    }
    notes = [f"Posterior means and (sds) at each quantile{names['note']}."]
    table = pd.DataFrame(columns, terms)
    for place, smooths in enumerate(line_smooths(fit.posterior) for fit in fits):
        for each in smooths:
            table.loc[each.name, table.columns[place]] = f"edf {each.edf:.1f}"
    notes += [printing.discounted(middle)] * middle.posterior.error_model.screened
    heading = printing.heading(middle.posterior, title, levels)
    warnings = [found.message(language) for found in findings(fits)]
    return printing.Report(heading, table, notes, warnings)


def picture(fits: Sequence[Analysis], terms: Sequence[str] | None, level: float) -> Numbers:
    """Return the slopes to draw, with `mean`, `lower` and `upper` as (quantile, term)."""
    names = chosen_terms(_middle(fits), terms, _MOST_PANELS)[1]
    tables = [fit.summary(level).loc[names["terms"]] for fit in fits]
    values = {name: np.array([t[name] for t in tables]) for name in ("mean", "lower", "upper")}
    title = f"Coefficients by quantile, with {100 * level:g}% intervals{names['note']}"
    return values | {"terms": names["terms"], "quantiles": np.array(_levels(fits)), "title": title}
