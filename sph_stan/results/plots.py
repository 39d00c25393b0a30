"""Pictures of a fit. Figures are built without pyplot, so they need no screen and never pile up."""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sph_stan.errors import InputError, suggestion
from sph_stan.model import checks, density
from sph_stan.results.outliers import upper_fence
from sph_stan.results.summary import leading_terms

if TYPE_CHECKING:
    from sph_stan.results.fit import Fit

BLUE, RED, GREY = "#1f5fa8", "#c8442f", "#8a8a8a"
_MOST_TERMS, _MOST_TRACES, _MOST_LABELS = 30, 6, 6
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


def _chosen(fit: "Fit", terms: Sequence[str] | None, most: int) -> tuple[pd.DataFrame, str]:
    """The summary rows to draw, and words that say when they are not all."""
    table = fit.summary()
    if terms is not None:
        terms = [terms] if isinstance(terms, str) else list(terms)
        for name in terms:
            if name not in table.index:
                raise InputError(f"The fit has no term {name!r}.{suggestion(name, table.index)}")
        if not terms:
            raise InputError("terms is empty. Name at least one, or leave it out.")
        return table.loc[terms], ""
    # The intercept is on another scale, and would squeeze the slopes together.
    if fit._posterior.design.intercept and len(table) > 1:
        table = table.iloc[1:]
    shown = table.iloc[leading_terms(table, most)]
    return shown, "" if len(shown) == len(table) else f" ({len(shown)} leading of {len(table):,})"


def _by_term(names: Sequence[object], title: str) -> tuple[Picture, Axes]:
    figure = Picture(7.5, 1.4 + 0.25 * len(names))
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [_label(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), title=title)
    return figure, axes


def _coefficients(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    table, which = _chosen(fit, terms, _MOST_TERMS)
    inner = fit.intervals(0.5).loc[table.index]
    figure, axes = _by_term(table.index, f"Coefficients{which}")
    places = np.arange(len(table))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, table["lower"], table["upper"], color=BLUE, linewidth=1.2)
    axes.hlines(places, inner["lower"], inner["upper"], color=BLUE, linewidth=4)
    axes.plot(table["mean"], places, "o", color="white", markeredgecolor=BLUE, markersize=5)
    axes.set_xlabel("posterior mean, with 50% and 95% intervals")
    return figure


def _inclusion(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    fit.selected()  # refuses a fit that has no inclusion probabilities
    table, which = _chosen(fit, terms, _MOST_TERMS)
    inclusion = table["inclusion"].sort_values(ascending=False, kind="stable")
    figure, axes = _by_term(inclusion.index, f"Inclusion{which}")
    axes.barh(range(len(inclusion)), inclusion, color=np.where(inclusion > 0.5, BLUE, GREY))
    axes.axvline(0.5, color=RED, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, 1), xlabel="posterior inclusion probability")
    return figure


def _points(axes: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray) -> None:
    size = 14 if x.size < 2000 else 3
    axes.scatter(x, y, size, np.where(marked, RED, BLUE), alpha=0.7, linewidths=0, rasterized=True)


def _outliers(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    table = fit.outliers()
    score, flagged = table["score"].to_numpy(), table["flagged"].to_numpy()
    figure = Picture(9, 4)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    _points(left, np.arange(score.size), score, flagged)
    _points(right, table["leverage"].to_numpy(), score, flagged)
    for row in np.argsort(-np.nan_to_num(score))[: min(_MOST_LABELS, flagged.sum())]:
        place = (row, score[row])
        left.annotate(
            _label(table.index[row]), place, (3, 3), textcoords="offset points", fontsize=8
        )
    for axes in (left, right):
        axes.axhline(upper_fence(score), color=RED, linewidth=0.8, linestyle="--")
    if np.nanmax(score) > 20 * np.nanmin(score):
        left.set_yscale("log")
    title = f"Outlier scores: {flagged.sum():,} of {score.size:,} rows flagged"
    left.set(xlabel="row, in order", ylabel="95% quantile of lambda", title=title)
    right.set(xlabel="robust leverage (1 is typical)")
    return figure


def _residuals(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    residuals = fit.residuals.to_numpy()
    typical = float(np.median(np.abs(residuals))) or fit._posterior.sigma
    far = np.abs(residuals) > 6 * typical
    figure = Picture(9, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    if np.abs(residuals).max() > 50 * typical:
        left.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(3 * typical)), linscale=3)
    _points(left, fit.fitted.to_numpy(), residuals, far)
    _points(right, np.arange(residuals.size), residuals, far)
    for axes in (left, right):
        axes.axhline(0, color=GREY, linewidth=0.8)
    left.set(xlabel="fitted value", ylabel="residual", title="Residuals")
    right.set(xlabel="row, in order")
    return figure


def _trace(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    posterior = fit._posterior
    table, which = _chosen(fit, terms, _MOST_TRACES)
    places = pd.Index(posterior.design.terms).get_indexer(table.index)
    series = list(zip(table.index, posterior.coefficients(places).transpose(2, 0, 1), strict=True))
    series += [(f"<{name}>", draws) for name, draws in posterior.free_parameters().items()]
    figure = Picture(9, 0.8 + 1.15 * len(series))
    panels = figure.subplots(len(series), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (name, draws) in zip(panels, series, strict=True):
        axes.plot(draws.T, linewidth=0.4, alpha=0.7, rasterized=True)
        axes.set_title(_label(name), loc="left", fontsize=9)
    panels[-1].set_xlabel("draw; one colour a chain")
    figure.suptitle(f"Traces{which}")
    return figure


def _loss(fit: "Fit", terms: Sequence[str] | None) -> Figure:
    posterior = fit._posterior
    loss, e = posterior.options.loss, np.linspace(-5, 5, 401)
    alpha = np.quantile(posterior.draws.alpha, np.linspace(0.05, 0.95, 19), method="lower")[:, None]
    curves = density.log_density(loss, np.zeros(1), alpha) - density.log_density(loss, e, alpha)
    curves = np.atleast_2d(curves)
    figure = Picture(6, 4.2)
    axes = figure.subplots()
    axes.plot(e, e**2 / 2, color=GREY, linestyle="--", label="least squares")
    axes.plot(e, np.abs(e), color=GREY, linestyle=":", label="median regression")
    axes.fill_between(e, curves.min(axis=0), curves.max(axis=0), color=BLUE, alpha=0.2, linewidth=0)
    learned = "" if loss in ("l1", "l2") else f", alpha = {posterior.alpha:.2g} (90% band)"
    axes.plot(e, curves[len(curves) // 2], color=BLUE, linewidth=2, label=f"this fit{learned}")
    axes.set(xlabel="residual / sigma", ylabel="loss", ylim=(0, 10), title="The loss")
    axes.legend(loc="upper center", frameon=False)
    return figure


KINDS: dict[str, Callable[["Fit", Sequence[str] | None], Figure]] = {
    "coef": _coefficients,
    "inclusion": _inclusion,
    "outliers": _outliers,
    "residuals": _residuals,
    "trace": _trace,
    "loss": _loss,
}


def plot(fit: "Fit", kind: str, terms: Sequence[str] | None) -> Figure:
    if kind == "cross_check":
        raise InputError("That picture needs both samplers: use cross_check(formula, data).plot().")
    if terms is not None and kind in ("outliers", "residuals", "loss"):
        raise InputError(f"The {kind!r} plot has no terms to choose among.")
    return KINDS[checks.choice("kind", kind, list(KINDS))](fit, terms)


def plot_cross_check(table: pd.DataFrame, limit: float) -> Figure:
    z = table["z"].unstack("statistic", sort=False)
    largest = np.sort(np.argsort(-z.abs().max(axis=1).to_numpy())[:_MOST_TERMS])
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
