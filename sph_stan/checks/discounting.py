"""What the screening excluded, and where another choice would have given another answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sph_stan import limits
from sph_stan.advice import MEAN, Remedy, refit
from sph_stan.checks.patterns import pattern, places_of
from sph_stan.design.compact import plain_part, wide_factors
from sph_stan.design.design import Design
from sph_stan.errors import Finding, listing
from sph_stan.model.families.sph import SPH
from sph_stan.model.mode import fit_noise
from sph_stan.model.options import Options
from sph_stan.model.spec import Noise, Parameter
from sph_stan.numerics.convex import fit_pseudo_huber, solve
from sph_stan.problem.decisions import Decision, marked
from sph_stan.problem.scale import residual_scale
from sph_stan.screening.stage import Screening

_MOST_COLUMNS = 5


@dataclass(frozen=True)
class OtherChoice(Finding):
    """A warning that another choice of rows may give another answer. Only a fit can say which."""

    removed: tuple[int, ...] = ()  # the places of rows to do without. If none, every row is kept
    least_move: float = limits.MOVE  # in standard errors
    of_the_mean: bool = False  # whether the fit that keeps every row is least squares

    def _ending(self, words: str, terms: tuple[str, ...]) -> Finding:
        problem = f"{self.problem} {words}".strip()
        return Finding(self.kind, problem, self.advice, self.rows, terms, remedies=self.remedies)

    def unquoted(self) -> Finding:
        """Return the plain warning, for when the other fit could not be made."""
        return self._ending("", self.terms)

    def quoting(self, term: str, here: float, there: float) -> Finding:
        """Return the warning with a term's estimate in this fit and in the other."""
        other = "without those rows" if self.removed else "in a fit that keeps every row"
        other = "for the mean of all the rows" if self.of_the_mean else other
        return self._ending(f"{term!r} is {here:.3g} here, and {there:.3g} {other}.", (term,))


def decisions_named(made: Sequence[Decision], name: str) -> list[Decision]:
    """Return the decisions of this name that concern some rows."""
    return [d for d in made if d.name == name and d.rows.size]


def values_in(design: Design, decisions: list[Decision]) -> str:
    """Describe which values the decisions found, in which columns and rows."""
    parts = []
    for decision in decisions[:_MOST_COLUMNS]:
        values = " or ".join(dict.fromkeys(f"{value:.7g}" for value in decision.values))
        labels = listing(design.index[decision.rows].tolist())
        rows = (
            f"row {labels}" if decision.rows.size == 1 else f"{decision.rows.size} rows ({labels})"
        )
        parts.append(f"{decision.subject!r} is {values} in {rows}")
    more = len(decisions) - _MOST_COLUMNS
    return "; ".join(parts) + f"; and so in {more} more columns" * (more > 0)


def about(design: Design, decisions: list[Decision]) -> tuple[tuple[object, ...], tuple[str, ...]]:
    """Return the labels of the rows and the names of the columns that the decisions concern."""
    rows = design.index[marked(decisions, design.y.size)].tolist()
    return tuple(rows), tuple(decision.subject for decision in decisions)


def codes(design: Design, made: Sequence[Decision]) -> Finding | None:
    """Warn of rows that were excluded because a value looks like a code for missing."""
    if not (decisions := decisions_named(made, "code")):
        return None
    return Finding(
        "missing_code",
        f"{values_in(design, decisions)}. That looks like a code for missing, so those rows are "
        "set aside.",
        "Mark such values as missing.",
        *about(design, decisions),
        remedies=(refit("If they are real", contamination=0),),
    )


def cut_off_values(design: Design, made: Sequence[Decision]) -> Finding | None:
    """Warn of rows that were excluded because a value lies far from the rest of its column."""
    if not (decisions := decisions_named(made, "cut_off")):
        return None
    return Finding(
        "cut_off",
        f"{values_in(design, decisions)}. That is cut off from the rest of the column, by a gap of "
        f"{min(d.statistic for d in decisions):.2g} times its range, so the fit does without it.",
        "Check such values.",
        *about(design, decisions),
        remedies=(refit("If they are real", contamination=0),),
    )


def _simple_fit(z: np.ndarray, y: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode of the SPH model under a flat prior, and rough standard errors."""
    flat = np.full(z.shape[1], 1e-10)
    inverse = solve(z.T @ z + np.diag(flat), np.eye(flat.size))
    coef = fit_pseudo_huber(z, y, 1.0, flat)
    for _ in range(2):
        r = y - z @ coef
        sigma = max(residual_scale(r), float(np.abs(r).mean()))
        noise = Noise(SPH, {"alpha": Parameter(None, options.alpha_prior)}, sigma, False)
        alpha = fit_noise(noise, r).parameters["alpha"]
        coef = fit_pseudo_huber(z, y, max(alpha, 0.1) * sigma, flat, coef)
    return coef, sigma * np.sqrt(np.diag(inverse))


def largest_move(
    design: Design, first: np.ndarray, second: np.ndarray, sd: np.ndarray
) -> tuple[int, float]:
    """Return the place of the coefficient that differs most between two fits, and the gap in sds.

    An intercept moves with any slope and with the origin, so it counts only if it is the sole term.
    """
    moves = np.abs(first - second) / np.where(sd > 0, sd, np.inf)
    if design.intercept and design.columns:
        moves[0] = 0.0
    # Beside other predictors, a wide factor's levels are only nuisance parameters.
    for places, _ in wide_factors(design.x) if plain_part(design.x)[1].size else ():
        moves[int(design.intercept) :][places] = 0.0
    moves[int(design.intercept) :][design.bends] = 0.0
    return int(moves.argmax()), float(moves.max())


def close_call(design: Design, found: Screening, options: Options) -> Finding | None:
    """Warn if keeping some rows and discounting them are both credible, and the answers differ."""
    verdict, diagnostics = found.verdict, found.diagnostics
    if verdict is None or found.case_rows is None or not verdict.cases.terms:
        return None
    cases, calls = verdict.cases, []
    z, kept = cases.z[:, : cases.terms], cases.sampled & ~verdict.out
    for trial in verdict.trials:
        if trial.is_close:
            both = (kept & ~trial.rows, kept | (trial.rows & cases.sampled))
            fits = [_simple_fit(z[rows], cases.residuals[rows], options) for rows in both]
            steps, sds = (
                diagnostics.first_fit.sigma * np.array(list(map(diagnostics.among_all_terms, each)))
                for each in zip(*fits, strict=True)
            )
            calls.append((*largest_move(design, steps[0], steps[1], sds.min(axis=0)), trial))
    if not calls or max(call[1] for call in calls) < limits.MOVE:
        return None
    j, _, trial = max(calls, key=lambda call: call[1])
    rows = np.flatnonzero(found.valid)[found.case_rows[trial.rows]]
    labels, (done, other) = design.index[rows].tolist(), ("discounted", "keeping")
    advice = "If they are a group of their own, add its term."
    if not trial.discounted:
        done, other = "kept", "discounting"
        advice = f"If they are wrong, remove them. {advice}"
    return OtherChoice(
        "rival_fit",
        f"{rows.size} row(s) that depart from the rest ({listing(labels)}) are {done}, but {other} "
        "them is credible too, and the intervals do not allow for that choice."
        f"{pattern(design, rows, cases.residuals[trial.rows])}",
        advice,
        tuple(labels),
        (design.terms[j],),
        remedies=(refit("To keep them", contamination=0),) * trial.discounted,
        removed=() if trial.discounted else tuple(rows.tolist()),
    )


def predicted_outliers(design: Design, found: Screening) -> Finding | None:
    """Warn if the design predicts which rows are discounted, as mistakes would fall at random."""
    judged = np.flatnonzero(found.valid)
    out = found.out & ~marked(decisions_named(found.decisions, "cut_off"), design.y.size)[judged]
    rows = judged[out]
    if not (where := places_of(design, judged[out & ~found.diagnostics.spikes])):
        return None
    labels = design.index[rows].tolist()
    return OtherChoice(
        "predicted_outliers",
        f"The {rows.size} discounted rows ({listing(labels)}) are {', and '.join(where)}. Errors "
        "would fall at random, so these may be the very thing that you study.",
        "",
        tuple(labels),
        remedies=(replace(MEAN, purpose="If they are real"),),
        of_the_mean=True,
    )


def moved_by_levels(design: Design, found: Screening) -> Finding | None:
    """Warn if discounting a grouping's outlying levels changes a coefficient."""
    shift = found.shift
    if shift is None or not shift.sd.any():
        return None
    j, move = largest_move(design, shift.discounted, shift.kept, shift.sd)
    if move < limits.LEVEL_MOVE:
        return None
    decisions, named = decisions_named(found.decisions, "outlying_levels"), []
    for decision in decisions:
        grouping = next(g for g in design.groupings if g.name == decision.subject)
        outlier = [grouping.levels[code] for code in np.unique(grouping.rows.codes[decision.rows])]
        named.append(f"{listing(outlier)} of {grouping.name!r}")
    return OtherChoice(
        "outlying_level",
        f"Level {'; and '.join(named)} is discounted as outlying, and that changes the answer.",
        "",
        about(design, decisions)[0],
        (design.terms[j],),
        remedies=(
            refit("If it is sound", contamination=0),
            Remedy("refit_without_outliers", purpose="To drop it"),
        ),
        least_move=limits.LEVEL_MOVE,
    )
