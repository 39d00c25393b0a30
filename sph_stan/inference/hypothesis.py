"""Contrasts of the coefficients, and the probability of inequalities between them."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, warn
from sph_stan.inference.contrasts import FROM_RESIDUALS, Geometry
from sph_stan.inference.expressions import Expression, ExpressionReader, evaluate
from sph_stan.inference.laws import SandwichLaw
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.record import Posterior
from sph_stan.support.memory import blocks

COLUMNS = ["mean", "sd", "lower", "upper", "probability"]
_INEQUALITIES = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
Expressions = list[tuple[str, Expression]]


def read_expressions(posterior: Posterior, texts: Any) -> Expressions:
    """Parse one hypothesis or several, and return each with its text."""
    several = isinstance(texts, Iterable) and not isinstance(texts, str | dict)
    listed = list(texts) if several else [texts]
    if not listed or not all(isinstance(text, str) for text in listed):
        raise InputError(f"A hypothesis is text such as 'a > b', or a list of them; got {texts!r}.")
    reader = ExpressionReader(posterior.design.terms, posterior.design.term_columns, posterior.mean)
    return [(str(text), reader.read(str(text))) for text in listed]


def _draws_of(posterior: Posterior, text: str, expression: Expression) -> tuple[np.ndarray, bool]:
    """Return the draws of an expression, and whether they have a mean."""
    if expression.tree is None:
        used, values = np.flatnonzero(expression.weights), np.zeros(posterior.size)
        for block in blocks(used.size, posterior.size):
            values += np.ravel(
                posterior.line.coefficients(used[block]) @ expression.weights[used[block]]
            )
        return values + expression.constant, True
    divisors: list[np.ndarray] = []
    values = evaluate(
        expression.tree, lambda j: posterior.line.coefficients(np.array([j])).ravel(), divisors
    )
    if (undefined := np.mean(~np.isfinite(values))) > 0:
        raise InputError(
            f"The hypothesis {text!r} has no finite value in {100 * undefined:.2g}% of the draws, "
            "as where it takes the log of a coefficient that may be negative, or divides by zero."
        )
    if crosses := any(np.min(each) < 0 < np.max(each) for each in divisors):
        warn(f"{text!r} divides by what may be 0, so it has no mean or sd. Read its interval.")
    return values, not crosses


def from_draws(posterior: Posterior, expressions: Expressions, level: float) -> pd.DataFrame:
    """Summarise each expression by its draws."""
    tails, table = tail_probabilities(level), []
    for text, expression in expressions:
        values, has_mean = _draws_of(posterior, text, expression)
        holds = _INEQUALITIES.get(expression.relation or "")
        probability = np.mean(holds(values, 0.0)) if holds else np.nan
        sd = values.std(ddof=min(1, values.size - 1))
        moments = [values.mean(), sd] if has_mean else [np.nan, np.nan]
        table.append([*moments, *np.quantile(values, tails), probability])
    return pd.DataFrame(table, [text for text, _ in expressions], COLUMNS)


def freedom_of(geometry: Geometry, weights: np.ndarray, method: str) -> float:
    """Return the degrees of freedom of one combination of the coefficients."""
    of = geometry.sandwich_freedom if method in FROM_RESIDUALS else geometry.model_freedom
    return of(np.arange(weights.size), weights[None])


def from_covariance(law: SandwichLaw, expressions: Expressions, level: float) -> pd.DataFrame:
    """Summarise each linear expression by its t law under a sandwich."""
    vectors = np.array([[*each.weights, each.constant] for _, each in expressions])
    table = law.describe(vectors, level, pd.Index([text for text, _ in expressions]))
    above = table.pop("above").to_numpy()
    holds = [_INEQUALITIES.get(each.relation or "") for _, each in expressions]
    table["probability"] = [
        np.nan if relation is None else chance if relation(1, 0) else 1 - chance
        for relation, chance in zip(holds, above, strict=True)
    ]
    return table


def as_equalities(expressions: Expressions) -> np.ndarray:
    """Return a row of weights, and then the constant, for each expression of a joint test."""
    for text, expression in expressions:
        if not expression.is_linear or expression.relation in _INEQUALITIES:
            raise InputError(
                f"A joint test takes linear equalities, such as 'a = 0'; got {text!r}."
            )
    return np.array([[*each.weights, each.constant] for _, each in expressions])
