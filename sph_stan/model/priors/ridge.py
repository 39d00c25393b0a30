"""The normal prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError
from sph_stan.model.mode import column_information, posterior_mode
from sph_stan.model.priors.base import Built, Defaults, Prior, Setting
from sph_stan.model.priors.per_term import PerTerm, checked_values, covers_intercept, per_column
from sph_stan.model.priors.recoding import with_orthonormal
from sph_stan.model.priors.smooths import bend_sds, reduce_all_but_bends, smoothness_of
from sph_stan.model.spec import CoefficientPrior, Model, Smoothness
from sph_stan.numerics.basis import column_rms
from sph_stan.problem.standardise import Units
from sph_stan.support import arguments


@dataclass(frozen=True)
class NormalPrior(CoefficientPrior):
    """Independent N(0, sd^2) coefficients.

    With `learned_scale`, the slopes' sds are multiplied by tau ~ half-normal(learned_scale).
    """

    name = "ridge"
    sd: np.ndarray
    learned_scale: float | None = None
    smoothness: Smoothness | None = None  # the sds of its blocks take the place of those in `sd`


@dataclass(frozen=True)
class Ridge(Prior):
    """A normal prior on the coefficients.

    `mean` and `sd` are a number, a sequence with one value a term, or a mapping by term.
    `sd=None` is vague, and `sd="learn"` learns one sd for the standardised slopes.
    `precision` is a full inverse covariance matrix, in the order of the terms, in place of `sd`.
    The intercept stays vague unless a sequence, mapping or matrix includes it.
    """

    name = "ridge"
    mean: PerTerm = 0
    sd: PerTerm | str | None = None
    precision: Any = None

    def __post_init__(self) -> None:
        if self.sd is not None and self.precision is not None:
            raise InputError("Ridge takes sd or precision, not both.")
        if self.mean is None:
            raise InputError("Ridge mean must be a number, or one for each term; got None.")
        object.__setattr__(self, "mean", checked_values("Ridge mean", self.mean, positive=False))
        if isinstance(self.sd, str):
            arguments.choice("Ridge sd, when it is text,", self.sd, ["learn"])
        else:
            object.__setattr__(self, "sd", checked_values("Ridge sd", self.sd, positive=True))
        if self.precision is not None:
            object.__setattr__(self, "precision", _precision_matrix(self.precision))

    @property
    def vague(self) -> bool:
        return self.sd is None and self.precision is None

    def title(self, sampler: str) -> str:
        return "learned ridge" if self.sd == "learn" else "vague ridge" if self.vague else "ridge"

    def defaults(self, sampler: str) -> Defaults:
        if sampler == "gibbs":
            return Defaults(200, 2000)
        # Whitened coefficients leave NUTS little but its step size to learn.
        return Defaults(300, 1000, 0.9 if self.sd == "learn" else 0.8)

    def stated(self, design: Design) -> dict[str, tuple[float, float]]:
        if self.vague or self.sd == "learn":
            return {}
        wider, own = self.adapt(design)
        mean, sd = own._means_and_sds(wider)
        if own.precision is not None:
            precision = np.array(own.precision)
            covariance = np.linalg.pinv(precision, hermitian=True)
            # A term has a law of its own only if no direction that is left free moves it.
            is_bound = np.isclose(np.diag(covariance @ precision), 1.0)
            sd = np.where(is_bound, np.sqrt(np.abs(np.diag(covariance))), np.nan)
        names = design.terms[len(design.terms) - sd.size :]
        return {names[j]: (mean[j], sd[j]) for j in np.flatnonzero(np.isfinite(sd))}

    def idle_means(self, design: Design) -> list[str]:
        if self.sd == "learn" or self.precision is not None or self.mean == 0:
            return []
        wider, own = self.adapt(design)
        mean, sd = own._means_and_sds(wider)
        return np.compress((mean != 0) & np.isnan(sd), wider.columns).tolist()

    def _means_and_sds(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's prior mean, and its sd, which is NaN if vague."""
        mean = np.nan_to_num(per_column(design, self.mean, "Ridge mean"))
        return mean, per_column(design, self.sd, "Ridge sd")

    def penalising(self, sds: dict[str, float]) -> Prior:
        if self.vague or isinstance(self.sd, dict):
            return replace(self, sd=sds | dict(self.sd or {}))  # type: ignore[arg-type]
        return super().penalising(sds)

    def split(self, design: Design) -> tuple["Ridge", list[float]] | None:
        given = {"mean": self.mean, "sd": self.sd}
        on_intercept = any(covers_intercept(design, value) for value in given.values())
        if self.precision is not None or self.sd == "learn" or on_intercept:
            return None
        mean, sd = (per_column(design, value, f"Ridge {name}") for name, value in given.items())
        own = [np.unique(sd[places]) for places, _ in design.x.factors()]
        off_centre = any(np.nan_to_num(mean[places]).any() for places, _ in design.x.factors())
        if off_centre or any(values.size > 1 for values in own):
            return None

        def by_name(values: np.ndarray) -> dict[str, float]:
            places = design.x.plain_places
            return {design.columns[j]: values[j] for j in places if not np.isnan(values[j])}

        plain = Ridge(by_name(mean), None if self.vague else by_name(sd))
        return plain, [float(values[0]) for values in own]

    def adapt(self, design: Design) -> tuple[Design, "Ridge"]:
        """Make the intercept a column like any other, if the prior has values for it."""
        spread = self.sd if self.precision is None else self.precision
        if not any(covers_intercept(design, value) for value in (self.mean, spread)):
            return design, self
        if not covers_intercept(design, spread):
            raise InputError(
                "Ridge mean includes the intercept, but its sd or precision does not. "
                "Give the intercept both, or neither."
            )
        mean: Any = self.mean
        if isinstance(mean, tuple) and not covers_intercept(design, mean):
            mean = (0.0, *per_column(design, mean, "Ridge mean"))
        x = np.column_stack([np.ones(design.y.size), design.x])
        design = replace(design, x=x, columns=(INTERCEPT, *design.columns), intercept=False)
        return design, replace(self, mean=mean)

    def build(self, setting: Setting, *, precise: bool) -> Built:
        design = setting.design
        units = setting.units
        first_fit = setting.first_fit
        noise = setting.noise
        mean, root = (values / units.slope for values in self._means_and_sds(design))
        if self.precision is not None:
            root = _precision_root(design, np.array(self.precision), units, setting.vague_sd)
        else:
            if setting.weak and self.sd != "learn":
                setting = with_orthonormal(setting, np.isnan(root) & (mean == 0) & ~design.bends)
                units, first_fit = setting.units, setting.first_fit
            root[np.isnan(root)] = setting.vague_sd
        if self.sd == "learn":
            # A robust spread is tiny for a mostly constant column, whose prior would then be huge.
            size = column_rms(setting.problem.x)
            root = 1 / np.where(size > 0, size, 1.0)
        problem, reduction = reduce_all_but_bends(setting, mean, root)
        slopes = np.arange(problem.z.shape[1]) >= problem.intercept
        sd = np.where(slopes, 1.0, setting.intercept_sd)
        plain = sd.size - design.bends.sum()
        sd[plain:] = bend_sds(setting)
        learned = setting.slope_size if self.sd == "learn" else None
        first = reduction.reduce(first_fit.coef)
        start = posterior_mode(
            problem, noise, sd, learned, first, first_fit.partial, precise=precise
        )
        share, information = 1.0, column_information(problem, start)
        if reduction.axes.shape[1] == reduction.axes.shape[0]:
            variance = (sd * np.where(slopes, start.tau, 1.0)) ** 2
            share = float(np.max(1 / (1 + variance * information)[:plain], initial=0.0))
        prior = NormalPrior(sd, learned, smoothness_of(setting, information))
        return Built(Model(problem, noise, prior, start), units, reduction, share)


def _precision_matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    """Check a precision matrix, and return it as tuples, which can be saved."""
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Ridge precision must be a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(
            f"Ridge precision must be a square matrix of finite numbers; got shape {matrix.shape}."
        )
    # Judged on the correlation scale, since terms may have very different units.
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    scaled = matrix / np.outer(size, size)
    if not np.allclose(scaled, scaled.T, atol=1e-8):
        raise InputError("Ridge precision must be symmetric.")
    if np.linalg.eigvalsh(scaled).min(initial=0.0) < -1e-8:
        raise InputError("Ridge precision must be positive semi-definite.")
    return tuple(map(tuple, matrix.tolist()))


def _precision_root(
    design: Design, precision: np.ndarray, units: Units, vague_sd: float
) -> np.ndarray:
    """Return R with R R' the prior covariance. Directions that the matrix leaves free are vague."""
    per_column(design, (0.0,) * len(precision), "Each row of the Ridge precision")
    precision = precision * np.outer(units.slope, units.slope)
    size = np.sqrt(np.diag(precision))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(precision / np.outer(size, size))
    directions = vectors / size[:, None]
    free = values < 1e-13
    sd = np.where(free, vague_sd / np.linalg.norm(directions, axis=0), 0.0)
    sd[~free] = values[~free] ** -0.5
    return directions * sd
