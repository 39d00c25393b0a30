"""The pictures that hold a fit against its data."""

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from sph_stan.reports.canvas import (
    BLUE,
    CURVE_COLOURS,
    GREY,
    RED,
    Picture,
    label_points,
    points,
    short_label,
)
from sph_stan.reports.check_data import Numbers

_MOST_LEVEL_NAMES = 30


def _squeeze(axis: Axis, values: np.ndarray, linear: float) -> str:
    """Make an axis logarithmic beyond `linear` if the values go far past it, and return a note."""
    decades = np.log10(max(np.nanmax(np.abs(values)), linear) / linear)
    if decades < 0.6:
        return ""
    set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
    set_scale("symlog", linthresh=linear, linscale=max(decades, 1.0))
    step = np.ceil(decades / 4)
    powers = 10.0 ** np.arange(np.round(np.log10(linear)) + step, 101, step)
    ticks = np.concatenate([[linear / 2, linear], powers])
    axis.set_major_locator(ticker.FixedLocator([*-ticks[::-1], 0, *ticks]))
    axis.set_major_formatter("{x:g}")
    return f" (logarithmic beyond {linear:g})"


def outlier_map(data: Numbers) -> Figure:
    y, flagged, limit = data["residual"], data["flagged"], data["leverage_cutoff"]
    x = np.arange(y.size) if limit is None else data["leverage"]
    figure = Picture(7, 5)
    axes = figure.subplots()
    ylabel, xlabel = "standardised residual" + _squeeze(axes.yaxis, y, 5), "row, in order"
    if limit is not None:
        xlabel = "robust distance" + _squeeze(axes.xaxis, x, 2 * np.ceil(limit))
        axes.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
    for sign in (-1, 1):
        axes.axhline(sign * data["residual_cutoff"], color=GREY, linewidth=0.8, linestyle="--")
    points(axes, x, y, flagged)
    axes.margins(0.07)
    title = f"Outliers: {flagged.sum():,} of {y.size:,} rows flagged"
    axes.set(xlabel=xlabel, ylabel=ylabel, title=title)
    names = [data["labels"][row] for row in data["worst"]]
    label_points(axes, np.column_stack([x, y]), data["worst"], names)
    return figure


def qq(data: Numbers) -> Figure:
    expected, observed = data["expected"], data["observed"]
    figure = Picture(6, 5)
    axes = figure.subplots()
    linear = 2 * np.ceil(data["upper"].max() / 2)
    ylabel = "standardised residual" + _squeeze(axes.yaxis, observed, linear)
    axes.fill_between(expected, data["lower"], data["upper"], color=GREY, alpha=0.2, linewidth=0)
    axes.plot(expected, expected, color=GREY, linewidth=0.8)
    points(axes, expected, observed, np.zeros(expected.size, dtype=bool))
    xlabel = f"quantile of the fitted {data['law']} law, with a pointwise 95% band"
    axes.set(xlabel=xlabel, ylabel=ylabel, title=f"Q-Q plot{data['note']}")
    return figure


def predictive(data: Numbers) -> Figure:
    figure = Picture(7, 4.2)
    axes = figure.subplots()
    curves = axes.plot(data["grid"], data["replicated"], color=BLUE, linewidth=0.6, alpha=0.3)
    seen = axes.plot(data["grid"], data["observed"], color="black", linewidth=2)
    axes.legend([seen[0], curves[0]], ["the data", "simulated from the fit"], frameon=False)
    axes.set(xlabel=short_label(data["response"]), ylabel="density", ylim=(0, None))
    axes.set_title(f"Predictive check{data['note']}")
    return figure


def calibration(data: Numbers) -> Figure:
    expected, measure = data["expected"], data["measure"]
    figure = Picture(6, 5)
    axes = figure.subplots()
    axes.vlines(
        expected, *data["band"].T, color=GREY, alpha=0.4, linewidth=4, label="95% by chance"
    )
    axes.axline((expected[0], expected[0]), slope=1, color=GREY, linewidth=0.8)
    axes.plot(expected, data["observed"], "o", color=BLUE, label="a bin of rows")
    axes.legend(loc="upper left")
    axes.set(xlabel=f"fitted {measure}", ylabel="observed")
    axes.set_title(f"Calibration of {short_label(data['response'])}")
    return figure


def rootogram(data: Numbers) -> Figure:
    expected, observed = np.sqrt(data["expected"]), np.sqrt(data["observed"])
    figure = Picture(7, 4.2)
    axes = figure.subplots()
    hanging = {"bottom": expected - observed, "label": "observed, hanging from it"}
    axes.plot(data["counts"], expected, "o-", color=RED, markersize=3, label="expected")
    axes.bar(data["counts"], observed, 0.85 * data["width"], color=BLUE, alpha=0.5, **hanging)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.legend(frameon=False)
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    axes.set(xlabel=short_label(data["response"]), ylabel="square root of the number of rows")
    axes.set_title(f"Rootogram{data['note']}")
    return figure


def line(data: Numbers) -> Figure:
    x, y, beyond, levels = data["x"], data["y"], data["beyond"], data["levels"]
    grid, curves = data["grid"], data["curves"]
    figure = Picture(7, 4.6)
    axes, colours = figure.subplots(), CURVE_COLOURS[: len(curves)] or ["black"]
    # The levels of a factor have their curves side by side.
    dodge = (np.arange(len(colours)) - (len(colours) - 1) / 2) * 0.7 / len(colours)
    bands = data["band"].reshape(len(colours), grid.size, 3).swapaxes(1, 2)
    for j, (mean, lower, upper) in enumerate(bands):
        style: Numbers = {"color": colours[j], "label": short_label(curves[j]) if curves else None}
        if levels:
            axes.vlines(grid + dodge[j], lower, upper, linewidth=2, zorder=3, **style)
            axes.plot(grid + dodge[j], mean, "o", color="white", mec="black", ms=8, zorder=4)
        else:
            axes.fill_between(grid, lower, upper, color=colours[j], alpha=0.15, linewidth=0)
            axes.plot(grid, mean, linewidth=1.5, **style)
    if levels:
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, x.size) / len(colours)
        x = x + jitter + dodge[data["curve_of"]]
        named = range(0, len(levels), len(levels) // _MOST_LEVEL_NAMES + 1)
        names = [short_label(levels[level], 20) for level in named]
        axes.set_xticks(named, names, rotation=90 * (len(names) * max(map(len, names)) > 60))
    plain = np.array(colours)[data["curve_of"][~beyond]] if curves else BLUE
    points(axes, x[~beyond], y[~beyond], data["flagged"][~beyond], plain)
    if beyond.any():
        axes.plot(x[beyond], y[beyond], "x", color=RED, label="further out than shown")
    if beyond.any() or curves:
        figure.legend(loc="outside lower right", ncols=4, frameon=False, fontsize=8)
    axes.set(xlabel=short_label(data["predictor"]), ylabel=short_label(data["response"], 64))
    axes.set_title(f"The fit, with its 95% interval{data['note']}")
    return figure
