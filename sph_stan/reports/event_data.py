"""The numbers behind the pictures that hold a binomial or count fit against its data."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sph_stan.design.responses import Binomial
from sph_stan.errors import InputError
from sph_stan.inference.events import Expectations
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers, outlier_map, quantile_band

_BINS, _FEWEST_IN_A_BIN = 10, 10
_MOST_BARS, _SHOWN_SHARE = 50, 0.995
_MOST_ROWS = 20_000


def _expectations(fit: Analysis, kind: str) -> Expectations:
    if not fit.posterior.design.discrete:
        raise InputError(f"The {kind!r} plot is for a binomial or count response.")
    return Expectations(fit.posterior)


def calibration(fit: Analysis) -> Numbers:
    """Return the observed mean in bins of the fitted one, with the range that chance allows."""
    fitted, posterior = _expectations(fit, "calibration"), fit.posterior
    design, kept = posterior.design, posterior.inliers
    # A level's mean effect has seen its own responses, which one draw's makes up for.
    means = fitted.kind.mean(fitted.typical_eta) if posterior.levels else fit.fitted(design.rows)
    weight = (design.row_powers * fitted.kind.sizes)[kept]
    means, y = means[kept], design.y[kept]
    variance = means * (
        1 - means if isinstance(fitted.kind, Binomial) else 1 + fitted.laws.dispersion * means
    )
    variance *= fitted.inflation * posterior.sigma**2 * design.sampling_weights[kept]
    count = int(np.clip(weight.sum() // _FEWEST_IN_A_BIN, 2, min(_BINS, y.size)))
    edges = np.quantile(means, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(edges, means), return_inverse=True)[1]
    total = np.bincount(bins, weight)
    expected, observed, noise = (
        np.bincount(bins, weight * v) / total for v in (means, y, variance)
    )
    ends = expected[:, None] + np.outer(
        np.sqrt(noise / total), special.ndtri(tail_probabilities(0.95))
    )
    is_share = isinstance(fitted.kind, Binomial)
    return {
        "expected": expected,
        "observed": observed,
        "band": ends.clip(0, 1 if is_share else None),
        "measure": "probability" if is_share else "mean",
        "response": design.response,
    }


def rootogram(fit: Analysis) -> Numbers:
    """Return how many rows have each count, and how many the fit expects.

    Large counts are put in ranges of one width.
    """
    fitted, posterior = _expectations(fit, "rootogram"), fit.posterior
    fitted.require_counts("A rootogram")
    if not fitted.kind.can_be_overdispersed:
        raise InputError("A yes or a no has no counts for a rootogram. Use the 'calibration' plot.")
    rows = np.flatnonzero(posterior.inliers)
    counts = np.rint(posterior.design.y * fitted.kind.sizes)[rows]
    copies = posterior.design.copies
    top = np.quantile(counts, _SHOWN_SHARE, method="higher")
    width = int(top // _MOST_BARS + 1)
    lasts = np.arange(width, top + width + 1, width) - 1
    some = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    at_most = fitted.kind[some].at_most(
        lasts[:, None], fitted.typical_eta[some], fitted.laws.dispersion
    )
    beyond = int(copies[rows] @ (counts > lasts[-1]))
    expected = np.average(at_most, axis=1, weights=copies[some]) * copies[rows].sum()
    return {
        "counts": lasts - (width - 1) / 2,
        "width": width,
        "observed": np.diff((counts <= lasts[:, None]) @ copies[rows], prepend=0),
        "expected": np.diff(expected, prepend=0).clip(0),
        "response": posterior.design.response,
        "note": f" ({beyond:,} rows lie beyond the axis)" * bool(beyond),
    }


def _qq(fit: Analysis) -> Numbers:
    if fit.posterior.design.copies.max() > 1:
        raise InputError(
            "A Q-Q plot would ignore the weights. Use the 'calibration' or 'rootogram' plot."
        )
    residuals = np.sort(fit.quantile_residuals()[fit.posterior.inliers])
    ranks, band = quantile_band(residuals.size, special.ndtri)
    note = " of randomised quantile residuals"
    return band | {"observed": residuals[ranks - 1], "law": "normal", "note": note}


def _pearson(posterior: Posterior) -> np.ndarray:
    errors = posterior.residuals.errors
    return errors / np.sqrt(np.mean(errors[posterior.inliers] ** 2))


def _residuals(fit: Analysis) -> Numbers:
    posterior, kept = fit.posterior, fit.posterior.inliers
    has_law = not posterior.design.has_amounts
    residuals = fit.quantile_residuals() if has_law else _pearson(posterior)
    return {
        "fitted": fit.fitted(posterior.design.rows)[kept],
        "residuals": residuals[kept],
        "typical": 1.0,
        "far": np.zeros(kept.sum(), dtype=bool),
        "note": " (randomised quantile residuals)" if has_law else " (Pearson)",
    }


def _outliers(fit: Analysis) -> Numbers:
    posterior = fit.posterior
    residuals = _pearson(posterior) if posterior.design.has_amounts else fit.quantile_residuals()
    return outlier_map(fit, np.nan_to_num(residuals, nan=0.0))


def _refused(kind: str) -> Callable[[Analysis], Numbers]:
    def refuse(_: Analysis) -> Numbers:
        raise InputError(
            f"The {kind!r} plot is for a continuous response. Check this one with the "
            "'calibration', 'rootogram' or 'qq' plot."
        )

    return refuse


# The pictures that a binomial or count fit draws in its own way.
OF_EVENTS: dict[str, Callable[[Analysis], Numbers]] = {
    "qq": _qq,
    "residuals": _residuals,
    "outliers": _outliers,
    **{kind: _refused(kind) for kind in ("loss", "predictive")},
}
