"""The numbers behind each picture, which matplotlib and R both draw."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sph_stan.design.kept import Variables
from sph_stan.design.nesting import by_level
from sph_stan.design.profile import profile
from sph_stan.errors import InputError, suggestion
from sph_stan.inference.credible_sets import has_indicators
from sph_stan.inference.groups import describe_effects, levels_named
from sph_stan.inference.summary import abridged_terms, leading_terms, smooth_rows
from sph_stan.model.families import Family
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.priors.smooths import with_whole_smooths
from sph_stan.model.spec import ORDINARY
from sph_stan.problem.standardise import robust_spread
from sph_stan.reports import check_data, event_data
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers
from sph_stan.reports.forest_data import forest
from sph_stan.reports.smooth_data import smooths
from sph_stan.support import arguments

MOST_TERMS, _MOST_TRACES, _MOST_NAMED_LEVELS = 30, 6, 50
# Ratios of the largest to the smallest at which one axis can no longer show all the slopes.
_UNLIKE_SPREADS, _UNLIKE_SIZES = 10.0, 100.0


def chosen_terms(
    fit: Analysis, terms: Sequence[str] | None, most: int
) -> tuple[pd.DataFrame, Numbers]:
    """Return the summary rows to draw, with their names and a note if they are not all."""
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
    first = int(fit.posterior.design.intercept and len(table) > 1)
    abridged = [j for own in abridged_terms(fit.posterior, most + first).values() for j in own]
    # A wide factor's levels get the room that the other terms leave.
    others = np.setdiff1d(np.arange(first, len(table)), abridged)
    # A smooth has a picture of its own, and its coefficients are shown only if there is no other.
    plain = others[~table.index[others].isin(smooth_rows(fit.posterior))]
    others = plain if plain.size or abridged else others
    slopes = others.size + len(abridged)
    chosen = others[leading_terms(table.iloc[others], most)]
    if abridged:
        chosen = np.union1d(
            chosen, np.take(abridged, leading_terms(table.iloc[abridged], most - chosen.size))
        )
    shown = table.iloc[chosen]
    note = "" if len(shown) == slopes else f" ({len(shown)} leading of {slopes:,})"
    return shown, {"terms": shown.index.tolist(), "note": note}


def _spreads(fit: Analysis, terms: pd.Index) -> np.ndarray:
    """Return a robust sd of each term's column, or the step of one that has two values."""
    design = fit.posterior.design
    places = pd.Index(design.terms).get_indexer(terms) - int(design.intercept)
    spreads = np.ones(len(terms))
    for row in np.flatnonzero(places >= 0):
        column = design.x[:, places[row]]
        low, high = column.min(), column.max()
        two_valued = ((column == low) | (column == high)).all()
        spreads[row] = (high - low if two_valued else robust_spread(column)) or 1.0
    return spreads


def _common_scale(fit: Analysis, table: pd.DataFrame) -> Numbers:
    """Return what to multiply each slope by so that one axis shows all, and labels for them."""
    spreads, ends = _spreads(fit, table.index), table[["mean", "lower", "upper"]]
    extent = ends.abs().max(axis=1).to_numpy()
    # A slope that a sparse prior has shrunk away should look like nothing.
    sparse = fit.posterior.options.prior.sparse
    judged = (table["lower"] * table["upper"] > 0).to_numpy() if sparse else extent > 0

    def ratio(values: np.ndarray) -> float:
        return values.max() / values.min() if values.size else 1.0

    if ratio(spreads) < _UNLIKE_SPREADS and ratio(extent[judged]) < _UNLIKE_SIZES:
        return {"unit": np.ones(len(table)), "measure": "posterior mean", "values": []}
    # A round step, which the label gives, so that the number beside a point is where it is drawn.
    unit = np.array([float(f"{spread:.1g}") for spread in spreads])
    measure = "effect of the stated step"
    own_scales = bool(ratio((extent * spreads)[judged]) >= _UNLIKE_SIZES)
    if own_scales:
        smallest = (extent * spreads)[judged].min()
        unit, measure = 1 / np.maximum(extent, smallest / spreads), "each slope on its own scale"
    values = [_as_text(*row) for row in ends.to_numpy()]
    if not own_scales:
        steps = zip(ends.to_numpy(), unit, strict=True)
        values = [f"{_as_text(*row * step)} per {step:g}" for row, step in steps]
    return {"unit": unit, "measure": measure, "values": values, "own_scales": own_scales}


def _as_text(mean: float, lower: float, upper: float) -> str:
    """Format an estimate and its interval, with digits enough to tell the ends apart."""
    largest = max(abs(lower), abs(upper))
    digits = max(3, len(f"{largest:.0f}")) if largest < 1e7 else 3
    while digits < 12 and upper > lower and upper - lower < abs(mean) * 10.0 ** (2 - digits):
        digits += 1
    return f"{mean:.{digits}g} ({lower:.{digits}g}, {upper:.{digits}g})"


def _coefficients(
    fit: Analysis, terms: Sequence[str] | None, levels: Sequence[str] | None = None
) -> Numbers:
    """Return the intervals to draw. One formula term is drawn whole, in the order of its levels."""
    design, listed = fit.posterior.design, [terms] if isinstance(terms, str) else terms or ()
    if len(listed) == 1 and listed[0] not in (*design.terms, *design.term_columns):
        word = re.compile(rf"\b{re.escape(str(listed[0]))}\b")  # as `event` for `C(event, ref=-1)`
        using = [term for term in design.term_columns if word.search(term)]
        listed = using if len(using) == 1 else listed
    if len(listed) == 1 and listed[0] in design.term_columns:
        rows = by_level(design, listed[0], levels)
        table, inner = (fit.summary(p).reindex(list(rows), fill_value=0.0) for p in (0.95, 0.5))
        names: Numbers = {"terms": list(rows.values()), "note": f" of {listed[0]}"}
        names |= {"unit": np.ones(len(rows)), "measure": "posterior mean", "values": []}
    else:
        table, names = chosen_terms(fit, terms, MOST_TERMS)
        names, inner = names | _common_scale(fit, table), fit.summary(0.5).loc[table.index]
    return names | {
        "mean": table["mean"].to_numpy(),
        "outer": table[["lower", "upper"]].to_numpy(),
        "inner": inner[["lower", "upper"]].to_numpy(),
    }


def _inclusion(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    """Return the inclusion probabilities to draw, with the terms of a credible set together.

    Each term has its set's number, or 0 if it is in none.
    """
    inclusion, posterior, sets = fit.inclusion, fit.posterior, dict[str, int]()
    if has_indicators(posterior):
        sets = fit.credible_sets().set_index("term")["set"].to_dict()
    if terms is not None:
        shown = inclusion.reindex(chosen_terms(fit, terms, MOST_TERMS)[0].index).fillna(1.0)
        note = ""
    else:
        by_term = getattr(posterior.options.prior, "by", None) == "term"
        if by_term or posterior.design.smooths:
            places = with_whole_smooths(posterior.design, by_term).columns_by_term()
            inclusion = pd.Series({term: inclusion.iloc[own[0]] for term, own in places.items()})
        interest = inclusion + 0.05 * inclusion.index.isin(sets)
        shown = inclusion.iloc[leading_terms(interest.to_frame("inclusion"), MOST_TERMS)]
        note = f" ({len(shown)} leading of {len(inclusion):,})" * (len(shown) < len(inclusion))
    numbers = np.array([sets.get(term, 0) for term in shown.index])
    order = np.lexsort((-shown.to_numpy(), numbers, numbers == 0))
    return {
        "terms": shown.index[order].tolist(),
        "note": note,
        "inclusion": shown.to_numpy()[order],
        "sets": numbers[order],
    }


def _trace(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    posterior, (table, names) = fit.posterior, chosen_terms(fit, terms, _MOST_TRACES)
    places = pd.Index(posterior.design.terms).get_indexer(table.index)
    free = posterior.free_parameters()
    return names | {
        "terms": [*names["terms"], *(f"<{name}>" for name in free)],
        "draws": np.dstack([posterior.line.coefficients(places), *free.values()]).transpose(
            1, 0, 2
        ),
    }


def _residuals(fit: Analysis) -> Numbers:
    fitted = fit.posterior.line.mean(fit.posterior.design.rows)
    residuals = fit.posterior.residuals.response - fitted
    typical = float(np.median(np.abs(residuals))) or fit.posterior.sigma
    far = np.abs(residuals) > 6 * typical
    if fit.default_rule == "probability":
        far = fit.outlier_probabilities > 0.5
    return {
        "fitted": fitted,
        "residuals": residuals,
        "typical": typical,
        "far": far,
        "note": check_data.unseen_note(fit.posterior),
    }


def _loss(fit: Analysis) -> Numbers:
    """Return the fitted loss on a grid of errors, with a band over the draws."""
    posterior = fit.posterior
    errors = np.linspace(-5, 5, 401) * (1.6 if posterior.contaminated else 1)
    order = np.lexsort(
        [v.ravel() for v in (posterior.draws.sigma, *posterior.draws.parameters.values())]
    )
    draws = order[(np.linspace(0.05, 0.95, 19) * (posterior.size - 1)).astype(int), None]
    law: Family | Contaminated = posterior.laws.ordinary(draws)
    if posterior.contaminated:
        width = posterior.error_model.outlier_width / posterior.draws.sigma.ravel()[draws]
        law = Contaminated(
            posterior.laws.ordinary(draws), posterior.laws.shares[ORDINARY, draws], width
        )
    curves = np.atleast_2d(law.log_density(np.zeros(1)) - law.log_density(errors))
    learned = f", alpha = {posterior.alpha:.2g} (90% band)"
    return {
        "errors": errors,
        "middle": np.median(curves, axis=0),
        "lower": curves.min(axis=0),
        "upper": curves.max(axis=0),
        "note": learned if "alpha" in posterior.free_parameters() else "",
    }


def _line(fit: Analysis, terms: Sequence[str] | None, by: str | None = None) -> Numbers:
    names = [None] if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if len(names) != 1:
        raise InputError(f"The 'line' plot takes one predictor in terms; got {len(names)}.")
    rows = check_data.shown_rows(fit)
    variables, inliers = Variables(fit.posterior.design), check_data.inlier_rows(fit, rows)
    return check_data.line(fit, rows, profile(variables, rows, inliers, names[0], by))


def _groups(fit: Analysis, terms: Sequence[str] | None) -> Numbers:
    """Return a caterpillar plot's numbers, with the levels in the order of their first term."""
    names = [terms] if isinstance(terms, str) else list(terms or list(fit.posterior.levels)[:1])
    if len(names) > 1:
        raise InputError(f"The 'groups' plot takes one group in terms; got {len(names)}.")
    levels = levels_named(fit.posterior, next(iter(names), None))
    grouping, table = levels.grouping, describe_effects(levels, 0.95)
    order = np.argsort(levels.mean[0], kind="stable")
    shape = order.size, len(grouping.terms)
    parts = {name: table[name].to_numpy().reshape(shape)[order] for name in table}
    flagged = parts["flagged"][:, 0]
    outlier = f"; {flagged.sum()} outlying, in red" * bool(flagged.any())
    return {name: parts[name] for name in ("mean", "lower", "upper")} | {
        "terms": list(grouping.terms),
        "levels": [str(grouping.levels[j]) for j in order if order.size <= _MOST_NAMED_LEVELS],
        "flagged": flagged,
        "title": f"{order.size:,} levels of {grouping.name}, with 95% intervals{outlier}",
    }


_BY_TERM: dict[str, Callable[[Analysis, Sequence[str] | None], Numbers]] = {
    "coef": _coefficients,
    "inclusion": _inclusion,
    "trace": _trace,
    "line": _line,
    "groups": _groups,
    "smooths": smooths,
}
_OF_THE_FIT = {
    "outliers": check_data.outlier_map,
    "qq": check_data.qq,
    "predictive": check_data.predictive,
    "residuals": _residuals,
    "loss": _loss,
    "forest": forest,
    "calibration": event_data.calibration,
    "rootogram": event_data.rootogram,
}


def picture(
    fit: Analysis,
    kind: str,
    terms: Sequence[str] | None,
    by: str | None = None,
    levels: Sequence[str] | None = None,
) -> Numbers:
    """Return the numbers behind the picture of this `kind`. R gives a term's `levels`."""
    if kind == "coef" and by is None:
        return _coefficients(fit, terms, levels)
    if by is not None:
        if kind != "line":
            raise InputError(f"by is for the 'line' plot, and not for {kind!r}.")
        return _line(fit, terms, by)
    if arguments.choice("kind", kind, [*_BY_TERM, *_OF_THE_FIT, "forecast"]) in _BY_TERM:
        return _BY_TERM[kind](fit, terms)
    if terms is not None:
        raise InputError(f"The {kind!r} plot has no terms to choose among.")
    return (_OF_THE_FIT | (event_data.OF_EVENTS if fit.posterior.design.discrete else {}))[kind](
        fit
    )
