"""Which rows of a binomial or count regression to set aside.

No row goes for a surprising response alone. It must hold a value that cannot be a measurement, or
lie apart in a predictor and contradict the other rows from there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.advice import option
from sph_stan.design.categories import Category, categories, two_valued
from sph_stan.design.design import Design
from sph_stan.design.responses import Binomial, NegativeBinomial
from sph_stan.errors import InputError, listing
from sph_stan.initial import INTERCEPT_SD, EventFit, Fitter
from sph_stan.numerics import basis
from sph_stan.numerics.measurements import looks_like_a_code
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.events import EventRows
from sph_stan.problem.factors import factors_of
from sph_stan.screening import columns
from sph_stan.tables.columns import name_rows

_MOST_TERMS, _MOST_ROUNDS = 300, 5
_AMOUNT = 100.0  # Amounts are scaled to this mean, at which they vary as a gamma law does.


def impossible_responses(design: Design, screens: bool) -> list[Decision]:
    """Return a decision on any responses that the family cannot give, or else refuse them."""
    assert design.discrete
    if not (wrong := design.discrete.impossible(design.y)).any():
        return []
    values = tuple(np.unique(design.y[wrong]).tolist())
    are_codes = all(value == 9 or looks_like_a_code(value) for value in values)
    if not screens or not (are_codes or wrong.sum() <= max(limits.CUT_OFF_SHARE * wrong.size, 1)):
        raise InputError(
            f"{design.response!r} has values that "
            + option("family", design.discrete.name)
            + f" cannot give ({listing([f'{v:g}' for v in values], 3)}), in "
            f"{name_rows(design.index, wrong)}. Correct them, or mark them as missing."
        )
    about = np.flatnonzero(wrong), design.response, values[: limits.MOST_CODES]
    return [Decision("code" if are_codes else "impossible", "set aside", np.nan, np.nan, *about)]


def _can_be_fitted(design: Design) -> bool:
    """Return whether a plain fit of some rows can say what to expect of the others."""
    spare = limits.ROWS_A_TERM * len(design.terms) <= design.y.size
    return spare and not design.absorbed and len(design.terms) <= _MOST_TERMS


def _fit_of(design: Design, kept: np.ndarray, bulk: np.ndarray) -> EventFit:
    """Fit the `kept` rows, on columns that are orthonormal in the `bulk`.

    Counts are taken as negative binomial, so that overdispersion is no contradiction.
    """
    rows, x = EventRows.of(design), design.x[:, ~design.bends]
    x = x - x[bulk].mean(axis=0) * design.intercept
    z = basis.rotate(x, basis.whitening(x[bulk]) * np.sqrt(bulk.sum()), intercept=design.intercept)
    if not isinstance(rows.kind, Binomial):
        unit = rows.y[bulk].mean() / _AMOUNT if design.has_amounts else 1.0
        rows = replace(rows, kind=NegativeBinomial(), y=rows.y / unit)
    rows = replace(rows, power=rows.power * kept)
    rows = replace(rows, offset=rows.offset + rows.level() * design.intercept)
    return Fitter.penalised_events(
        rows, z, np.full(z.shape[1], INTERCEPT_SD**-2), factors_of(design)
    )


def _unexplained_counts(design: Design, code: Decision | None) -> list[Decision]:
    """Decide on the counts that look like a `code`, or are cut off from the others.

    Such a count stays if its predictors and its exposure account for it.
    """
    factors = categories(design)
    if not _can_be_fitted(design) or design.has_amounts:
        caution = limits.IMPOSSIBLE_FACTOR
        return [*filter(None, [code or columns.find_cut_off_responses(design, factors, caution)])]
    if not (found := code or columns.find_cut_off_responses(design, factors)):
        return []
    rest = ~design.marking(found.rows)
    if not design.y[rest].any():
        return []
    fit, y = _fit_of(design, rest, rest), design.y[found.rows]
    eta = fit.eta[found.rows]
    chance = 1 - fit.rows.kind.at_most(np.ceil(y) - 1, eta, fit.dispersion)
    wrong = (chance * design.y.size < limits.FALSE_ALARMS) & (y > limits.CODE_GAP * np.exp(eta))
    values = tuple(np.unique(y[wrong])[::-1][: limits.MOST_CODES].tolist())
    return [replace(found, rows=found.rows[wrong], values=values)] * bool(wrong.any())


def _far_batches(design: Design, factors: list[Category]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a predictor's name and the rows that lie beyond a gap in it, the outermost first."""
    x, most = design.measured, max(int(limits.CUT_OFF_SHARE * design.y.size), 1)
    held = set(np.compress(np.isfinite(design.held.low), design.columns)) if design.held else ()
    for j in np.flatnonzero(~two_valued(x) & ~design.smoothed):
        name, ordered = design.measured_names[j], np.sort(x[:, j])
        for side in () if name in held else (1, -1):
            rising = side * ordered[::side]
            top = rising[-most - 1 :]
            for place in np.flatnonzero(np.diff(top) > limits.FAR_GAP * (top[:-1] - rising[0]))[
                ::-1
            ]:
                far = side * x[:, j] > top[place]
                rest = side * x[~far, j]
                is_far = top[place + 1] - rest.mean() > limits.FAR_CELL * rest.std() > 0
                repeats = np.unique(x[far, j], return_counts=True)[1].max() > limits.CUT_OFF_COPIES
                if is_far and not repeats and not any(f.fills_levels(far) for f in factors):
                    yield name, far


def _deviance(fit: EventFit, rows: np.ndarray, dispersion: float) -> float:
    kind, y = fit.rows.kind, fit.rows.y
    best, own = (kind.log_kernel(y, eta, dispersion) for eta in (kind.first_eta(y), fit.eta))
    return float(2 * np.maximum(best - own, 0.0)[rows].sum())


def _in_standard_errors(deviance: float, rows: int) -> float:
    """Return the normal deviate that is as unlikely as a deviance, after Wilson and Hilferty."""
    variance = 2 / (9 * rows)
    return float((np.cbrt(deviance / rows) - 1 + variance) / np.sqrt(variance))


def _judge(design: Design, name: str, far: np.ndarray) -> Decision | None:
    """Set very far rows aside if no line that suits the others could have given them.

    If they are kept, there is a decision only where they decide a coefficient.
    """
    if not np.ptp(design.y[~far]):
        return None
    rest, whole = (_fit_of(design, kept, ~far) for kept in (~far, np.ones(far.size, dtype=bool)))
    noise = 1.0
    if isinstance(design.discrete, Binomial) and design.discrete.can_be_overdispersed:
        noise = max(rest.rows.pearson_ratio(rest.eta, rest.coef.size + far.sum()), 1.0)
    step = whole.coef - rest.coef
    move, sharper = (np.sqrt(step @ fit.information @ step / noise) for fit in (rest, whole))
    surprise = _in_standard_errors(
        move**2 + _deviance(whole, far, rest.dispersion) / noise, far.sum()
    )
    # An event that moves nothing is merely rare. A count pulls a Poisson fit harder than this one.
    matters = move > limits.MOVE or not isinstance(design.discrete, Binomial)
    column = design.measured[:, design.measured_names.index(name)]
    values, low, high = np.unique(column[far]), column[~far].min(), column[~far].max()
    is_apart = max(values[0] - high, low - values[-1]) > limits.WRONG_GAP * (high - low)
    is_wrong = is_apart and matters and surprise > limits.CONTRADICTS
    if not is_wrong and max(move, sharper) <= limits.MOVE:
        return None
    outcome = "set aside" if is_wrong else "kept"
    about = np.flatnonzero(far), name, tuple(values[: limits.MOST_CODES].tolist())
    return Decision("far_values", outcome, surprise, limits.CONTRADICTS, *about)


def _far_values(design: Design) -> list[Decision]:
    """Return the first decision to set far rows aside, or else those on far rows that are kept."""
    kept = {}
    for name, far in _far_batches(design, categories(design)) if _can_be_fitted(design) else ():
        if found := _judge(design, name, far):
            if found.outcome == "set aside":
                return [found]
            kept[name] = found
    return list(kept.values())


def screen_events(design: Design, screens: bool) -> tuple[np.ndarray, list[Decision]]:
    """Return which rows to model, and the decisions that were made."""
    made, n = impossible_responses(design, screens), design.y.size
    if not screens:
        return np.ones(n, dtype=bool), made

    def valid() -> np.ndarray:
        return ~marked([each for each in made if each.outcome == "set aside"], n)

    def decide(find: Callable[[Design], list[Decision]]) -> list[Decision]:
        """Make some decisions on the rows that are left."""
        left = design if (keep := valid()).all() else design.subset(keep)
        if left is not design:
            columns.require_rows(replace(left, offset=None), made)
        found = [each.among(np.flatnonzero(keep)) for each in find(left)]
        made.extend(found)
        return found

    def of_predictors(left: Design) -> list[Decision]:
        return [d for d in columns.find_codes(left, categories(left)) if d.subject != left.response]

    def of_counts(left: Design) -> list[Decision]:
        codes = (d for d in columns.find_codes(left, []) if d.subject == left.response)
        return _unexplained_counts(left, next(codes, None))

    decide(of_predictors)
    decide(lambda d: columns.find_cut_off_predictors(d, np.ones(d.y.size, bool), categories(d)))
    if not isinstance(design.discrete, Binomial):
        decide(of_counts)
    for _ in range(_MOST_ROUNDS):
        if not any(each.outcome == "set aside" for each in decide(_far_values)):
            break
    named = {decision.name for decision in made}
    made += [Decision(n, "none") for n in ("code", "cut_off", "far_values") if n not in named]
    return valid(), made
