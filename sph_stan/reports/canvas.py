"""What the pictures share: the figure, its colours, points, and labels that do not overlap."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

BLUE, RED, GREY = "#1f5fa8", "#c8442f", "#8a8a8a"
# None is red, which marks the discounted rows.
CURVE_COLOURS = [BLUE, "#e69f00", "#009e73", "#8a5fb0", "#56b4e9", "#555555", "#b0a500", "#cc79a7"]
_LONGEST_NAME = 40
_DIRECTIONS = np.array([(1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1)])
_GAPS = range(4, 149, 12)  # points between a row and its label


class Picture(Figure):
    """A figure that shows itself in a notebook even though pyplot was never set up."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def short_label(name: object, longest: int = _LONGEST_NAME) -> str:
    """Return a name as a label for matplotlib, with the middle of a long one cut out."""
    text = str(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}...{text[3 - longest // 2 :]}"
    return text.replace("$", r"\$")  # two dollar signs would start mathematical text


def points(
    axes: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray, plain: np.ndarray | str = BLUE
) -> None:
    """Draw a scatter plot, with the marked points red and last so that they show among many."""
    order = np.argsort(marked, kind="stable")
    size = np.where(marked, 8, 3)[order] if x.size >= 2000 else 14
    colours = np.where(marked, RED, plain)[order]
    axes.scatter(x[order], y[order], size, colours, alpha=0.7, linewidths=0, rasterized=True)


def label_points(axes: Axes, xy: np.ndarray, chosen: np.ndarray, names: Sequence[str]) -> None:
    """Give each chosen point the nearest place that is in the axes, and clear of other labels."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()  # settles the layout
    to_points = 72 / figure.dpi
    frame = Bbox(axes.bbox.get_points() * to_points)
    places = axes.transData.transform(xy) * to_points
    obstacles = places[np.union1d(chosen, np.arange(0, len(xy), len(xy) // 5000 + 1))]
    taken: list[Bbox] = []
    for row, name in zip(chosen, names, strict=True):
        note = axes.annotate(short_label(name, 24), xy[row], fontsize=8)
        half = np.array(note.get_window_extent().size) * to_points / 2 + 1
        note.remove()
        options = []
        for gap in _GAPS:
            for direction in _DIRECTIONS:
                shift = direction * (half + gap / np.hypot(*direction))
                box = Bbox([places[row] + shift - half, places[row] + shift + half])
                if frame.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                    hidden = box.padded(2).count_contains(obstacles)
                    options.append((gap + 30 * min(hidden, 3), gap, shift, box))
        if not options:
            continue
        _, gap, shift, box = min(options, key=lambda option: option[0])
        taken.append(box)
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0}
        axes.annotate(
            short_label(name, 24),
            xy[row],
            shift,
            textcoords="offset points",
            fontsize=8,
            ha="center",
            va="center",
            arrowprops=leader if gap > _GAPS[0] else None,
        ).set_in_layout(False)
