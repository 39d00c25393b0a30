"""The normal mixed model by REML, from Henderson's equations."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.projection import conjugate_gradients
from sph_stan.problem.factors import Factor, parent_levels
from sph_stan.problem.scale import SMALLEST_SCALE
from sph_stan.support.memory import blocks

_EXACT_UP_TO, _PROBES = 600, 30  # effects; with more, random probes give the average variance
_ROUNDS, _ROUNDS_IF_LARGE, _SETTLED = 15, 2, 0.01
_MOST_CROSSED = 1500  # effects
_FLAT = 1e-9  # a prior precision, over the data's
_LEAST_VARIANCE = 0.01  # of a grouping's effects, over that of its best known level's estimate


@dataclass(frozen=True)
class Effects:
    """The estimated effects of one factor, as (level, term)."""

    estimate: np.ndarray
    variance: np.ndarray  # of a loose level's estimate
    decided: np.ndarray  # the share of the estimate that the data decide, and not the prior
    alone: np.ndarray  # what that would be, were all other effects known
    sd: np.ndarray  # (term,)


@dataclass(frozen=True)
class MixedFit:
    """The solution of Henderson's equations at one set of variances."""

    coef: np.ndarray
    coef_sd: np.ndarray
    effects: list[Effects]
    sigma: float
    residuals: np.ndarray  # of every row, weighted
    covariance: np.ndarray | None  # of all the effects, if they are few


class MixedModel:
    """A normal mixed model, which is fitted to the `used` rows."""

    def __init__(
        self,
        z: np.ndarray,
        y: np.ndarray,
        root_weight: np.ndarray,
        factors: tuple[Factor, ...],
        used: np.ndarray,
    ) -> None:
        self.factors, self.k = factors, z.shape[1]
        parts = [sparse.csr_array(z), *(factor.as_sparse() for factor in factors)]
        self.columns = sparse.csr_array(sparse.diags_array(root_weight) @ sparse.hstack(parts))
        self.y, self.used, fitted = y * root_weight, used, self.columns[used]
        self.gram, self.cross = sparse.csc_array(fitted.T @ fitted), self.y[used] @ fitted
        self.ends = np.cumsum([part.shape[1] for part in parts])

    @staticmethod
    def is_small(terms: int, factors: tuple[Factor, ...]) -> bool:
        """Return whether there are few enough effects to invert the equations exactly."""
        return terms + sum(factor.effects.size for factor in factors) <= _EXACT_UP_TO

    def _by_factor(self, values: np.ndarray) -> list[np.ndarray]:
        """Split a value for each coefficient into a (level, term) array for each factor."""
        parts = np.split(values, self.ends)[1:]
        return [part.reshape(f.effects.shape) for f, part in zip(self.factors, parts, strict=False)]

    def _solve(self, sigma: float, sds: list[np.ndarray], loose: list[np.ndarray]) -> MixedFit:
        """Solve Henderson's equations at this `sigma` and these sds."""
        learned = (~own & (not f.fixed) for f, own in zip(self.factors, loose, strict=True))
        priors = (own[:, None] * (sigma / sd) ** 2 for own, sd in zip(learned, sds, strict=True))
        prior = np.concatenate([np.zeros(self.k), *(each.ravel() for each in priors)])
        diagonal, size = self.gram.diagonal(), prior.size
        total = sparse.csc_array(self.gram + sparse.diags_array(prior + _FLAT * (diagonal + 1)))
        alone = diagonal / total.diagonal()
        if self.is_small(self.k, self.factors):
            inverse = np.linalg.inv(total.toarray())
            solution, variance = inverse @ self.cross, inverse.diagonal()
            decided = 1 - prior * variance
        else:
            solve, inverse = self._solver(total), None
            solution, variance = solve(self.cross[:, None])[:, 0], np.zeros(size)
            own = (out.repeat(f.sd.size) for f, out in zip(self.factors, loose, strict=True))
            places = np.flatnonzero(np.concatenate([np.ones(self.k, dtype=bool), *own]))
            for some in (places[block] for block in blocks(places.size, 8 * size)):
                variance[some] = solve(1.0 * (np.arange(size)[:, None] == some))[some].diagonal()
            decided = self._probed(solve, prior, alone, loose)
        parts = map(self._by_factor, (solution, sigma**2 * variance, decided.clip(_FLAT, 1), alone))
        return MixedFit(
            solution[: self.k],
            sigma * np.sqrt(variance[: self.k]),
            [Effects(*each) for each in zip(*parts, sds, strict=True)],
            sigma,
            self.y - self.columns @ solution,
            inverse,
        )

    def _solver(self, total: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
        """Return a solver of the equations. Two large crossed factors would fill in a factoring."""
        large = [factor for factor in self.factors if factor.effects.size > _MOST_CROSSED]
        pairs = combinations(sorted(large, key=lambda factor: len(factor.effects)), 2)
        if all(parent_levels(*pair) is not None for pair in pairs):
            return splu(total, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        diagonal, times = total.diagonal(), total.tocsr().__matmul__
        return lambda b: conjugate_gradients(
            times, diagonal, b, 0 * b, 1e-10 * (b.T**2 @ (1 / diagonal))
        )

    def _probed(
        self, solve: Any, prior: np.ndarray, alone: np.ndarray, loose: list[np.ndarray]
    ) -> np.ndarray:
        """Estimate `Effects.decided` by random probes.

        All levels of a term are taken to lose the same share to the other effects.
        """
        root = np.sqrt(prior)[:, None]
        probes = root * np.random.default_rng(0).choice([-1.0, 1.0], (prior.size, _PROBES))
        noisy, decided = 1 - np.mean(probes * solve(probes), axis=1), alone.copy()
        for own, rough, out in zip(*map(self._by_factor, (decided, noisy)), loose, strict=True):
            own[~out] *= rough[~out].sum(axis=0) / own[~out].sum(axis=0)
        return decided

    def fit(self, sigma: float, loose: list[np.ndarray]) -> MixedFit:
        """Fit the variances by MacKay's updates, starting from `sigma` and the factors' sds.

        A `loose` level has no prior.
        """
        fit = self._solve(sigma, [factor.sd for factor in self.factors], loose)
        for _ in range(_ROUNDS_IF_LARGE if fit.covariance is None else _ROUNDS):
            taken = self.k + sum(own.decided[own.alone > 0].sum() for own in fit.effects)
            squares = np.sum(fit.residuals[self.used] ** 2)
            sigma = max(float(np.sqrt(squares / max(self.used.sum() - taken, 1))), SMALLEST_SCALE)
            sds, seen = [], self._by_factor(self.gram.diagonal())
            for own, out, information in zip(fit.effects, loose, seen, strict=True):
                variance = np.sum(own.estimate[~out] ** 2, axis=0) / own.decided[~out].sum(axis=0)
                least = _LEAST_VARIANCE * sigma**2 / (information.max(axis=0) + _FLAT)
                sds.append(np.sqrt(variance + least))
            before = np.concatenate([[fit.sigma], *(own.sd for own in fit.effects)])
            fit = self._solve(sigma, sds, loose)
            if np.abs(np.log(np.concatenate([[sigma], *sds]) / before)).max() < _SETTLED:
                break
        return fit

    def line_variance(self, fit: MixedFit) -> np.ndarray:
        """Return the variance of each fitted value over the error's. The model must be small."""
        assert fit.covariance is not None
        return np.abs(row_forms(self.columns, fit.covariance))
