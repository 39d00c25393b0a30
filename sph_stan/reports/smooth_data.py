"""The numbers behind the pictures of smooths: curves with their bands, and centile curves.

A curve is drawn in the response's units, with every other term at its average. Each point is that
curve plus the row's residual, so a fit with one smooth and nothing else shows the data themselves.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from sph_stan.design.smooths import Smooth
from sph_stan.errors import InputError, listing
from sph_stan.inference.smooths import FittedSmooth, line_smooths, scale_smooths
from sph_stan.inference.summary import tail_probabilities
from sph_stan.model.spec import CUT_OFF
from sph_stan.posterior.record import Posterior
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.check_data import Numbers
from sph_stan.tables.dates import Days

_POINTS_ON_A_CURVE, _MOST_PANELS = 200, 24
_LABEL_HEIGHT = 0.04  # of a panel
_MOST_POINTS, _AVERAGED_ROWS = 5000, 1000


def usual_kind(fit: Analysis, terms: Sequence[str] | None) -> str:
    """Return the kind of picture to draw if none is named."""
    names = {n for s in fit.posterior.design.smooths for n in (s.name, s.variable)}
    wanted = [terms] if isinstance(terms, str) else terms or ()
    return "smooths" if names and names.issuperset(wanted) else "coef"


def _chosen(fitted: list[FittedSmooth], terms: Sequence[str] | None) -> list[FittedSmooth]:
    """Return the smooths that `terms` names, each by its own name or by its variable."""
    if not fitted:
        raise InputError("This fit has no smooths. Write one as s(x) in the formula.")
    found = list[FittedSmooth]()
    for name in [terms] if isinstance(terms, str) else terms or ():
        own = [f for f in fitted if name in (f.name, f.smooth.variable, f"s({f.smooth.variable})")]
        if not own:
            known = listing([each.name for each in fitted], 8)
            raise InputError(f"The fit has no smooth {name!r}. It has {known}.")
        found += own
    return found or fitted


def _rows_and_grid(posterior: Posterior, smooth: Smooth) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the rows that a smooth describes, and values across their range."""
    rows = np.flatnonzero(~np.isnan(smooth.values) & (posterior.kinds != CUT_OFF))
    own = smooth.values[rows]
    return rows, np.linspace(own.min(), own.max(), _POINTS_ON_A_CURVE)


def _curve(posterior: Posterior, fitted: FittedSmooth, x: np.ndarray) -> np.ndarray:
    """Return the posterior mean of a curve, with the other terms at their average over its rows."""
    design, smooth = posterior.design, fitted.smooth
    rows = _rows_and_grid(posterior, smooth)[0]
    average = smooth.at(smooth.values[rows], design.columns).mean(axis=0)
    level = posterior.line.mean(design.rows)[rows].mean()
    return level + (smooth.at(x, design.columns) - average) @ posterior.mean[fitted.places]


def _curve_draws(posterior: Posterior, fitted: FittedSmooth, x: np.ndarray) -> np.ndarray:
    """Return (x, draw) of that curve. Its height is as uncertain as the rows' average is."""
    design, line, smooth = posterior.design, posterior.for_rows.reported.line, fitted.smooth
    rows = _rows_and_grid(posterior, smooth)[0]
    some = rows[:: rows.size // _AVERAGED_ROWS + 1]
    average = smooth.at(smooth.values[some], design.columns).mean(axis=0)
    coef = line.coefficients(fitted.places).reshape(-1, fitted.places.size)
    draws = (smooth.at(x, design.columns) - average) @ coef.T
    draws += line.draws(design.rows, some).mean(axis=0)
    return draws + (_curve(posterior, fitted, x) - draws.mean(axis=1))[:, None]


def _scale_draws(posterior: Posterior, fitted: FittedSmooth, x: np.ndarray) -> np.ndarray:
    """Return (x, draw) of the factor by which a smooth multiplies the scale."""
    assert posterior.draws.spread is not None
    gamma = posterior.draws.spread[..., fitted.places].reshape(posterior.size, -1)
    return np.exp(fitted.smooth.at(x, posterior.design.scale_columns) @ gamma.T)


def _panel(fit: Analysis, fitted: FittedSmooth) -> Numbers:
    """Return a panel's grid, its labels and its points. One of the scale has no points."""
    posterior, smooth = fit.posterior, fitted.smooth
    rows, grid = _rows_and_grid(posterior, smooth)
    flagged = fit.outlier_probabilities[rows] > 0.5
    shown = flagged | (np.arange(rows.size) % (rows.size // _MOST_POINTS + 1) == 0)
    # The working residuals of events are too wild to show.
    kind = posterior.design.discrete
    rows, flagged = (each[shown & (not (fitted.of_scale or kind))] for each in (rows, flagged))
    response = (f"{kind.link_scale} of " if kind else "") + posterior.design.response
    x, y = (
        smooth.values[rows],
        (posterior.design.y - posterior.line.mean(posterior.design.rows))[rows],
    )
    return {
        "title": fitted.name,
        "variable": smooth.variable,
        "dated": isinstance((posterior.design.kept or {}).get(smooth.variable), Days),
        "response": "factor on the scale" if fitted.of_scale else response,
        "grid": grid,
        "x": x,
        "y": y + _curve(posterior, fitted, x) if x.size else y,
        "flagged": flagged,
    }


def _abridged(chosen: list[FittedSmooth]) -> str:
    return f" ({_MOST_PANELS} of {len(chosen)})" * (len(chosen) > _MOST_PANELS)


def smooths(fit: Analysis, terms: Sequence[str] | None, level: float = 0.95) -> Numbers:
    """Return a panel for each smooth, with `curves` as (grid, 1) and its `band`."""
    posterior, panels = fit.posterior, {}
    chosen = _chosen(line_smooths(posterior) + scale_smooths(posterior), terms)
    for fitted in chosen[:_MOST_PANELS]:
        panel = panels[fitted.name] = _panel(fit, fitted)
        draws = (_scale_draws if fitted.of_scale else _curve_draws)(
            posterior, fitted, panel["grid"]
        )
        panel["curves"] = draws.mean(axis=1, keepdims=True)
        panel["band"] = np.quantile(draws, tail_probabilities(level), axis=1).T
        panel["title"] += f", edf {fitted.edf:.1f}"
    title = f"Smooths{_abridged(chosen)}, with {100 * level:g}% bands"
    title += " and partial residuals" * (not posterior.design.discrete)
    return {"panels": panels, "labels": [], "title": title}


def _apart(heights: np.ndarray, gap: float) -> np.ndarray:
    """Return the heights nearest to these rising ones that are at least a `gap` apart."""
    steps = gap * np.arange(heights.size)
    return optimize.isotonic_regression(heights - steps).x + steps


def centiles(fits: Sequence[Analysis], terms: Sequence[str] | None) -> Numbers:
    """Return a panel for each smooth, with `curves` as (grid, quantile), sorted not to cross."""
    middle, panels = fits[len(fits) // 2], {}
    chosen = _chosen(line_smooths(middle.posterior), terms)
    for fitted in chosen[:_MOST_PANELS]:
        panel = panels[fitted.name] = _panel(middle, fitted)
        curves = [_curve(fit.posterior, fitted, panel["grid"]) for fit in fits]
        panel |= {"curves": np.sort(np.column_stack(curves), axis=1), "band": np.empty((0, 2))}
        span = np.ptp(np.append(panel["y"][~panel["flagged"]], panel["curves"]))
        panel["label_heights"] = _apart(panel["curves"][-1], _LABEL_HEIGHT * span)
    labels = [f"{100 * fit.posterior.options.level:g}%" for fit in fits]
    return {"panels": panels, "labels": labels, "title": f"Centile curves{_abridged(chosen)}"}
