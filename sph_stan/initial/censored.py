"""A guess at each censored response, so that the first fit and the screening see ordinary data.

Left at their limits those rows would pile up, and either they or the others would pass for
outliers. So a robust fit and the guesses are improved in turn, as in stochastic EM. Each row keeps
one rank among the values that it could have, so the guesses owe nothing to the seed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.design.categories import two_valued
from sph_stan.design.design import Design
from sph_stan.initial.line import FirstFit
from sph_stan.initial.tobit import TobitData, TobitLaw, robust_tobit
from sph_stan.numerics import basis
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.problem.factors import Factor, factors_of
from sph_stan.problem.grid import even_ranks
from sph_stan.problem.leverage import far_rows
from sph_stan.problem.mixed_model import MixedModel
from sph_stan.problem.scale import inlier_weight, residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.problem.standardise import Problem, robust_spread, standardise

_CONVEX_ROUNDS, _MOST_ROUNDS, _SETTLED = 4, 40, 0.005  # the last is in scales


def _line(
    z: np.ndarray, y: np.ndarray, root: np.ndarray, factors: list[Factor], sigma: float
) -> tuple[np.ndarray, float]:
    """Return the weighted least squares line and the number of parameters that it used.

    The `factors` are updated in place with their new sds.
    """
    if not factors:
        gram = weighted_gram(z, root**2) + 1e-9 * np.eye(z.shape[1])
        return z @ solve(gram, (root**2 * y) @ z), z.shape[1]
    nobody = [np.zeros(len(factor.effects), dtype=bool) for factor in factors]
    fit = MixedModel(z, y, root, tuple(factors), np.ones(y.size, dtype=bool)).fit(sigma, nobody)
    factors[:] = [replace(f, sd=own.sd) for f, own in zip(factors, fit.effects, strict=True)]
    return y - fit.residuals / root, z.shape[1] + sum(own.decided.sum() for own in fit.effects)


def guess_unseen(
    design: Design, narrow: Design, robust_line: Callable[[Problem], FirstFit]
) -> np.ndarray:
    """Return the response, with guesses in its unseen rows. `narrow` lacks the wide factors."""
    if design.is_observed:
        return design.y
    rows, n, law = design.response_kind.unseen, design.y.size, TobitLaw()
    kind, ranks = design.response_kind[rows], even_ranks(rows.size)[:, None]
    spread = robust_spread(design.net_response[~design.open_ended]) or robust_spread(
        design.net_response
    )

    def gaps(residuals: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return each guess less the stated value, in the user's units."""
        errors = (residuals / scale)[:, None]
        return (kind.true_errors(law, errors, scale[:, None], ranks) - errors)[:, 0] * scale

    guess = design.y.copy()
    guess[rows] += gaps(np.zeros(rows.size), np.full(rows.size, spread))
    far = far_rows(narrow.measured[:, ~two_valued(narrow.measured)])[0]
    problem, units = standardise(replace(narrow, y=guess), near=~far)
    y, root, factors = problem.y.copy(), problem.root_weight, factors_of(design)
    limit = y[rows] - (guess - design.y)[rows] / units.y_spread
    first_fit = robust_line(problem.only(~far)) if problem.z.size else None
    z = problem.z[:, first_fit.coef != 0] if first_fit and first_fit.starts else problem.z
    line = problem.z @ first_fit.coef if first_fit else np.zeros(n)
    sigma, refits = first_fit.sigma if first_fit else 1.0, not is_wide(n, 2 * z.shape[1])
    if refits and z.size and 2 * rows.size > n:
        # The guesses then decide a robust scale, and would only confirm the one they started from.
        y[rows], to_white = limit, basis.whitening(z[~far]) * np.sqrt(n)
        white, start = z @ to_white, line[~far] @ (z[~far] @ to_white) / n
        weighted, unit = (white * root[:, None])[~far], units.y_spread / root[~far]
        data = TobitData(weighted, (y * root)[~far], design.response_kind[~far], unit)
        coef, sigma = robust_tobit(data, start, sigma)
        line = white @ coef
    for number in range(_MOST_ROUNDS if refits else 1):
        unit = units.y_spread
        y[rows] = limit + gaps((limit - line[rows]) * unit, sigma * unit / root[rows]) / unit
        if not refits:
            break
        size, before = np.abs(y - line) * root / sigma, line
        convex = 2 / np.maximum(size, 2)
        weight = (
            convex
            if factors and number < _CONVEX_ROUNDS
            else inlier_weight(size / limits.GUESS_LENIENCE)
        )
        weight = weight * (~far | (size < 2)) + 1e-9 * convex**2
        line, used = _line(z, y, root * np.sqrt(weight), factors, sigma)
        sigma = residual_scale((y - line) * root) / np.sqrt(max(1 - used / n, 0.25))
        if number > _CONVEX_ROUNDS and np.median(np.abs(line - before) * root) < _SETTLED * sigma:
            break
    guess[rows] = design.y[rows] + (y[rows] - limit) * units.y_spread
    return guess
