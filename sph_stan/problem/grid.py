"""Find the grid that a response lies on: ratings, whole numbers, prices."""

from dataclasses import dataclass

import numpy as np

from sph_stan import limits

_SLACK = 1e-4  # of a step, which allows for single precision and for printed decimals
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Grid:
    """The evenly spaced points that a response lies on, and each row's place among them."""

    step: float
    places: np.ndarray  # (n,) each value in steps from the commonest one

    @property
    def finest_heeded(self) -> float:
        """The step, in scales, at which sticking to it could move an estimate a standard error."""
        return float(np.clip(2 / np.sqrt(self.places.size), *limits.COARSE_STEP))

    def is_coarse(self, sigma: float) -> bool:
        """Return whether the step is large enough to matter beside errors of this scale."""
        return self.step > sigma * self.finest_heeded

    def on_short_scale(self) -> np.ndarray:
        """Mark the rows within a short run of points, if the values fill one as ratings do."""
        nearest = np.round(self.places)
        points = np.unique(nearest[np.abs(self.places - nearest) < _SLACK])
        runs = np.split(points, np.flatnonzero(np.diff(points) > limits.MOST_SKIPPED) + 1)
        run = next((run for run in runs if run.size and run[0] <= 0 <= run[-1]), np.zeros(1))
        inside = (self.places > run[0] - 0.5) & (self.places < run[-1] + 0.5)
        # Many zeros are no scale by themselves, so it must hold most of the other rows.
        others = inside[nearest != 0]
        # The largest of many low counts grows with the rows, so it must not decide.
        near = np.mean(np.abs(nearest[inside]) < limits.LONGEST_SCALE) if 0 in run[[0, -1]] else 0
        is_short = run[-1] - run[0] < limits.LONGEST_SCALE or near > limits.LOW_COUNTS
        return inside & is_short & (2 * others.sum() > others.size)

    def trusted(self, residuals: np.ndarray, sigma: float) -> np.ndarray:
        """Mark the rows of a short scale that lie near enough to the line not to be outliers.

        A low rating among high ones is an opinion, and not an error. The arguments are in steps.
        """
        steps, scales = limits.ON_SCALE
        return self.on_short_scale() & (np.abs(residuals) < max(steps, scales * sigma))


def even_ranks(rows: int) -> np.ndarray:
    """Return values that are evenly spread between 0 and 1, in a fixed random order."""
    return (np.random.default_rng(0).permutation(rows) + 0.5) / max(rows, 1)


def jitter(y: np.ndarray) -> np.ndarray:
    """Return offsets, in steps, that spread the rows evenly over their cells.

    They are the same whatever the response's units.
    """
    moved = np.flatnonzero(y != y[0])
    direction = np.sign(y[moved[0]] - y[0]) if moved.size else 1.0
    return direction * (even_ranks(y.size) - 0.5)


def _commonest(y: np.ndarray, values: np.ndarray, counts: np.ndarray) -> float:
    """Return the commonest value within the bulk of the data.

    A code for missing, such as 1e20, must not be the origin: seen from it, the bulk is one point.
    """
    centre = np.median(y)
    near = np.abs(values - centre) <= limits.GRID_BULK * np.median(np.abs(y - centre))
    return float(values[np.argmax(counts * near)])


def grid_with_step(y: np.ndarray, step: float) -> Grid:
    """Return the grid of a known step that passes through the commonest value."""
    return Grid(step, (y - _commonest(y, *np.unique(y, return_counts=True))) / step)


def find_grid(y: np.ndarray) -> Grid | None:
    """Return the coarsest grid that holds nearly every row off the commonest value, or None."""
    some = y[:: y.size // _MOST_ROWS + 1]
    values, counts = np.unique(some, return_counts=True)
    if values.size < 2 or counts.max() < 2:
        return None
    origin = _commonest(some, values, counts)
    others = values != origin
    # Strays are seldom repeated, so the commonest values lie whole steps apart.
    common = np.sort(values[np.argsort(-counts, kind="stable")[:12]])
    gaps = np.concatenate([np.diff(common), np.sort(np.diff(values))[:: values.size // 12 + 1]])
    for step in np.unique(gaps)[::-1]:
        with np.errstate(over="ignore", invalid="ignore"):
            places = (values - origin) / step
            # An error in the step itself grows with the distance.
            slack = np.minimum(_SLACK * np.maximum(np.abs(places), 1), 0.02)
            on = (np.abs(places - np.round(places)) < slack) & (np.round(places) != 0)
        held = counts[on].sum()
        strays = counts[others].sum() - held
        resolved = step > 1e3 * np.spacing(abs(origin))
        if (
            resolved
            and held >= 2
            and strays <= max((1 - limits.ON_GRID) * (held + strays), held > 3)
        ):
            return Grid(float(step), (y - origin) / step)
    return None


def grid_step(y: np.ndarray) -> float:
    """Return the step of the response's grid, or 0 if it has none."""
    grid = find_grid(y)
    return grid.step if grid else 0.0
