"""python -m studies.front_picture FILE draws the README's picture."""

import sys
from typing import Any

import numpy as np

import sph_stan as sph
from studies import reporting


def draw(path: str) -> None:
    rng = np.random.default_rng(0)
    x = np.linspace(0, 10, 80)
    clean = 2 + x + rng.standard_normal(x.size)
    spoiled = clean - 25 * np.isin(np.arange(x.size), [50, 56, 63, 69, 72, 77])
    typo = np.where(np.isin(np.arange(x.size), [33, 38, 44, 49]), 10 * x, x)
    cases = {
        "Clean": (x, clean),
        "Six gross outliers": (x, spoiled),
        "Four wrong predictors": (typo, clean),
    }
    models: dict[str, dict[str, Any]] = {
        "sph_stan": {},
        "least squares": {"loss": "l2"},
        "median regression": {"loss": "l1"},
    }
    figure, axes = reporting.panels(1, 3, share=True)
    for panel, (title, (seen, y)) in zip(axes[0], cases.items(), strict=True):
        panel.plot(seen, y, ".", color="#555555", markersize=4)
        grid = np.linspace(0, seen.max(), 50)
        for colour, (label, options) in zip(reporting.COLOURS, models.items(), strict=False):
            intercept, slope = sph.fit("y ~ x", {"x": seen, "y": y}, seed=1, **options).coef
            style: Any = {"ls": "--", "lw": 1.2, "zorder": 3} if options else {"lw": 2.5}
            panel.plot(grid, intercept + slope * grid, color=colour, label=label, **style)
        panel.set(title=title, ylim=(-19, 18))
    figure.set_size_inches(10, 3.6)
    reporting.save(figure, path)


if __name__ == "__main__":
    draw(sys.argv[1])
