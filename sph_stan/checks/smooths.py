"""What limits a smooth: too few columns, a level with no height of its own, the data's end."""

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.design.design import Rows
from sph_stan.design.smooths import LARGEST_K, Smooth, in_smooths
from sph_stan.errors import Finding, listing
from sph_stan.inference.anova import wald
from sph_stan.inference.outliers import measured_columns
from sph_stan.numerics import basis
from sph_stan.numerics.splines import fit_spline
from sph_stan.posterior.record import Posterior
from sph_stan.problem.standardise import MAD_TO_SD
from sph_stan.support.runtime import single_threaded_blas

_MOST_ROWS = 5000
_LARGER = (2, 4)  # times k


def _what_it_lacks(posterior: Posterior, smooth: Smooth, k: int) -> tuple[float, float]:
    """Return the p-value of the residuals' bends up to `k`, and their share of the variance.

    It is a score test, which allows for unequal spread.
    """
    within, design = posterior.within_levels, posterior.design
    own = ~np.isnan(smooth.values) & ~posterior.excluded
    rows = np.flatnonzero(posterior.inliers & own[posterior.rows])
    rows = rows[:: rows.size // _MOST_ROWS + 1]
    if rows.size < limits.ROWS_A_TERM * k:
        return 1.0, 0.0
    needed = posterior.dependence.kind.inputs_for(rows)
    larger = fit_spline(smooth.values[own], k, smooth.spline.period)
    x, inside = np.nan_to_num(smooth.values[needed]), own[needed, None]
    plain = within.design.x[np.ix_(needed, measured_columns(within))]
    present = np.column_stack([np.ones(x.size), smooth.at(x, design.columns)]) * inside

    def whitened(values: np.ndarray) -> np.ndarray:
        return (
            posterior.dependence.filtered_at(values, rows) * posterior.laws.root_weight[rows, None]
        )

    old = whitened(np.hstack([present, plain - plain.mean(axis=0)]))
    old = old @ basis.whitening(old)
    new = whitened(larger.columns(x)[:, smooth.spline.width :] * inside)
    new = new - old @ (old.T @ new)
    new, r = new @ basis.whitening(new), within.residuals.errors[rows]
    if posterior.options.quantile:
        r = within.residuals.scores(within.residuals.errors)[rows]
    else:
        bound = limits.OUTLYING * MAD_TO_SD * np.median(np.abs(r - np.median(r)))
        r = np.clip(r - np.median(r), -bound, bound)
    r, df = r - old @ (r @ old), new.shape[1]
    spare = rows.size - old.shape[1]
    if not (df and spare > 2 * df and r.any()):
        return 1.0, 0.0
    effects, scores = r @ new, new * r[:, None]
    statistic = np.nan_to_num(wald(effects, scores.T @ scores * rows.size / spare))
    return float(special.chdtrc(df, statistic)), float(effects @ effects / (r @ r) - df / spare)


def _larger_sizes(smooth: Smooth) -> set[int]:
    """Return some values of k above a smooth's own, that its distinct values allow."""
    distinct = np.unique(smooth.values[~np.isnan(smooth.values)]).size + bool(smooth.spline.period)
    return {k for times in _LARGER if (k := min(times * smooth.k, distinct, LARGEST_K)) > smooth.k}


def too_stiff(posterior: Posterior) -> Finding | None:
    """Warn if a smooth with more columns would explain some of the residuals."""
    smooths = () if posterior.perfect_fit else posterior.design.smooths
    tried = [(smooth, k) for smooth in smooths for k in _larger_sizes(smooth)]
    with single_threaded_blas():
        tests = [(*_what_it_lacks(posterior, smooth, k), smooth, k) for smooth, k in tried]
    found = [test for test in tests if test[0] * len(tests) < limits.FALSE_ALARMS]
    if not found:
        return None
    _, share, smooth, k = max(found, key=lambda test: (test[1], -test[3]))
    return Finding(
        "small_k",
        f"With k={smooth.k}, {smooth.name} is too stiff for the data: a finer curve would explain "
        f"{share:.0%} of the residuals' variance. Its band does not allow for that.",
        f"Give it k={k}, unless those wiggles are correlated errors.",
        terms=(smooth.name,),
        is_note=share < limits.CURVE_SHARE,
    )


def lacking_level(posterior: Posterior) -> Finding | None:
    """Warn if a level has a curve of its own, but no term gives it a height of its own."""
    design = posterior.design
    by_level = [smooth for smooth in design.smooths if np.isnan(smooth.values).any()]
    if not by_level or posterior.has_levels:
        return None
    x = design.x[:, ~in_smooths(design.columns, design.smooths)]
    z = posterior.line.with_intercept(x - design.intercept * x.mean(axis=0))
    q = z @ basis.whitening(z) if z.shape[1] else z
    for smooth in by_level:
        inside = 1.0 * ~np.isnan(smooth.values)
        if np.abs(inside - q @ (inside @ q)).max() > 1e-6:
            return Finding(
                "smooth_level",
                f"{smooth.name} averages 0 in its level, and no term gives that level a height of "
                "its own. So every level's curve is forced to the same average.",
                "Add the factor itself to the formula, as in y ~ g + s(x, by=g).",
                terms=(smooth.name,),
            )
    return None


def lone_end(posterior: Posterior) -> Finding | None:
    """Warn if a few rows beyond a gap decide most of a smooth's range, as a slip in x would.

    The curve passes through such a row, so no residual can show that it is wrong.
    """
    kept = posterior.rows[posterior.inliers]
    for smooth in (each for each in posterior.design.smooths if not each.spline.period):
        own = kept[~np.isnan(smooth.values[kept])]
        most = min(limits.CUT_OFF_COPIES, int(limits.CUT_OFF_SHARE * own.size))
        for side in (1, -1):
            rows = own[np.argsort(side * smooth.values[own], kind="stable")]
            x = smooth.values[rows]
            gaps, rest = np.abs(np.diff(x[: most + 1])), np.abs(x[1 : most + 1] - x[-1:])
            if (wide := np.flatnonzero(gaps > limits.LONE_END * rest)).size:
                count = wide[-1] + 1
                labels = posterior.design.index[rows[:count]].tolist()
                return Finding(
                    "far_row",
                    f"From {smooth.variable!r} of {x[count]:.4g} to {x[0]:.4g}, {smooth.name} "
                    f"rests only on row {listing(labels)}, which no other row can contradict.",
                    "Check such values."
                    + " If they are sound, consider a smooth of the log."
                    * bool(side < 0 < x.min()),
                    tuple(labels),
                    (smooth.name,),
                )
    return None


def beyond_the_data(posterior: Posterior, rows: Rows) -> Finding | None:
    """Warn if a new row lies outside the range that a smooth was fitted to."""
    design = posterior.design
    sets = [(design.smooths, design.columns, design.x, rows.x)]
    if rows.scale_x is not None:
        sets += [(design.scale_smooths, design.scale_columns, design.scale_x, rows.scale_x)]
    for smooths, columns, seen, new in sets:
        for smooth in (smooth for smooth in smooths if smooth.line in columns):
            # The line's column is the variable less its centre, and is 0 in other levels.
            j, centre = columns.index(smooth.columns[0]), smooth.spline.centre
            own, values = seen[:, j][~posterior.excluded], new[:, j]
            low, high, slack = own.min(), own.max(), 1e-9 * np.ptp(own)
            if (beyond := (values < low - slack) | (values > high + slack)).any():
                furthest = max(values[beyond], key=lambda value: max(low - value, value - high))
                return Finding(
                    "extrapolation",
                    f"{smooth.variable!r} reaches {furthest + centre:.6g}, where {smooth.name} saw "
                    f"only {low + centre:.6g} to {high + centre:.6g}. Beyond the data the curve "
                    "goes on as a line, and the intervals assume that it does.",
                    "",
                    tuple(rows.index[beyond]),
                    (smooth.name,),
                )
    return None
