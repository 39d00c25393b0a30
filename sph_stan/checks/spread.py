"""Whether the errors' spread follows a term, by a rank test on the sizes of the residuals."""

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.advice import Remedy, refit
from sph_stan.checks.curvature import as_written
from sph_stan.checks.remedies import allows_for_spread
from sph_stan.checks.residuals import log_remedies, orthonormal_columns
from sph_stan.errors import Finding
from sph_stan.inference.marginal import why_no_clusters
from sph_stan.inference.outliers import measured_columns
from sph_stan.numerics import basis
from sph_stan.posterior.record import Posterior
from sph_stan.problem.grid import jitter
from sph_stan.problem.scale import residual_scale
from sph_stan.problem.size import is_wide
from sph_stan.support.runtime import single_threaded_blas

_MOST_CELLS = 200_000
_FITTED = "the fitted values"


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return ranks from 0 to 1, with tied values sharing theirs."""
    order = np.argsort(values)
    ordered, ranks = values[order], np.empty(values.size)
    ranks[order] = ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")
    return ranks / (2 * values.size)


def _rows_to_judge(posterior: Posterior, width: int) -> np.ndarray:
    """Mark the rows to test, or a sample of very many, less any outliers that lie on one side.

    Outliers on both sides may be a noisy group. Those on one side are a different fault.
    """
    errors, judged = posterior.residuals.errors, posterior.counted.copy()
    out = judged & (np.abs(errors) > 4 * residual_scale(errors[:: errors.size // 5000 + 1]))
    out |= judged & posterior.residuals.discounted
    if out.any() and not 0.15 < np.mean(errors[out] > 0) < 0.85:
        judged &= ~out
    most = max(_MOST_CELLS // (width + 1), 5000)
    return judged & (np.random.default_rng(0).random(judged.size) < most / judged.size)


def _test(rank: np.ndarray, columns: np.ndarray, independence: float) -> tuple[float, float]:
    """Regress the ranks on the columns, and return the p-value and the range of fitted ranks."""
    q = columns - columns.sum(axis=0) / len(columns)
    if not q.any():
        return 1.0, 0.0
    q = q / np.sqrt(q.T @ q) if q.shape[1] == 1 else q @ basis.whitening(q)
    fitted = q @ (rank @ q)
    statistic = independence * 12 * (fitted @ fitted)  # ranks have the variance 1 / 12
    return float(special.chdtrc(q.shape[1], statistic)), float(fitted.max() - fitted.min())


def unequal_spread(whole: Posterior) -> Finding | None:
    """Warn if the errors' spread changes with a term or with the fitted values.

    In a fit with levels, the ranks are averaged over the residuals of several draws.
    """
    if allows_for_spread(whole):
        return None
    posterior = whole.within_levels
    design, measured = posterior.design, set(measured_columns(posterior).tolist())
    judged = _rows_to_judge(posterior, len(measured))
    count = np.count_nonzero(judged)
    if count < limits.SPREAD_ROWS or not measured or is_wide(count, len(measured) + 1):
        return None
    if posterior.perfect_fit:
        return None
    rows, step = posterior.rows[judged], posterior.error_model.resolution
    errors = posterior.residuals.errors[judged, None]
    if whole.has_levels:
        errors = whole.residuals.error_draws(
            np.flatnonzero(judged), np.linspace(0, whole.size - 1, 10).astype(int)
        )
    errors = errors + step / posterior.sigma * jitter(design.y[rows])[:, None]
    with single_threaded_blas():
        q = orthonormal_columns(posterior, judged)
        hat = np.einsum("ij,ij->i", q, q)
        rows, errors, hat = (values[hat < limits.OWN_COEFFICIENT] for values in (rows, errors, hat))
        rank = np.mean([_ranks(np.abs(each) / np.sqrt(1 - hat)) for each in errors.T], axis=0)
        if rank.size < limits.SPREAD_ROWS:
            return None
        x, independence = design.x[rows], 1 - hat.mean()
        terms = {
            term: x[:, places]
            for term, places in design.columns_by_term().items()
            if measured.issuperset(places)
        }
        terms[_FITTED] = whole.line.mean(whole.design.rows)[rows, None]
        tests = [
            (*_test(rank, shape, independence), term)
            for term, columns in terms.items()
            for shape in _shapes(columns)
        ]
    clear = [
        test
        for test in tests
        if test[0] < limits.SPREAD_FALSE_ALARMS / len(tests) and test[1] > limits.SPREAD_EFFECT
    ]
    if not clear:
        return None
    # A term can go in a scale formula, which the fitted values cannot.
    named = list(dict.fromkeys(term for _, _, term in sorted(clear) if term != _FITTED))[:3]
    subject = " and ".join(map(repr, named)) or _FITTED
    given = (posterior.options.scale_formula or "~").partition("~")[2].strip()
    modelled = {term.strip() for term in given.split("+")}
    new = [term for term in map(as_written, named) if term not in modelled]
    remedies: tuple[Remedy, ...] = (
        (refit(scale="~ " + " + ".join(filter(None, [given, *new]))),)
        if new
        else log_remedies(design)
    )
    # A model of the spread reweights the rows, and so would no longer give their mean.
    remedies = () if posterior.options.for_the_mean else remedies
    groupings = whole.design.groupings
    outer = (g.name for g in groupings if not why_no_clusters(groupings, [g.rows.codes]))
    if cluster := next((name for name in outer if name in whole.design.labels), None):
        remedies += (refit("For intervals that allow for it", cluster=cluster),)
    return Finding(
        "unequal_spread",
        f"The errors' spread changes with {subject}"
        f"{', beyond what scale allows for' * bool(given)}, so some intervals are too narrow.",
        "",
        terms=tuple(named),
        remedies=(*remedies, refit(method="sandwich")),
    )


def _shapes(columns: np.ndarray) -> list[np.ndarray]:
    """Return the regressors to test: a trend and a U shape for one column, or several as given."""
    if columns.shape[1] > 1:
        return [columns]
    rank = _ranks(columns[:, 0])[:, None]
    return [rank, (rank - 0.5) ** 2]
