"""The sweep under a normal prior: the errors, the coefficients with any levels, and any lags."""

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.chain import Chain, Sweep
from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel, kernel
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import copy_into, cross_products, set_residual
from sph_stan.engines.gibbs.state import TAU, Data, Errors, State
from sph_stan.engines.gibbs.steps.autoregression import (
    Autoregression,
    Unfiltered,
    update_autoregression,
)
from sph_stan.engines.gibbs.steps.coefficients import draw_coefficients, update_tau
from sph_stan.engines.gibbs.steps.error_parameters import update_errors
from sph_stan.engines.gibbs.steps.levels.effects import (
    record_levels,
    take_off_effects,
    update_levels,
)
from sph_stan.engines.gibbs.steps.levels.layout import Grouped
from sph_stan.engines.gibbs.steps.smoothness import Smooths, update_smoothness
from sph_stan.model.priors.ridge import NormalPrior
from sph_stan.model.spec import Model


@kernel
def record_draw(state: State, coef: np.ndarray, scalars: np.ndarray) -> None:
    copy_into(coef, state.coef)
    copy_into(scalars, state.scalars)


@entry_kernel
def _sweeps(
    rng: Generator,
    errors: Errors,
    data: Data,
    state: State,
    sd: np.ndarray,
    first_slope: int,
    reflection: float,
    partial: np.ndarray,
    learned_scale: float | None,  # where this or a later one is None, its part is not compiled
    grouped: Grouped,
    raw: Unfiltered | None,
    smooths: Smooths | None,
    first_kept: int,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
) -> None:
    """Run and record one sweep for each row of the records."""
    rng, errors, data, state = borrowed((rng, errors, data, state))
    coef_record, scalar_record = borrowed((coef_record, scalar_record))
    precision = np.empty(sd.size)
    for row in range(len(coef_record)):
        for j in range(sd.size):
            precision[j] = 1 / square(sd[j] * (state.scalars[TAU] if j >= first_slope else 1.0))
        update_errors(rng, errors, state)
        if grouped is None:
            products = cross_products(state.z, state.residual, state.precision)
            if smooths is not None:
                update_smoothness(rng, smooths, products, precision, state.coef)
            draw_coefficients(rng, products, precision, state.coef, reflection)
            set_residual(state.z, state.y, state.coef, state.residual)
        if grouped is not None:
            levels, record = borrowed(grouped)
            update_levels(
                rng, levels, data.root_weight, state, state.z, state.coef, precision, smooths
            )
            take_off_effects(levels, data, state)
            record_levels(levels, record, first_kept + row)
        if raw is not None:
            update_autoregression(rng, borrowed(raw), data, state, partial, None, precision)
        if learned_scale is not None:
            update_tau(rng, state, sd, first_slope, learned_scale)
        record_draw(state, coef_record[row], scalar_record[row])


def first_coefficients(model: Model[NormalPrior], rng: Generator) -> np.ndarray:
    """Draw a chain's start about two sds from the mode, so that R-hat has something to detect."""
    start, z = model.start, model.problem.z
    information = np.einsum("ij,ij->j", z, z) * np.mean(start.curvature)
    width = (information + (model.prior.sd * start.tau) ** -2.0) ** -0.5
    return start.coef + 2 * rng.normal(scale=width)


class RidgeSweep(Sweep):
    """The sweep under a normal prior, with its record of the coefficients."""

    name = "Gibbs sweep"
    handed_over = 0  # kept draws from before the levels' record began
    autoregression: Autoregression | None = None

    def __init__(self, model: Model[NormalPrior], length: int, grouped: Grouped) -> None:
        start, problem = model.start, model.problem
        self.prior, self.first_slope, self.grouped = model.prior, int(problem.intercept), grouped
        # Just enough to cancel the autocorrelation. More would flatter means and harm spreads.
        self.reflection = min(start.slowness / max(1 - start.slowness, 1e-9), 0.8)
        learned = self.prior.learned_scale is not None or self.prior.smoothness
        if learned or start.coef.size >= problem.rows.size:
            self.reflection = 0.0  # directions left to the prior have no drag to cancel
        self.coef = np.empty((length, start.coef.size))

    def take_over(self, step: Autoregression, trends: np.ndarray) -> None:
        """Run the step inside the sweep's kernel, which spares a call from Python for each draw."""
        step.raw = step.raw._replace(trends=trends, trend_columns=trends @ step.raw.z)
        self.autoregression = step
        step.retire()

    def lengthen(self, chain: Chain, draws: int, grouped: Grouped) -> None:
        """Make room for more draws. The levels' are large, and go in a new record."""
        self.handed_over = chain.filled - chain.warmup
        self.coef, chain.scalars = (
            np.pad(v, ((0, draws), (0, 0))) for v in (self.coef, chain.scalars)
        )
        self.grouped = grouped

    def run(self, chain: Chain, count: int = 1) -> None:
        record, partial = chain.reserve(count), chain.state.scalars[chain.partial]
        own, log_sds = self.prior.smoothness, chain.state.scalars[chain.log_sds]
        _sweeps(
            chain.rng,
            chain.errors,
            chain.data,
            chain.state,
            self.prior.sd,
            self.first_slope,
            self.reflection,
            partial,
            self.prior.learned_scale,
            self.grouped,
            self.autoregression.raw if self.autoregression else None,
            Smooths(own.edges, own.centre, log_sds) if own else None,
            record.start - chain.warmup - self.handed_over,
            self.coef[record],
            chain.scalars[record],
        )
        self.tally(chain, record.stop - record.start)
        if self.autoregression:
            self.autoregression.tally(chain, record.stop - record.start)
