"""Pictures of a fit. Figures are built without pyplot, so they need no screen and never pile up."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sph_stan.errors import InputError
from sph_stan.reports.analysis import Analysis
from sph_stan.reports.plot_data import MOST_TERMS, Numbers, picture

BLUE, RED, GREY = "#1f5fa8", "#c8442f", "#8a8a8a"
_MOST_LABELS = 6
_LONGEST_NAME = 40


class Picture(Figure):
    """A figure that shows itself in a notebook even though pyplot was never set up."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def _label(name: object) -> str:
    text = str(name)
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME // 2]}...{text[3 - _LONGEST_NAME // 2 :]}"
    return text.replace("$", r"\$")  # two dollar signs would start mathematical text


def _by_term(names: Sequence[object], title: str) -> tuple[Picture, Axes]:
    figure = Picture(7.5, 1.4 + 0.25 * len(names))
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [_label(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), title=title)
    return figure, axes


def _coefficients(data: Numbers) -> Figure:
    figure, axes = _by_term(data["terms"], f"Coefficients{data['note']}")
    places = np.arange(len(data["terms"]))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, data["outer"][:, 0], data["outer"][:, 1], color=BLUE, linewidth=1.2)
    axes.hlines(places, data["inner"][:, 0], data["inner"][:, 1], color=BLUE, linewidth=4)
    axes.plot(data["mean"], places, "o", color="white", markeredgecolor=BLUE, markersize=5)
    axes.set_xlabel("posterior mean, with 50% and 95% intervals")
    return figure


def _inclusion(data: Numbers) -> Figure:
    order = np.argsort(-data["inclusion"], kind="stable")
    inclusion = data["inclusion"][order]
    figure, axes = _by_term([data["terms"][j] for j in order], f"Inclusion{data['note']}")
    axes.barh(range(len(inclusion)), inclusion, color=np.where(inclusion > 0.5, BLUE, GREY))
    axes.axvline(0.5, color=RED, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, 1), xlabel="posterior inclusion probability")
    return figure


def _points(axes: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray) -> None:
    size = 14 if x.size < 2000 else 3
    axes.scatter(x, y, size, np.where(marked, RED, BLUE), alpha=0.7, linewidths=0, rasterized=True)


def _outliers(data: Numbers) -> Figure:
    score, flagged = data["score"], data["flagged"]
    figure = Picture(9, 4)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    _points(left, np.arange(score.size), score, flagged)
    _points(right, data["leverage"], score, flagged)
    for row in np.argsort(-np.nan_to_num(score))[: min(_MOST_LABELS, flagged.sum())]:
        name, place = _label(data["labels"][row]), (row, score[row])
        left.annotate(name, place, (3, 3), textcoords="offset points", fontsize=8)
    for axes in (left, right):
        axes.axhline(data["fence"], color=RED, linewidth=0.8, linestyle="--")
    if np.nanmax(score) > max(20 * np.nanmin(score), 1):
        left.set_yscale("log")
    title = f"Outliers: {flagged.sum():,} of {score.size:,} rows flagged"
    left.set(xlabel="row, in order", ylabel=data["measure"], title=title)
    if data["leverage"].max() > 30:
        right.set_xscale("symlog")
    right.set(xlabel="robust leverage (1 is typical)")
    return figure


def _residuals(data: Numbers) -> Figure:
    residuals, typical = data["residuals"], data["typical"]
    figure = Picture(9, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    if np.abs(residuals).max() > 50 * typical:
        left.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(3 * typical)), linscale=3)
    _points(left, data["fitted"], residuals, data["far"])
    _points(right, np.arange(residuals.size), residuals, data["far"])
    for axes in (left, right):
        axes.axhline(0, color=GREY, linewidth=0.8)
    left.set(xlabel="fitted value", ylabel="residual", title="Residuals")
    right.set(xlabel="row, in order")
    return figure


def _trace(data: Numbers) -> Figure:
    names = data["terms"]
    figure = Picture(9, 0.8 + 1.15 * len(names))
    panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for j, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.plot(data["draws"][..., j], linewidth=0.4, alpha=0.7, rasterized=True)
        axes.set_title(_label(name), loc="left", fontsize=9)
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


_DRAWERS = {
    "coef": _coefficients,
    "inclusion": _inclusion,
    "outliers": _outliers,
    "residuals": _residuals,
    "trace": _trace,
    "loss": _loss,
}


def plot(fit: Analysis, kind: str, terms: Sequence[str] | None) -> Figure:
    if kind == "cross_check":
        raise InputError("That picture needs both samplers: use cross_check(formula, data).plot().")
    data = picture(fit, kind, terms)
    return _DRAWERS[kind](data)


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
