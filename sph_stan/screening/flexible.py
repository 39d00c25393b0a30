"""The flexible model, under which rows are judged and nothing is estimated.

Its errors may be skewed and heavy-tailed, and their spread may follow the predictors.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from sph_stan import limits
from sph_stan.numerics.columns import row_forms
from sph_stan.numerics.convex import fit_pseudo_huber, solve, weighted_gram
from sph_stan.numerics.dispersion import fit_log_spread
from sph_stan.numerics.johnson import Johnson, fit_johnson

_SLIGHT = 1e-10  # a ridge that leaves the line vastly uncertain where no row is used


@dataclass(frozen=True)
class Cases:
    """The rows that the flexible model judges, after any weights and autoregressive filter."""

    z: np.ndarray  # (m, k) the line's columns
    residuals: np.ndarray  # (m,) from the first fit, in its scales
    p_values: np.ndarray  # (m,) under a normal law about the first fit
    traits: np.ndarray  # (m, d) bounded columns that the log of the spread may follow
    sampled: np.ndarray  # (m,) bool: of many rows, those that stand for all in a fit
    terms: int  # how many of the first columns are the first fit's own
    fits: dict[bytes, "FlexibleFit"] = field(default_factory=dict)  # by the rows that they kept

    def fit(self, kept: np.ndarray) -> "FlexibleFit":
        """Return the flexible model of the `kept` rows. Trials often come back to the same ones."""
        if (key := kept.tobytes()) not in self.fits:
            self.fits[key] = fit_flexible(self, kept)
        return self.fits[key]


@dataclass(frozen=True)
class FlexibleFit:
    """A fit to the `used` cases, and what it makes of every case."""

    used: np.ndarray
    errors: np.ndarray  # studentised, and over their own spread
    log_spread: np.ndarray
    line_variance: np.ndarray  # the line's variance, over the error's
    law: Johnson
    freedom: float
    least_p: np.ndarray  # a flexible model is never stricter than the first fit

    @cached_property
    def log_density(self) -> np.ndarray:
        return self.law.log_density(self.errors) - self.log_spread

    @cached_property
    def p_values(self) -> np.ndarray:
        return np.maximum(p_values(self.law, self.errors, self.freedom), self.least_p)


def p_values(law: Johnson, errors: np.ndarray, freedom: float) -> np.ndarray:
    """Return two-sided p-values under a law that was estimated with so many degrees of freedom.

    A handful of values cannot show that their tails are light. Nor is either tail taken to be
    lighter than that allows, as a skewed law's short side would be.
    """
    least = np.sqrt(limits.HANDFUL / (freedom + limits.HANDFUL))
    laws = replace(law, tail=max(law.tail, least)), replace(law, tail=least, skew=0.0)
    size = np.min([np.abs(each.to_normal(errors)) for each in laws], axis=0)
    return 2 * special.stdtr(freedom, -size)


def fit_flexible(cases: Cases, kept: np.ndarray) -> FlexibleFit:
    """Fit the line and the spread in turn to the `kept` rows, and then the law of the errors."""
    used, k = kept & cases.sampled, cases.z.shape[1]
    z, r, traits = cases.z[used], cases.residuals[used], cases.traits[used]
    centre, gamma = traits.mean(axis=0), np.zeros(traits.shape[1])
    coef, corner = np.zeros(k), limits.FLEXIBLE_CORNER * max(float(np.median(np.abs(r))), 0.3)
    for last in (False, False, True):
        spread = np.exp((traits - centre) @ gamma)
        zw, rw = z / spread[:, None], r / spread
        coef = fit_pseudo_huber(zw, rw, corner, np.full(k, _SLIGHT / corner), coef, 0.02)
        inverse = solve(weighted_gram(zw, np.ones(r.size)) + _SLIGHT * np.eye(k), np.eye(k))
        hat = row_forms(zw, inverse)
        free = hat < limits.OWN_COEFFICIENT
        if last or not free.any():
            break
        size = np.abs(rw - zw @ coef)[free] / np.sqrt(1 - hat[free])
        corner = limits.FLEXIBLE_CORNER * float(np.median(size)) or corner
        gamma = fit_log_spread(traits[free], size * spread[free])
    log_spread = (cases.traits - centre) @ gamma
    spread = np.exp(log_spread)
    line_variance = np.abs(row_forms(cases.z, inverse)) / spread**2
    variance = np.where(used, np.maximum(1 - line_variance, 1e-6), 1 + line_variance)
    errors = (cases.residuals - cases.z @ coef) / spread / np.sqrt(variance)
    law = fit_johnson(errors[used][free], limits.HEAVIEST_TAIL) if free.any() else Johnson()
    freedom = max(r.size - hat.sum() - 1, 1.0)
    return FlexibleFit(used, errors, log_spread, line_variance, law, freedom, cases.p_values)


def gain_by_row(without: FlexibleFit, including: FlexibleFit) -> float:
    """Return the log likelihood gained, per row, by discounting the rows only `including` uses.

    That is the harm that they do to the other rows' fit, and how far their own density falls short
    of the median for their spread. Rows that scatter less than the others earn nothing by it, or a
    tight cluster would pay for its harm.
    """
    rest, batch = without.used, including.used & ~without.used
    harm = max(np.mean(without.log_density[rest] - including.log_density[rest]), 0.0)
    own = including.log_density + including.log_spread
    shortfall = harm + np.median(own[rest]) - own[batch].mean()
    return float(harm * rest.sum() / batch.sum() + max(shortfall, 0.0))


def shape_evidence(fit: FlexibleFit) -> float:
    """Return the log likelihood that skew and unequal spread add to heavy tails."""
    errors = (fit.errors * np.exp(fit.log_spread))[fit.used] - fit.law.centre
    plain = fit_johnson(np.concatenate([errors, -errors]), limits.HEAVIEST_TAIL)
    return float(fit.log_density[fit.used].sum() - plain.log_density(errors).sum())


def discoveries(p_values: np.ndarray, tests: int = 0) -> np.ndarray:
    """Mark Benjamini and Hochberg's discoveries. Any `tests` beyond those given count as p = 1."""
    ordered, tests = np.sort(p_values), max(tests, p_values.size)
    passed = ordered * tests <= limits.FALSE_ALARMS * np.arange(1, ordered.size + 1)
    return p_values <= ordered[passed].max(initial=-1.0)
