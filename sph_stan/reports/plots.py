"""Pictures of a fit. Figures are built without pyplot, so they need no screen and never pile up."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sph_stan.design.time_grid import as_dates
from sph_stan.errors import InputError
from sph_stan.reports import check_plots
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.canvas import BLUE, GREY, RED, Picture, points, short_label
from sph_stan.reports.check_data import Numbers
from sph_stan.reports.plot_data import MOST_TERMS, picture


def _by_term(names: Sequence[object], title: str) -> tuple[Picture, Axes]:
    """Return an empty figure with a labelled row for each name."""
    figure = Picture(7.5, 1.4 + 0.25 * len(names))
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [short_label(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), title=title)
    return figure, axes


def _layout(count: int) -> tuple[int, int]:
    """Return how many panels go down and across."""
    across = min(count, 3 if count != 4 else 2)
    return -(-count // across), across


def _coefficients(data: Numbers) -> Figure:
    figure, axes = _by_term(data["terms"], f"Coefficients{data['note']}")
    places = np.arange(len(data["terms"]))
    axes.axvline(0, color=GREY, linewidth=0.8)
    for name, width in (("outer", 1.2), ("inner", 4)):
        axes.hlines(places, *(data[name].T * data["unit"]), color=BLUE, linewidth=width)
    mean = data["mean"] * data["unit"]
    axes.plot(mean, places, "o", color="white", markeredgecolor=BLUE, markersize=5)
    axes.set_xlabel(f"{data['measure']}, with 50% and 95% intervals")
    if data["values"]:
        axes.secondary_yaxis("right").set_ticks(places, data["values"], fontsize=8)
        figure.set_figwidth(8.5)
        if data["own_scales"]:
            axes.set_xticks([0])
    return figure


def _inclusion(data: Numbers) -> Figure:
    inclusion, sets = data["inclusion"], data["sets"]
    figure, axes = _by_term(data["terms"], f"Inclusion{data['note']}")
    colours = np.where((inclusion > 0.5) | (sets > 0), BLUE, GREY)
    axes.barh(range(len(inclusion)), inclusion, color=colours)
    if (places := np.flatnonzero(sets)).size:
        labels = [f"95% set {number}" for number in sets[places]]
        axes.secondary_yaxis("right").set_ticks(places, labels, fontsize=8)
    axes.axvline(0.5, color=RED, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, 1), xlabel="posterior inclusion probability")
    return figure


def _residuals(data: Numbers) -> Figure:
    residuals, typical = data["residuals"], data["typical"]
    figure = Picture(9, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    if np.abs(residuals).max() > 50 * typical:
        left.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(3 * typical)), linscale=3)
    points(left, data["fitted"], residuals, data["far"])
    points(right, np.arange(residuals.size), residuals, data["far"])
    for axes in (left, right):
        axes.axhline(0, color=GREY, linewidth=0.8)
    left.set(xlabel="fitted value", ylabel="residual", title=f"Residuals{data['note']}")
    right.set(xlabel="row, in order")
    return figure


def _trace(data: Numbers) -> Figure:
    names = data["terms"]
    figure = Picture(9, 0.8 + 1.15 * len(names))
    panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for j, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.plot(data["draws"][..., j], linewidth=0.4, alpha=0.7, rasterized=True)
        axes.set_title(short_label(name), loc="left", fontsize=9)
    panels[-1].set_xlabel("draw; one colour a chain")
    figure.suptitle(f"Traces{data['note']}")
    return figure


def _loss(data: Numbers) -> Figure:
    e = data["errors"]
    figure = Picture(6, 4.2)
    axes = figure.subplots()
    axes.plot(e, e**2 / 2, color=GREY, linestyle="--", label="least squares")
    axes.plot(e, np.abs(e), color=GREY, linestyle=":", label="median regression")
    axes.fill_between(e, data["lower"], data["upper"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(e, data["middle"], color=BLUE, linewidth=2, label=f"this fit{data['note']}")
    axes.set(xlabel="residual / sigma", ylabel="loss", ylim=(0, 10), title="The loss")
    axes.legend(loc="upper center", frameon=False)
    return figure


def _groups(data: Numbers) -> Figure:
    (count, terms), colours = data["mean"].shape, np.where(data["flagged"], RED, BLUE)
    figure = Picture(3.5 + 2.5 * min(terms, 4), 1.6 + 0.17 * len(data["levels"] or range(24)))
    panels, places = figure.subplots(1, terms, sharey=True, squeeze=False)[0], np.arange(count)
    for t, axes in enumerate(panels):
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(places, data["lower"][:, t], data["upper"][:, t], list(colours), linewidth=0.8)
        axes.scatter(data["mean"][:, t], places, 12 if data["levels"] else 3, colours, zorder=2)
        axes.set_xlabel(short_label(data["terms"][t]))
    names = [short_label(level) for level in data["levels"]]
    panels[0].set_yticks(places[: len(names)], names, fontsize=8)
    figure.suptitle(short_label(data["title"], 100))
    return figure


def _forest(data: Numbers) -> Figure:
    figure, axes = _by_term(data["labels"], data["title"])
    count, places = data["weight"].size, np.arange(data["mean"].size)
    colours = np.where(data["flagged"], RED, BLUE).tolist() + ["black"] * (places.size - count)
    axes.axvline(data["mean"][count], color=GREY, linewidth=0.8, linestyle="--")
    axes.axhline(count - 0.5, color=GREY, linewidth=0.8)
    axes.hlines(places, data["ends"][:, 0], data["ends"][:, 1], colours, linewidth=1.2)
    sizes = 8 + 60 * data["weight"]
    axes.scatter(data["mean"][:count], places[:count], sizes, colours[:count], marker="s")
    low, high = data["ends"][count]
    centre = data["mean"][count]
    axes.fill([low, centre, high, centre], count + np.array([0, 0.35, 0, -0.35]), color="black")
    axes.set_xlim(axes.get_xlim())  # zero is shown only where it is near
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xlabel(short_label(data["response"]))
    axes.secondary_yaxis("right").set_ticks(places, data["values"], fontsize=8)
    figure.set_figwidth(9)
    return figure


def plot_curves(data: Numbers) -> Figure:
    """Draw smooths with their bands, or centile curves with their labels."""
    panels = data["panels"].values()
    down, across = _layout(len(panels))
    figure = Picture(max(3.6 * across, 7), max(0.6 + 2.8 * down, 4.5))
    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, place, title=short_label(panel["title"]))
        grid, x, y, flagged = (panel[name] for name in ("grid", "x", "y", "flagged"))
        if panel["dated"]:
            grid, x = (as_dates(days * 86_400) for days in (grid, x))
        points(axes, x[~flagged], y[~flagged], flagged[~flagged], GREY)
        axes.plot(grid, panel["curves"], color=BLUE)
        if panel["band"].size:
            axes.fill_between(grid, *panel["band"].T, color=BLUE, alpha=0.25, linewidth=0)
        beside = grid[-1] + 0.03 * (grid[-1] - grid[0])
        for j, label in enumerate(data["labels"]):
            end, height = panel["curves"][-1, j], panel["label_heights"][j]
            axes.plot([grid[-1], beside], [end, height], color=GREY, linewidth=0.5)
            axes.annotate(f" {label}", (beside, height), va="center", fontsize=8, color=BLUE)
        axes.margins(x=0.1 if data["labels"] else 0.03)
        # A discounted row may be far out, so it stands at the edge and leaves the scale alone.
        outliers = np.clip(y[flagged], *axes.set_ylim(axes.get_ylim()))
        axes.plot(x[flagged], outliers, "o", color=RED, ms=4, clip_on=False, in_layout=False)
        axes.set(xlabel=short_label(panel["variable"]), ylabel=short_label(panel["response"]))
    figure.suptitle(data["title"])
    return figure


_DRAWERS = {
    "forest": _forest,
    "groups": _groups,
    "smooths": plot_curves,
    "coef": _coefficients,
    "inclusion": _inclusion,
    "outliers": check_plots.outlier_map,
    "qq": check_plots.qq,
    "predictive": check_plots.predictive,
    "line": check_plots.line,
    "residuals": _residuals,
    "trace": _trace,
    "loss": _loss,
    "calibration": check_plots.calibration,
    "rootogram": check_plots.rootogram,
}


def plot(fit: Analysis, kind: str, terms: Sequence[str] | None, by: str | None = None) -> Figure:
    if kind == "cross_check":
        raise InputError("That picture needs both samplers: use cross_check(formula, data).plot().")
    data = picture(fit, kind, terms, by)
    return _DRAWERS[kind](data)


def plot_fan(data: Numbers) -> Figure:
    panels, on_axis = data["panels"].values(), as_dates if data["dated"] else np.asarray
    down, across = _layout(len(panels))
    figure = Picture(max(3.6 * across, 8), max(0.6 + 2.4 * down, 4.2))
    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, place, title=short_label(panel["title"]))
        past, later, kept = on_axis(panel["past"]), on_axis(panel["later"]), ~panel["flagged"]
        axes.plot(past[kept], panel["response"][kept], color=GREY)
        for band in (panel["outer"], panel["inner"]):
            axes.fill_between(later, *band.T, color=BLUE, alpha=0.2)
        axes.plot(later, panel["mean"], "o-", color=BLUE, markersize=3)
        # A discounted row may be far out, so it stands at the edge and leaves the scale alone.
        limits = axes.set_ylim(axes.get_ylim())
        outliers = np.clip(panel["response"][~kept], *limits)
        axes.plot(past[~kept], outliers, "o", color=RED, ms=4, clip_on=False, in_layout=False)
        if data["dated"]:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        else:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    figure.supylabel(short_label(data["response"]))
    figure.suptitle(data["title"])
    return figure


def plot_quantiles(data: Numbers) -> Figure:
    count, levels = len(data["terms"]), data["quantiles"]
    down, across = _layout(count)
    figure = Picture(max(3.2 * across, 5.5), 0.8 + 2.6 * down)
    for j, term in enumerate(data["terms"]):
        axes = figure.add_subplot(down, across, j + 1, title=short_label(term), xlabel="quantile")
        axes.fill_between(levels, data["lower"][:, j], data["upper"][:, j], color=BLUE, alpha=0.2)
        axes.plot(levels, data["mean"][:, j], "o-", color=BLUE, markersize=4)
        axes.set_ylim(axes.get_ylim())  # zero is shown only where it is near
        axes.axhline(0, color=GREY, linewidth=0.8)
    figure.suptitle(data["title"])
    return figure


def plot_cross_check(table: pd.DataFrame, limit: float) -> Figure:
    z = table["z"].unstack("statistic", sort=False)
    largest = np.sort(np.argsort(-z.abs().max(axis=1).to_numpy())[:MOST_TERMS])
    which = "" if largest.size == len(z) else f" ({largest.size} furthest of {len(z):,})"
    figure, axes = _by_term(z.index[largest], f"Stan minus Gibbs{which}")
    figure.set_figheight(figure.get_figheight() + 0.5)
    axes.axvspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0, label="within the limit")
    for statistic, marker in zip(z.columns, "os<>D", strict=False):
        values = z[statistic].iloc[largest]
        axes.plot(values, range(largest.size), marker, markersize=5, alpha=0.8, label=statistic)
    axes.set_xlabel("Monte Carlo standard errors")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=8)
    return figure
