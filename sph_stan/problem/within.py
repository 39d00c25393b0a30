"""A regression within the levels of absorbed factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sph_stan.design.absorbed import Effects
from sph_stan.design.design import Design
from sph_stan.numerics.convex import fit_pseudo_huber, solve, weighted_gram
from sph_stan.numerics.projection import Indicators, Projection
from sph_stan.problem.standardise import robust_spread

_LEAST_WITHIN = 1e-11  # of a column's sum of squares. With less left, the effects absorb it
_ROUGH = 1e-6  # the tolerance of a projection that is only one step of a fit


class Within:
    """The regression of y on x and the levels' dummies, in some `rows` of a design.

    Its columns are centred and scaled. Any `filter` takes their errors to innovations, and under
    one the `first` factor, if any, must be constant within each series.
    """

    def __init__(
        self,
        design: Design,
        rows: np.ndarray,
        filter: sparse.csr_array | None = None,
        first: int | None = 0,
    ) -> None:
        assert design.absorbed
        self.absorbed, self.design = design.absorbed, design
        whole, dummies = np.column_stack([design.x, design.net_response]), self.absorbed.as_sparse()
        some = whole[rows[:: rows.size // 5000 + 1]]
        self.centre = np.median(some, axis=0)
        self.spread = np.array([robust_spread(column) or 1.0 for column in some.T])
        values = (whole - self.centre) / self.spread
        if filter is not None:
            values, dummies = filter[rows] @ values, filter[rows] @ dummies
        elif rows.size < len(values):
            values, dummies = values[rows], dummies[rows]
        weights = np.ones(rows.size) if design.weights is None else design.weights[rows]
        self.values, self.precision = values, weights / np.median(weights)
        self.power = design.sampling_weights[rows]
        self.indicators = Indicators(
            dummies, slice(0) if first is None else self.absorbed.places[first]
        )
        self.found: np.ndarray | None = None  # (level, column and response), from the last fit

    def project(
        self, weight: np.ndarray, tolerance: float = 1e-10
    ) -> tuple[Projection, np.ndarray]:
        """Take off the columns and the response what the levels explain under these weights."""
        projection = Projection(self.indicators, weight)
        self.found, left = projection.fit(self.values, self.found, tolerance)
        return projection, left

    def least_squares(
        self, weight: np.ndarray, tolerance: float = 1e-10
    ) -> tuple[Projection, np.ndarray, np.ndarray, np.ndarray]:
        """Return the projection, the columns that it leaves, the slopes and the residuals."""
        projection, left = self.project(weight, tolerance)
        gram = weighted_gram(left, weight)
        coef = solve(gram[:-1, :-1] + 1e-20 * np.eye(len(gram) - 1), gram[:-1, -1])
        return projection, left[:, :-1], coef, left[:, -1] - left[:, :-1] @ coef

    def absorbed_columns(self) -> list[str]:
        """Name the columns that the effects, with the columns before them, leave nothing of."""
        weight = self.precision * self.power
        left = self.project(weight)[1][:, :-1] * np.sqrt(weight)[:, None]
        whole = weight @ (self.values[:, :-1] - self.values[:, :-1].mean(axis=0)) ** 2
        r, found = np.asarray(np.linalg.qr(left, mode="r")), []
        for j, name in enumerate(self.design.columns):
            if (square := r[:, j] @ r[:, j]) <= _LEAST_WITHIN * whole[j] or not whole[j]:
                found.append(name)
            else:
                r = r - np.outer(r[:, j], r[:, j] @ r / square)
        return found

    def pseudo_huber(self, corner: float, tilt: float) -> tuple[np.ndarray, np.ndarray]:
        """Minimise that loss of the weighted errors, and return the slopes and the effects."""
        k, root = self.values.shape[1] - 1, np.sqrt(self.precision)
        x, dummies = self.values[:, :-1], self.indicators.columns
        both = LinearOperator(
            (root.size, k + dummies.shape[1]),
            lambda coef: root * (x @ coef[:k] + dummies @ coef[k:]),
            lambda r: np.append((root * r) @ x, self.indicators.transposed @ (root * r)),
        )

        def newton(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            projection = Projection(self.indicators, weight := curvature * self.precision)
            sums = np.column_stack([projection.sums @ x, gradient[k:]])
            found = projection.solve(sums, means * (np.arange(k + 1) < k), _ROUGH)
            means[:] = found
            gram = weighted_gram(x - dummies @ found[:, :k], weight) + 1e-20 * np.eye(k)
            step = solve(gram, gradient[:k] - gradient[k:] @ found[:, :k])
            return np.append(step, found[:, k] - found[:, :k] @ step)

        coef = self.least_squares(self.precision * self.power, _ROUGH)[2]
        assert self.found is not None
        means, y = self.found.copy(), root * self.values[:, -1]
        start = np.append(coef, means[:, k] - means[:, :k] @ coef)
        found = fit_pseudo_huber(both, y, corner, 0 * start, start, 0.01, tilt, self.power, newton)
        return found[:k], found[k:]

    def effects(self, coef: np.ndarray, own: np.ndarray, sd: float) -> Effects:
        """Return the effects in the user's units, given those that go with the slopes `coef`.

        What the levels explain of each column is that of the last projection. `sd` is the errors'.
        """
        assert self.found is not None
        means = self.found[:, :-1]
        both = np.column_stack([means, own + means @ coef]) * self.spread
        both[self.absorbed.places[0]] += self.centre
        ones = self.indicators.columns.sum(axis=1) / len(self.absorbed.sizes)  # but for a filter
        sds = (self._unit_sds(each) for each in (self.indicators.squares, ones[None] ** 2))
        return Effects(both[:, -1], both[:, :-1], *(sd * self.spread[-1] * each for each in sds))

    def _unit_sds(self, squares: sparse.csr_array | np.ndarray) -> np.ndarray:
        """Return the sd of each column's coefficient. One with no rows gets the lightest row's."""
        weight = self.precision * self.power
        total, noise = squares @ weight, squares @ (weight * self.power)
        vague = np.full(total.size, self.precision.min() ** -0.5)
        return np.divide(np.sqrt(noise), total, out=vague, where=total > 0)
