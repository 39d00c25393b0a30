"""The paper's table of Matthews correlations, its hardest cell with defaults, and pure noise."""

from pathlib import Path

import numpy as np
import pandas as pd

from studies import fits, grids, reporting, simulate
from studies.runner import Cell, Row, Study

# The paper's figures in the order of SPARSE_SIZES: L1, L2, SPH for heavy, moderate and thin tails.
_PAPER = [
    (1.00, 0.08, 1.00, 1.00, 0.88, 1.00, 1.00, 1.00, 1.00),
    (0.86, 0.03, 0.88, 1.00, 0.81, 1.00, 1.00, 1.00, 1.00),
    (0.51, 0.02, 0.52, 0.98, 0.72, 0.99, 1.00, 0.98, 1.00),
    (0.98, 0.16, 0.99, 1.00, 0.90, 1.00, 1.00, 1.00, 1.00),
    (0.96, 0.11, 0.94, 1.00, 0.87, 1.00, 1.00, 1.00, 1.00),
    (0.76, 0.05, 0.71, 1.00, 0.82, 1.00, 1.00, 1.00, 1.00),
    (1.00, 0.16, 1.00, 0.99, 0.94, 1.00, 1.00, 1.00, 1.00),
    (0.99, 0.12, 1.00, 1.00, 0.92, 1.00, 1.00, 1.00, 1.00),
    (0.97, 0.10, 0.98, 1.00, 0.89, 1.00, 1.00, 1.00, 1.00),
    (0.92, 0.21, 0.91, 0.99, 0.90, 0.99, 0.99, 1.00, 0.99),
    (0.89, 0.25, 0.88, 0.99, 0.88, 0.99, 1.00, 1.00, 1.00),
    (0.75, 0.18, 0.75, 0.99, 0.81, 0.99, 1.00, 1.00, 1.00),
    (0.92, 0.34, 0.92, 0.99, 0.94, 0.99, 0.99, 1.00, 0.99),
    (0.93, 0.25, 0.93, 0.99, 0.92, 0.99, 1.00, 1.00, 1.00),
    (0.93, 0.24, 0.93, 1.00, 0.93, 0.99, 1.00, 1.00, 1.00),
]
_COLUMNS = [(tail, loss) for tail in grids.SPARSE_ERRORS for loss in fits.LOSSES]
_HARDEST = ("none", 75, 250)


def plan(mode: str) -> list[tuple[Cell, int]]:
    sizes, errors = grids.SPARSE_SIZES, grids.SPARSE_ERRORS
    if mode == "quick":
        sizes, errors = sizes[:1], {"heavy": ("t2",)}
    hard = grids.cells([_HARDEST], errors | {"moderate": ("t4",)})
    noise = grids.cells([("none", 100, 20), _HARDEST], {"thin": ("normal",), "heavy": ("t2",)})
    parts = {"table": grids.cells(sizes, errors), "hardest": hard, "noise": noise}

    def count(part: str, cell: Cell) -> int:
        if mode != "standard":
            return 1 if mode == "quick" else grids.FULL_REPLICATES
        # Under lighter tails nearly every replicate scores 1, so a few tell the median.
        return (15, 5)[cell["tail"] != "heavy"] if part == "table" else 30

    return [(c | {"part": part}, count(part, c)) for part, cells in parts.items() for c in cells]


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    beta = simulate.coefficients(rng, cell["p"], sparse=True) * (cell["part"] != "noise")
    sample = simulate.regression(rng, cell["n"], beta, cell["errors"], cell["correlation"])
    paper = {name: fits.paper_options(loss, sparse=True) for name, loss in fits.LOSSES.items()}
    default = {"defaults": {"prior": "spike_slab"}}
    methods = {
        "table": paper,
        "hardest": {"paper's set-up": paper["SPH"], **default},
        "noise": default,
    }[cell["part"]]
    length = (fits.LENGTHS if cell["part"] == "table" else fits.FIRST_RUN)[mode]
    rows = []
    for name, options in methods.items():
        fit = fits.fit_plain(sample, rng, **options, **length)
        chosen = fit.inclusion.to_numpy() > 0.5
        mcc = simulate.matthews(chosen, beta != 0) if beta.any() else np.nan
        warned = "Warning" in repr(fit) if cell["part"] == "hardest" else None
        rows.append({"method": name, "mcc": mcc, "selected": chosen.sum(), "warned": warned})
    return rows


def _score(rows: pd.DataFrame) -> tuple[float, float]:
    return reporting.mean_of_medians([own.to_numpy() for _, own in rows.groupby("errors")["mcc"]])


def _beside_the_paper(results: pd.DataFrame, folder: Path) -> pd.DataFrame:
    figure, axes = reporting.panels(1, 3, share=True)
    table: dict[str, dict[tuple[str, int, int], str]] = {}
    for key, rows in results.groupby(["correlation", "n", "p", "tail", "method"], sort=False):
        size, (tail, loss) = key[:3], key[3:]
        paper = _PAPER[grids.SPARSE_SIZES.index(size)][_COLUMNS.index((tail, loss))]
        ours, error = _score(rows)
        table.setdefault(f"{tail} {loss}", {})[size] = f"{ours:.2f} ({error:.2f}) / {paper:.2f}"
        panel = axes[0, list(grids.SPARSE_ERRORS).index(tail)]
        colour = reporting.COLOURS[list(fits.LOSSES).index(loss)]
        panel.errorbar(paper, ours, error, fmt="o", color=colour, markersize=4, label=loss)
    for panel, tail in zip(axes[0], grids.SPARSE_ERRORS, strict=True):
        panel.plot([0, 1], [0, 1], color="black", linewidth=0.8)
        panel.set(title=f"{tail} tails", xlabel="the paper's MCC")
    axes[0, 0].set_ylabel("our MCC")
    reporting.save(figure, folder / "selection.png")
    return pd.DataFrame(table).rename_axis(["correlation", "n", "p"])


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    parts = dict(list(results.groupby("part")))
    hard = parts["hardest"]
    scores = hard.groupby(["method", "errors"], sort=False)["mcc"]
    both = scores.agg(lambda mcc: f"{mcc.median():.2f} / {mcc.mean():.2f} ({mcc.sem():.2f})")
    hardest = reporting.wide(both, "errors")
    heavy = hard[hard["tail"] == "heavy"].groupby("method")
    hardest["heavy tails"] = pd.Series({m: "{:.2f} ({:.2f})".format(*_score(r)) for m, r in heavy})
    failures = hard[hard["mcc"] < 0.8].groupby("method")["warned"]
    hardest["MCC < 0.8 that warned"] = failures.agg(reporting.tally)
    empty = parts["noise"].groupby(["n", "p", "errors"])["selected"]
    return {
        "MCC: ours (standard error) / the paper's": _beside_the_paper(parts["table"], folder),
        "The hardest cell: median / mean MCC (standard error)": hardest,
        "Pure noise": empty.agg(lambda s: reporting.tally(s == 0)).to_frame("none selected"),
    }


STUDY = Study(plan, replicate, report)
