"""Centre and scale a design, so that nothing later depends on the user's units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sph_stan.design.design import Design
from sph_stan.errors import InputError, listing
from sph_stan.numerics.factored import Coefficients, FactoredDraws
from sph_stan.problem.dependence import INDEPENDENT, Dependence
from sph_stan.problem.factors import NO_GROUPS, Groups

# Squares and sums of squares of numbers within this range stay finite.
LARGEST = 1e100
_TOO_LARGE = f"is too large to compute with (beyond {LARGEST:g})"
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Units:
    """The centres and spreads that link standardised values to the user's.

    A standardised value is (user's value - centre) / spread. Without an intercept, centres are 0.
    """

    x_centre: np.ndarray
    x_spread: np.ndarray
    y_centre: float
    y_spread: float
    sigma_spread: float  # the user's sigma for each standardised one; weights enter here
    intercept: bool

    @property
    def slope(self) -> np.ndarray:
        """The user's slope for each standardised one."""
        return self.y_spread / self.x_spread

    def coefficients(self, coef: Coefficients) -> Coefficients:
        """Convert standardised coefficients (draws, terms) to the user's units.

        Dense, sparse and factored draws each keep their form.
        """
        if isinstance(coef, FactoredDraws):
            linear = replace(self, y_centre=0.0)
            coef = coef @ Units.coefficients(linear, sparse.eye_array(coef.shape[1], format="csr"))
            return coef.plus(np.arange(int(self.intercept)), self.y_centre)
        slopes = coef[:, 1:] if self.intercept else coef
        if isinstance(coef, np.ndarray):
            slopes = slopes * self.slope
            if not self.intercept:
                return slopes
            return np.column_stack([self._intercept(coef[:, 0], slopes), slopes])
        slopes = sparse.csr_array(slopes @ sparse.diags_array(self.slope))
        if not self.intercept:
            return slopes
        first = self._intercept(coef[:, [0]].toarray()[:, 0], slopes)
        return sparse.csr_array(sparse.hstack([sparse.csr_array(first[:, None]), slopes]))

    def _intercept(self, centred: np.ndarray, slopes: np.ndarray | sparse.csr_array) -> np.ndarray:
        return self.y_centre + self.y_spread * centred - slopes @ self.x_centre


@dataclass(frozen=True)
class Problem:
    """A regression in standardised units."""

    z: np.ndarray  # (n, k), with the column of ones first if there is an intercept
    y: np.ndarray  # (n,), less the offset
    root_weight: np.ndarray  # (m,), for the modelled rows
    rows: np.ndarray  # (m,), the rows in the likelihood: all but a series' discounted shocks
    intercept: bool
    groups: Groups = NO_GROUPS  # `y` is net of what they explain
    dependence: Dependence = INDEPENDENT

    @property
    def ar(self) -> int:
        return self.dependence.order

    def within(self, groups: Groups) -> "Problem":
        """Return the problem with these groups, and with what they explain taken off `y`."""
        return replace(self, y=self.y - groups.explained, groups=groups)

    @property
    def x(self) -> np.ndarray:
        return self.z[:, int(self.intercept) :]

    def only(self, keep: np.ndarray) -> "Problem":
        """Keep the rows where `keep` holds. Under autoregression the others leave gaps."""
        if keep.all():
            return self
        whole = keep[self.rows]
        return replace(
            self,
            z=np.asfortranarray(self.z[keep]),
            y=self.y[keep],
            root_weight=self.root_weight[whole],
            rows=(np.cumsum(keep) - 1)[self.rows[whole]],
            groups=self.groups.only(keep),
            dependence=self.dependence.only(keep),
        )

    def without_errors(self, out: np.ndarray) -> "Problem":
        """Drop the rows `out` from the likelihood. In a series they remain the past of others."""
        gone = self.dependence.forgettable(out)
        problem = self.only(~gone)
        kept = ~out[~gone][problem.rows]
        return replace(problem, root_weight=problem.root_weight[kept], rows=problem.rows[kept])

    def without_repeats(self) -> "Problem":
        """Drop the innovations of a run of equal values, on which a robust scale would collapse."""
        return self.without_errors(np.broadcast_to(self.dependence.repeats, self.y.shape))


def robust_spread(values: np.ndarray) -> float:
    """Return a median absolute deviation that survives ties and well over 50% gross outliers."""
    deviation = np.abs(values - np.median(values))
    deviation = deviation[deviation > 0]
    if deviation.size == 0:
        return 0.0
    near = deviation[deviation <= 1e3 * np.quantile(deviation, 0.25, method="lower")]
    return MAD_TO_SD * float(np.median(near))


def column_spreads(x: np.ndarray, *, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's robust spread, and whether it is constant."""
    median = np.median(x, axis=0)
    deviation = x - median
    sd = deviation.std(axis=0)
    mad = MAD_TO_SD * np.median(np.abs(deviation, out=deviation), axis=0, overwrite_input=True)
    constant = sd <= 1e-14 * np.abs(median)
    # A dummy has no median deviation, and a spiky column's would blow up its other values.
    spread = np.where(mad > 0, np.maximum(mad, sd / 10), sd)
    spread = np.where(constant, np.abs(median), spread if centred else np.hypot(spread, median))
    return np.where(spread > 0, spread, 1.0), constant


def refuse_rows(design: Design, bad: np.ndarray, what: str, way_out: str = "") -> None:
    """Refuse the data if any row is marked in `bad`, naming those rows after `what`."""
    if bad.any():
        raise InputError(
            f"{what} in row {listing(design.index[bad].tolist())}. "
            f"Correct such values or mark them as missing" + way_out + "."
        )


def refuse_huge_values(design: Design) -> None:
    refuse_rows(design, np.abs(design.net_response) > LARGEST, f"{design.response!r} {_TOO_LARGE}")
    for j in np.flatnonzero(np.maximum(design.x.max(axis=0), -design.x.min(axis=0)) > LARGEST):
        refuse_rows(design, np.abs(design.x[:, j]) > LARGEST, f"{design.columns[j]!r} {_TOO_LARGE}")


def standardise(
    design: Design, dependence: Dependence = INDEPENDENT, near: np.ndarray | None = None
) -> tuple[Problem, Units]:
    """Return the design as a problem in standardised units, and those units.

    With `near`, only those rows set the predictors' units, which a wrong cell would distort.
    """
    n, p = design.x.shape
    y = design.net_response
    refuse_huge_values(design)

    bulk = design.x if near is None or near.all() else design.x[near]
    x_spread, constant = column_spreads(bulk, centred=design.intercept)
    if bulk is not design.x and constant.any():
        x_spread[constant], constant[constant] = column_spreads(
            design.x[:, constant], centred=design.intercept
        )
    y_spread = robust_spread(y) or float(np.abs(y).max()) or 1.0
    ranges = np.append(np.ptp(design.x, axis=0), y_spread)
    tiny = (ranges > 0) & (ranges < 1 / LARGEST)
    if tiny.any():
        name = (*design.columns, design.response)[int(tiny.argmax())]
        raise InputError(f"{name!r} varies by less than {1 / LARGEST:g}. Use larger units for it.")
    x_centre = bulk.mean(axis=0) if design.intercept else np.zeros(p)
    y_centre = float(np.median(y)) if design.intercept else 0.0
    y = (y - y_centre) / y_spread
    refuse_rows(design, np.abs(y) > LARGEST, f"{design.response!r}, for its spread, {_TOO_LARGE}")

    z = np.ones((n, p + design.intercept), order="F")
    x = z[:, int(design.intercept) :]
    np.subtract(design.x, x_centre, out=x)
    x /= x_spread
    if design.intercept:
        x[:, constant] = 0.0

    weights = np.ones(n) if design.weights is None else design.weights
    typical = float(np.median(weights))
    root = np.sqrt(weights / typical)
    problem = Problem(z, y, root, np.arange(n), design.intercept, dependence=dependence)
    sigma_spread = y_spread * typical**0.5
    return problem, Units(x_centre, x_spread, y_centre, y_spread, sigma_spread, design.intercept)
