"""The priors that users pass. Every number is in the user's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sph_stan.errors import InputError
from sph_stan.model import checks

PerTerm = float | Sequence[float] | Mapping[str, float] | np.ndarray


def _per_term(name: str, value: Any, *, positive: bool) -> Any:
    """A float, a tuple of floats or a dict by term: plain data, which can be saved."""

    def number(item: Any) -> float:
        if positive:
            return checks.positive(name, item)
        if checks.is_number(item) and np.isfinite(item):
            return float(item)
        raise InputError(f"{name} must hold finite numbers; got {item!r}.")

    if value is None:
        return None
    if hasattr(value, "items"):
        if all(isinstance(term, str) for term, _ in value.items()):
            return {term: number(item) for term, item in value.items()}
        value = [item for _, item in value.items()]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(number(item) for item in value)
    return number(value)


def _precision_matrix(value: Any) -> tuple[tuple[float, ...], ...]:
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


@dataclass(frozen=True)
class Ridge:
    """A normal prior on the coefficients.

    `mean` and `sd` are a number, a sequence with one value a term, or a mapping by term.
    `sd=None` is vague, and `sd="learn"` learns one sd for the standardised slopes.
    `precision` is a full inverse covariance matrix, in the order of the terms, in place of `sd`.
    The intercept stays vague unless a sequence, mapping or matrix includes it.
    """

    mean: PerTerm = 0
    sd: PerTerm | str | None = None
    precision: Any = None

    def __post_init__(self) -> None:
        if self.sd is not None and self.precision is not None:
            raise InputError("Ridge takes sd or precision, not both.")
        if self.mean is None:
            raise InputError("Ridge mean must be a number, or one for each term; got None.")
        object.__setattr__(self, "mean", _per_term("Ridge mean", self.mean, positive=False))
        if isinstance(self.sd, str):
            checks.choice("Ridge sd, when it is text,", self.sd, ["learn"])
        else:
            object.__setattr__(self, "sd", _per_term("Ridge sd", self.sd, positive=True))
        if self.precision is not None:
            object.__setattr__(self, "precision", _precision_matrix(self.precision))


@dataclass(frozen=True)
class SpikeSlab:
    """Each slope is zero, or with probability q is drawn from N(0, slab_sd^2).

    `inclusion` is (a, b) for q ~ Beta(a, b), or a fixed q. `always` names terms that are never
    left out. Stan cannot sample a point mass and uses N(0, spike_sd^2) in its place; the Gibbs
    engine needs no `spike_sd`. Either sd is chosen from the data when None.
    """

    slab_sd: PerTerm | None = None
    inclusion: tuple[float, float] | float = (1, 1)
    always: Sequence[str] = ()
    spike_sd: PerTerm | None = None

    def __post_init__(self) -> None:
        for name in ("slab_sd", "spike_sd"):
            value = _per_term(f"SpikeSlab {name}", getattr(self, name), positive=True)
            object.__setattr__(self, name, value)
        check = checks.fraction if checks.is_number(self.inclusion) else checks.positive_pair
        object.__setattr__(self, "inclusion", check("SpikeSlab inclusion", self.inclusion))
        many = np.iterable(self.always) and not isinstance(self.always, str)
        always = tuple(self.always) if many else (self.always,)
        if not all(isinstance(term, str) for term in always):
            raise InputError(f"SpikeSlab always must hold names of terms; got {self.always!r}.")
        object.__setattr__(self, "always", always)


@dataclass(frozen=True)
class Horseshoe:
    """The regularised horseshoe. `expected_nonzero` is a guess at the number of real slopes."""

    expected_nonzero: float | None = None

    def __post_init__(self) -> None:
        if self.expected_nonzero is not None:
            value = checks.positive("Horseshoe expected_nonzero", self.expected_nonzero)
            object.__setattr__(self, "expected_nonzero", value)


Prior = Ridge | SpikeSlab | Horseshoe
PRIORS: dict[str, type[Prior]] = {"ridge": Ridge, "spike_slab": SpikeSlab, "horseshoe": Horseshoe}


def prior_name(prior: Prior) -> str:
    return next(name for name, kind in PRIORS.items() if isinstance(prior, kind))


def prior_to_json(prior: Prior) -> dict[str, Any]:
    return {"name": prior_name(prior), **vars(prior)}


def prior_from_json(state: Mapping[str, Any]) -> Prior:
    return PRIORS[state["name"]](**{key: value for key, value in state.items() if key != "name"})
