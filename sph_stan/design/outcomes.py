"""Read a response as the outcomes of trials, or as counts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import option, refit
from sph_stan.design.design import Design
from sph_stan.design.responses import DISCRETE, Binomial
from sph_stan.design.responses.counts import fractions_in
from sph_stan.errors import InputError, listing
from sph_stan.formula.syntax import Node, source
from sph_stan.numerics.measurements import looks_like_a_code
from sph_stan.tables.columns import Column, Table, name_rows
from sph_stan.tables.frames import as_series, check_aligned

_SHARE_DIGITS = 0.005  # A share of successes may have been rounded to two decimals.


def response_parts(response: Node, family: str | None) -> list[Node]:
    """Return the response, or the successes and the failures of a cbind()."""
    if response[:2] != ("call", "cbind"):
        return [response]
    if family != Binomial.name:
        raise InputError(
            f"{source(response)!r} is more than one response. Fit each on its own, or write "
            "I(a + b) to model their sum.",
            refit("For successes and failures", family=Binomial.name),
        )
    return [part.args[0] if part.kind == "keyword" else part for part in response.args]


def coded(values: Column, family: str | None) -> tuple[Column, tuple[str, ...]]:
    """Return a binomial response's labels as numbers from 0, and then those labels."""
    if family != Binomial.name or not isinstance(values, pd.Categorical):
        return values, ()
    values = values.remove_unused_categories()
    return np.where(values.codes < 0, np.nan, values.codes), (*map(str, values.categories),)


def read_array_outcomes(table: Table, y: Any) -> tuple[Any, Any, tuple[str, ...]]:
    """Read a binomial response that is given outright, and return it, any failures and labels."""
    if np.ndim(y) == 2 and np.shape(y)[1] == 2:
        is_frame = isinstance(y, pd.DataFrame)
        successes, failures = (y.iloc[:, j] if is_frame else np.asarray(y)[:, j] for j in (0, 1))
        return successes, table.vector(failures, "failures"), ()
    series = as_series(y, "y")
    check_aligned(y, len(series), table.index, "y")
    values, labels = coded(Table(pd.DataFrame({"y": series.array})).read(["y"])["y"], Binomial.name)
    return values, None, labels


def _is_fraction(values: np.ndarray, slack: np.ndarray | float = 1e-6) -> np.ndarray:
    return np.abs(values - np.rint(values)) > slack


def shares_of(successes: np.ndarray, failures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's share of successes, and its trials.

    A row with a negative count has that count as its response, for the screening to find.
    """
    least = np.minimum(successes, failures)
    trials = np.where(least < 0, 1.0, np.rint(successes + failures))
    return np.where(least < 0, least, np.rint(successes) / np.maximum(trials, 1)), trials


def _of_successes(design: Design, failures: np.ndarray) -> Design:
    """Return the design of successes and failures, without the rows that have no trials."""
    successes = design.y
    if (broken := _is_fraction(successes) | _is_fraction(failures)).any():
        raise InputError(
            f"{design.response!r} must count successes and failures, but is not a whole number "
            f"in {name_rows(design.index, broken)}."
        )
    y, trials = shares_of(successes, failures)
    design, empty = replace(design, y=y, response_kind=Binomial(trials)), int(np.sum(trials == 0))
    if empty == y.size:
        raise InputError(f"No row of {design.response!r} has a success or a failure.")
    design = design.subset(trials > 0) if empty else design
    return replace(design, n_removed=0, n_unweighted=design.n_unweighted + empty)


def _of_shares(design: Design) -> Design:
    """Return the design of shares of successes, whose weights are their trials."""
    y, trials = design.y, design.weights
    if trials is None:
        raise InputError(
            f"{design.response!r} has shares between 0 and 1, which need their numbers of trials. "
            "Give those as " + option("weights") + ", or write cbind(successes, failures)."
        )
    if (broken := _is_fraction(trials) | _is_fraction(y * trials, _SHARE_DIGITS * trials)).any():
        raise InputError(
            f"The weights of a share are its trials, but {design.response!r} is no share of a "
            f"whole number of trials in {name_rows(design.index, broken)}."
        )
    trials = np.rint(trials)
    return replace(
        design, y=np.rint(y * trials) / trials, weights=None, response_kind=Binomial(trials)
    )


def _of_two_values(design: Design, labels: tuple[str, ...]) -> Design:
    """Return the design of one trial a row. A code for missing stays, for the screening to find."""
    values, counts = np.unique(design.y, return_counts=True)
    names = np.array([labels[int(v)] if labels else f"{v:.15g}" for v in values], dtype=object)
    is_code = np.array([not labels and (v == 9 or looks_like_a_code(v)) for v in values])
    is_outcome = ~is_code if values.size > 2 else np.ones(values.size, dtype=bool)
    if is_outcome.sum() > 2 or values.size > 2 > is_outcome.sum():
        found = [f"{names[j]} in {counts[j]:,}" for j in np.argsort(-counts, kind="stable")[:4]]
        raise InputError(
            f"A binomial response has two values, but {design.response!r} has {values.size}: "
            f"{', '.join(found)} rows. Correct any slips, and mark any codes as missing. For "
            "more than two outcomes, name the event as in "
            f"I({design.response} == ...). For counts, write cbind(successes, failures)."
        )
    if values.size == 1:
        raise InputError(
            f"{design.response!r} is {names[0]} in every row used, so there is nothing to explain."
        )
    failure, event = values[is_outcome]
    y = np.select([design.y == failure, design.y == event], [0.0, 1.0], design.y)
    outcomes = (*names[is_outcome],) if labels or (failure, event) != (0, 1) else ()
    return replace(design, y=y, response_kind=Binomial(np.ones(y.size)), outcomes=outcomes)


def _of_counts(design: Design, family: str) -> Design:
    design = replace(design, response_kind=(kind := DISCRETE[family]()))
    if kind.has_dispersion and design.has_amounts:
        examples = listing(design.y[fractions_in(design.y)][:3].tolist())
        raise InputError(
            f"{design.response!r} holds no counts, but values such as {examples}. For a rate, fit "
            "the count with offset(log(exposure)).",
            refit("For amounts", family="poisson"),
        )
    return design


def as_discrete(
    design: Design, family: str, failures: np.ndarray | None, labels: tuple[str, ...]
) -> Design:
    """Return the design with its response read as that of the `family`."""
    if family != Binomial.name:
        design = _of_counts(design, family)
    elif failures is not None:
        design = _of_successes(design, failures)
    elif ((design.y > 0) & (design.y < 1)).any():
        design = _of_shares(design)
    else:
        design = _of_two_values(design, labels)
    require_events(design)
    return design


def require_events(design: Design) -> None:
    """Refuse a response that has no event, or nothing but events."""
    is_binomial = isinstance(design.response_kind, Binomial)
    if (design.y <= 0).all() or (is_binomial and (design.y >= 1).all()):
        what = "no event" if design.y.max() <= 0 else "nothing but events"
        raise InputError(
            f"{design.response!r} has {what} in the {design.y.size:,} rows used, so there is "
            "nothing to explain."
        )
