"""The numbers behind each picture, which matplotlib and R both draw."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, suggestion
from sph_stan.inference.outliers import upper_fence
from sph_stan.inference.summary import leading_terms
from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.spec import ORDINARY
from sph_stan.reports.analysis import Analysis
from sph_stan.support import arguments

MOST_TERMS, _MOST_TRACES = 30, 6
Numbers = dict[str, Any]


def _chosen(fit: Analysis, terms: Sequence[str] | None, most: int) -> tuple[pd.DataFrame, Numbers]:
    """The summary rows to draw, with their names and words that say when they are not all."""
    table = fit.summary()
    if terms is not None:
        terms = [terms] if isinstance(terms, str) else list(terms)
        if not terms:
            raise InputError("terms is empty. Name at least one, or leave it out.")
        for name in terms:
            if name not in table.index:
                raise InputError(f"The fit has no term {name!r}.{suggestion(name, table.index)}")
        return table.loc[terms], {"terms": terms, "note": ""}
    # The intercept is on another scale, and would squeeze the slopes together.
    if fit.posterior.design.intercept and len(table) > 1:
        table = table.iloc[1:]
    shown = table.iloc[leading_terms(table, most)]
    note = "" if len(shown) == len(table) else f" ({len(shown)} leading of {len(table):,})"
    return shown, {"terms": shown.index.tolist(), "note": note}


def _coefficients(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    table, names = _chosen(fit, terms, MOST_TERMS)
    return names | {
        "mean": table["mean"].to_numpy(),
        "outer": table[["lower", "upper"]].to_numpy(),
        "inner": fit.summary(0.5).loc[table.index, ["lower", "upper"]].to_numpy(),
    }


def _inclusion(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    inclusion = fit.inclusion
    table, names = _chosen(fit, terms, MOST_TERMS)
    return names | {"inclusion": inclusion.reindex(table.index, fill_value=1.0).to_numpy()}


def _trace(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    posterior, (table, names) = fit.posterior, _chosen(fit, terms, _MOST_TRACES)
    places = pd.Index(posterior.design.terms).get_indexer(table.index)
    free = posterior.free_parameters()
    return names | {
        "terms": [*names["terms"], *(f"<{name}>" for name in free)],
        "draws": np.dstack([posterior.coefficients(places), *free.values()]).transpose(1, 0, 2),
    }


def _outliers(fit: Analysis) -> Numbers:
    table = fit.outliers()
    numbers = {name: table[name].to_numpy() for name in ("score", "flagged", "leverage")} | {
        "labels": [str(label) for label in table.index],
        "fence": upper_fence(table["score"].to_numpy()),
        "measure": "95% quantile of lambda",
    }
    if fit.default_rule == "paper":
        return numbers
    by_probability = {"score": table["probability"].to_numpy(), "fence": 0.5}
    return numbers | by_probability | {"measure": "probability of being an outlier"}


def _residuals(fit: Analysis) -> Numbers:
    fitted = fit.posterior.linear_mean(fit.posterior.design.rows)
    residuals = fit.posterior.design.y - fitted
    typical = float(np.median(np.abs(residuals))) or fit.posterior.sigma
    far = np.abs(residuals) > 6 * typical
    if fit.default_rule == "probability":
        far = fit.outlier_probabilities > 0.5
    return {"fitted": fitted, "residuals": residuals, "typical": typical, "far": far}


def _loss(fit: Analysis) -> Numbers:
    posterior = fit.posterior
    errors = np.linspace(-5, 5, 401) * (1.6 if posterior.contaminated else 1)
    order = np.argsort(posterior.draws.alpha, axis=None, kind="stable")
    draws = order[(np.linspace(0.05, 0.95, 19) * (posterior.size - 1)).astype(int), None]
    law: Family | Contaminated = posterior.ordinary_law(draws)
    if posterior.contaminated:
        width = posterior.error_model.wild_width / posterior.draws.sigma.ravel()[draws]
        law = Contaminated(posterior.ordinary_law(draws), posterior.shares[ORDINARY, draws], width)
    curves = np.atleast_2d(law.log_density(np.zeros(1)) - law.log_density(errors))
    learned = f", alpha = {posterior.alpha:.2g} (90% band)"
    return {
        "errors": errors,
        "middle": np.median(curves, axis=0),
        "lower": curves.min(axis=0),
        "upper": curves.max(axis=0),
        "note": learned if "alpha" in posterior.free_parameters() else "",
    }


_BY_TERM: dict[str, Callable[[Analysis, Sequence[str] | None], Numbers]] = {
    "coef": _coefficients,
    "inclusion": _inclusion,
    "trace": _trace,
}
_OF_THE_FIT = {"outliers": _outliers, "residuals": _residuals, "loss": _loss}


def picture(fit: Analysis, kind: str, terms: Sequence[str] | None) -> Numbers:
    if arguments.choice("kind", kind, [*_BY_TERM, *_OF_THE_FIT]) in _BY_TERM:
        return _BY_TERM[kind](fit, terms)
    if terms is not None:
        raise InputError(f"The {kind!r} plot has no terms to choose among.")
    return _OF_THE_FIT[kind](fit)
