"""Warnings about a binomial or count fit."""

from collections.abc import Sequence

import numpy as np

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.checks.discounting import OtherChoice, about, decisions_named, values_in
from sph_stan.design.design import Design
from sph_stan.design.responses import Binomial
from sph_stan.design.responses.counts import fractions_in
from sph_stan.errors import Finding, listing
from sph_stan.inference.events import Expectations
from sph_stan.inference.overdispersion import pearson
from sph_stan.model.model_data import ModelData
from sph_stan.model.options import Options
from sph_stan.numerics.measurements import looks_like_a_code
from sph_stan.posterior.record import Posterior
from sph_stan.problem.decisions import Decision
from sph_stan.tables.columns import name_rows

_NEGATIVE_BINOMIAL = refit("For a model of that spread", family="negative_binomial")


def impossible_responses(design: Design, made: Sequence[Decision]) -> Finding | None:
    if not (decisions := decisions_named(made, "impossible")):
        return None
    problem = f"{values_in(design, decisions)}. No count can be so, and those rows are set aside."
    return Finding("impossible", problem, "Check such values.", *about(design, decisions))


def far_values(design: Design, made: Sequence[Decision]) -> list[Finding]:
    """Warn of rows that lie far out in a predictor, and were set aside or else decide a slope."""
    decisions, found = decisions_named(made, "far_values"), list[Finding]()
    if aside := [each for each in decisions if each.outcome == "set aside"]:
        found.append(
            OtherChoice(
                "far_values",
                f"{values_in(design, aside)}. That is far from the rest of the column, and the "
                "responses there contradict the other rows, so the fit does without them.",
                "Check such values. If they are real, the effect may level off: try a log.",
                *about(design, aside),
                remedies=(refit("To keep them", contamination=0),),
                least_move=0.0,
            )
        )
    if kept := [each for each in decisions if each.outcome == "kept"]:
        found.append(
            OtherChoice(
                "rival_fit",
                f"{values_in(design, kept)}. That is far from the rest of the column. It may be "
                "real, so it is kept, but the answer rests on it.",
                "If such a value is wrong, correct it. If the column is skewed, try its log.",
                *about(design, kept),
                removed=tuple(np.unique(np.concatenate([each.rows for each in kept])).tolist()),
            )
        )
    return found


def separation(design: Design, model_data: ModelData, options: Options) -> Finding | None:
    """Warn if the likelihood has no maximum, or if the default prior decides a term."""
    first = model_data.events
    assert first is not None
    terms = tuple(np.compress(first.prior_shares > limits.PRIOR_DECIDES, design.columns).tolist())
    rows = design.index[model_data.places[first.separated]].tolist()
    if not terms or not (rows or options.prior.vague):
        return None
    if not rows:
        return Finding(
            "prior_decides",
            f"The data say little of {listing(terms)}, so the weakly informative prior supplies "
            "over half of the information on that.",
            "If you know more, give a prior of your own.",
            terms=terms,
        )
    what = "the response" if isinstance(design.discrete, Binomial) else "the count of 0"
    return Finding(
        "separation",
        f"Separation: {listing(terms)} predict{'s' * (len(terms) == 1)} {what} perfectly in "
        f"{len(rows):,} row(s). The data bound such a coefficient on one side only, so the prior "
        "decides its estimate and the other end of its interval.",
        "Read the end nearer 0, or merge the levels concerned, or give a prior of your own.",
        tuple(rows),
        terms,
    )


def fractions(posterior: Posterior) -> Finding | None:
    """Say that a Poisson response is an amount, or warn of a few counts that are not whole."""
    design = posterior.design
    broken = fractions_in(design.y) & posterior.inliers
    if isinstance(design.discrete, Binomial) or not broken.any():
        return None
    if design.has_amounts:
        problem = (
            f"{design.response!r} is not whole numbers, so this is a Poisson pseudo-likelihood: it "
            "assumes only that the log of the mean is linear."
        )
        return Finding("amounts", problem, "", is_note=True)
    problem = f"{design.response!r} is not a whole number in {name_rows(design.index, broken)}."
    advice = "Those rows are kept as they are. Check them."
    return Finding("fractional_count", problem, advice, tuple(design.index[broken]))


def heaped_code(posterior: Posterior) -> Finding | None:
    """Warn if the largest count looks like a code, and far more rows have it than the next."""
    design, kept = posterior.design, posterior.inliers
    values, places = np.unique(design.y[kept], return_inverse=True)
    counts = np.bincount(places, design.copies[kept])
    if values[-1] < 99 or not looks_like_a_code(values[-1]):
        return None
    if counts[-1] <= limits.CUT_OFF_COPIES * counts[-3:-1].max(initial=1.0):
        return None
    rows = design.y == values[-1]
    problem = (
        f"{design.response!r} is {values[-1]:g} in {name_rows(design.index, rows)}. That looks "
        "like a code for missing or a ceiling. It is near enough to the other counts to be real, "
        "so those rows are kept."
    )
    advice = "If it is a code, mark it as missing."
    return Finding("heaped_code", problem, advice, tuple(design.index[rows]))


def overdispersion(posterior: Posterior) -> Finding | None:
    """Say if the rows vary more than the family allows, and warn if the intervals ignore that."""
    design, found = posterior.design, pearson(posterior)
    assert design.discrete
    if not found.is_clear:
        return None
    if design.has_amounts:
        problem = "The posterior of a pseudo-likelihood says nothing of the coefficients' errors."
        remedy = refit("For their intervals", method="auto")
        is_raw = posterior.method == "posterior"
        return Finding("overdispersion", problem, "", remedies=(remedy,)) if is_raw else None
    times = f"{found.ratio:.2f}" if found.ratio < 10 else f"{found.ratio:,.0f}"
    remedies: tuple[Remedy, ...] = (_NEGATIVE_BINOMIAL,) * (design.discrete.name == "poisson")
    problem = (
        f"{design.response!r} is overdispersed: its variance is {times} times what the "
        f"{design.discrete.title} family allows."
    )
    if posterior.method != "posterior":
        problem += " The coefficients' intervals allow for that."
        problem += " The smooths may follow that noise." * bool(design.smooths)
        return Finding("overdispersion", problem, "", remedies=remedies, is_note=True)
    problem += " The intervals do not allow for that, and are too narrow."
    problem += " Too many terms may be selected." * posterior.options.prior.sparse
    advice = "" if remedies else "Add a group term with a level for each row."
    remedies += (refit("To widen them", method="auto"),) * (posterior.options.method != "auto")
    return Finding("overdispersion", problem, advice, remedies=remedies)


def excess_zeros(posterior: Posterior) -> Finding | None:
    """Warn if clearly more rows have no event than the fit expects."""
    design, fitted, kept = posterior.design, Expectations(posterior), posterior.inliers
    kind = fitted.kind
    if not kind.can_be_overdispersed or design.has_amounts:
        return None
    chances = kind.at_most(0.0, fitted.typical_eta, fitted.laws.dispersion)[kept]
    copies = design.copies[kept]
    seen, expected = int(copies @ (design.y[kept] == 0)), float(copies @ chances)
    chance = limits.BEYOND_CHANCE * (np.sqrt(copies * chances @ (1 - chances)) + 1)
    if seen < max(limits.EXCESS_ZEROS * expected, expected + chance):
        return None
    return Finding(
        "excess_zeros",
        f"{design.response!r} has no event in {seen:,} rows, where the {kind.title} fit expects "
        f"about {expected:,.0f}. It describes the mean, but not the chance of each count.",
        "If some rows can have no event, model that and the other counts apart.",
        remedies=(refit("If the counts only vary more", family="negative_binomial"),)
        * (kind.name == "poisson"),
    )
