"""Summaries with Monte Carlo errors, Markdown tables, and the studies' pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#1f5fa8", "#c8442f", "#3f8f4f", "#8a5fb0", "#d9962b", "#555555", "#3aa6b9", "#a0522d")


def mean_with_error(values: pd.Series) -> str:
    return f"{values.mean():.3f} ({values.sem():.3f})"


def tally(flags: pd.Series) -> str:
    return f"{flags.sum()} of {flags.size}"


def mean_of_medians(groups: Sequence[np.ndarray]) -> tuple[float, float]:
    """The mean of the groups' medians, and its bootstrap standard error."""
    rng = np.random.default_rng(0)
    resampled = [np.median(rng.choice(group, (1000, group.size)), axis=1) for group in groups]
    estimate = np.mean([np.median(group) for group in groups])
    return float(estimate), float(np.mean(resampled, axis=0).std())


def wide(values: pd.Series, level: str) -> pd.DataFrame:
    """One column for each value of an index level, with everything in its order of appearance."""
    rows = values.index.droplevel(level).unique()
    return values.unstack(level).reindex(rows, columns=values.index.unique(level))


def markdown(table: pd.DataFrame) -> str:
    def text(value: object) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:,.0f}" if value >= 1e3 else f"{value:.3g}"
        return str(value)

    flat = table.reset_index()
    rows = [list(flat.columns), ["---"] * flat.shape[1], *flat.astype(object).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(text, row))} |" for row in rows)


def panels(rows: int, columns: int, *, share: bool = False) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(1 + 3.0 * columns, 0.7 + 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharey="row" if share else False)


def lines(axes: Axes, table: pd.DataFrame) -> None:
    """A line for each column, against the index on a log scale."""
    for colour, name in zip(COLOURS, table, strict=False):
        axes.plot(table.index, table[name], "o-", color=colour, markersize=3, label=name)
    axes.set(xscale="log", xlabel=str(table.index.name))
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def boxes(axes: Axes, groups: dict[str, np.ndarray]) -> None:
    """Horizontal box plots on a log scale, with every point shown."""
    for place, values in enumerate(groups.values(), start=1):
        jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
        axes.plot(values, place + jitter, ".", color=COLOURS[0], markersize=3, alpha=0.5)
    axes.boxplot(list(groups.values()), orientation="horizontal", showfliers=False, widths=0.6)
    axes.set_yticks(range(1, len(groups) + 1), list(groups))
    axes.set(xscale="log", ylim=(len(groups) + 0.6, 0.4))


def save(figure: Figure, path: Path | str) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
