"""python -m studies.front_picture FILE draws the README's picture."""

import sys

import numpy as np

import sph_stan as sph
from studies import reporting


def draw(path: str) -> None:
    rng = np.random.default_rng(0)
    x, grid = np.linspace(0, 10, 80), {"x": np.linspace(0, 10, 50)}
    clean = 2 + x + rng.standard_normal(x.size)
    spoiled = clean - 25 * np.isin(np.arange(x.size), [50, 56, 63, 69, 72, 77])
    figure, axes = reporting.panels(1, 2, share=True)
    for panel, title, y in zip(axes[0], ("Clean", "Six bad rows"), (clean, spoiled), strict=True):
        panel.plot(x, y, ".", color="#555555", markersize=4)
        for loss, label, colour in (("l2", "least squares", 1), ("sph", "SPH", 0)):
            fit = sph.fit("y ~ x", {"x": x, "y": y}, loss=loss, seed=1)
            line, style = fit.predict(grid), {"color": reporting.COLOURS[colour]}
            panel.plot(grid["x"], line["mean"], label=f"{label}, with 95% band", **style)
            panel.fill_between(grid["x"], line["lower"], line["upper"], alpha=0.2, lw=0, **style)
        panel.set(title=f"{title}: alpha is learned as {np.median(fit.draws('alpha')):.2f}")
    figure.set_size_inches(9, 3.6)
    reporting.save(figure, path)


if __name__ == "__main__":
    draw(sys.argv[1])
