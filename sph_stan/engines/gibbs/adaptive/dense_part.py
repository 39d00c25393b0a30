"""Updates of theta, of the spike's width tau, and of their balance with the noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.compiling.jit import kernel, row_kernel
from sph_stan.engines.gibbs.likelihoods.interface import at_scalars, log_likelihood, row_score
from sph_stan.engines.gibbs.numerics import elementary
from sph_stan.engines.gibbs.numerics.elementary import square
from sph_stan.engines.gibbs.numerics.linear_algebra import (
    add_multiple,
    copy_into,
    dot,
    multiply,
    set_residual,
)
from sph_stan.engines.gibbs.state import SIGMA, TAU, Errors, State
from sph_stan.engines.gibbs.steps.error_parameters import log_prior
from sph_stan.model.priors.adaptive import TAU_SCALE

_LONGEST_STEP = 2.5  # in the log of tau over sigma


class DensePart(NamedTuple):
    """The prior of a chain's coefficients, and what steers their moves.

    The state's coefficients are the forced terms, and then theta.
    """

    forced: int
    columns: int  # p
    sizes: np.ndarray  # each of the state's columns' weighted sum of squares, roughly
    precision: np.ndarray  # of each coefficient's prior
    centre: np.ndarray  # of that prior: 0, and then V'b
    noise: float  # the variance of a normal error that is as informative as ours, over sigma^2
    # The warm-up sets these, which only steer the moves.
    usual_coef: np.ndarray
    ordinary: np.ndarray  # by row, 0 if it is usually outlying and else 1
    jump_weight: np.ndarray  # the cumulative chances of the rows being picked to jump


@kernel
def set_precision(dense: DensePart, tau: float) -> None:
    """Set the prior precision of theta for this tau."""
    for j in range(dense.forced, dense.precision.size):
        dense.precision[j] = dense.columns / square(tau)


@row_kernel
def draw_each_coefficient(rng: Generator, dense: DensePart, state: State) -> None:
    """Draw each coefficient in turn, given the others.

    The columns are nearly orthogonal, so drawing them in turn is nearly a joint draw.
    """
    coef, weight, residual = state.coef, state.precision, state.residual
    for j in range(coef.size):
        column, precision = state.z[j], dense.precision[j]
        pull = precision * (dense.centre[j] - coef[j])
        for i in range(residual.size):
            precision += weight[i] * column[i] * column[i]
            pull += weight[i] * column[i] * residual[i]
        step = pull / precision + rng.standard_normal() / math.sqrt(precision)
        coef[j] += step
        add_multiple(residual, -step, column)


@kernel
def _log_tau_prior(tau: float) -> float:
    """Return the half-Cauchy log prior, as a density in log tau."""
    return math.log(tau / (1 + square(tau / TAU_SCALE)))


@row_kernel
def _squares(dense: DensePart, coef: np.ndarray) -> float:
    """Return p times the squared distance of theta from its prior mean."""
    total = 0.0
    for j in range(dense.forced, coef.size):
        total += square(coef[j] - dense.centre[j])
    return total * dense.columns


@kernel
def draw_tau(rng: Generator, dense: DensePart, state: State) -> None:
    """Draw tau, proposing from its conditional under a flat prior on log tau.

    A Metropolis test corrects for the real prior.
    """
    count, tau = state.coef.size - dense.forced, state.scalars[TAU]
    if count:
        proposal = math.sqrt(_squares(dense, state.coef) / (2 * rng.standard_gamma(count / 2)))
    else:
        proposal = tau * math.exp(rng.standard_normal())
    if _log_tau_prior(proposal) - _log_tau_prior(tau) > -rng.standard_exponential():
        state.scalars[TAU] = proposal
    set_precision(dense, state.scalars[TAU])


@row_kernel
def _log_variances(dense: DensePart, tau: float, noise: float) -> float:
    """Sum, over the components, the log of the response's variance over the noise's."""
    total, ratio = 0.0, square(tau) / dense.columns / noise
    for j in range(dense.forced, dense.sizes.size):
        total += elementary.log(1 + ratio * dense.sizes[j])
    return total


@kernel
def _log_posterior(
    errors: Errors, dense: DensePart, coef: np.ndarray, scalars: np.ndarray, residual: np.ndarray
) -> float:
    law, tau = at_scalars(errors.law, scalars), scalars[TAU]
    total = log_likelihood(law, scalars[SIGMA], residual, errors.kinds) + log_prior(errors, scalars)
    total -= (coef.size - dense.forced) * math.log(tau) + _squares(dense, coef) / square(tau) / 2
    return total + _log_tau_prior(tau)


@row_kernel
def _carry(
    dense: DensePart, estimate: np.ndarray, state: State, scalars: np.ndarray, coef: np.ndarray
) -> float:
    """Set `coef` to the same place in its normal posterior under `scalars`. Return the Jacobian."""
    spike, spike_then = square(scalars[TAU]), square(state.scalars[TAU])
    ratio = spike / (dense.columns * dense.noise * square(scalars[SIGMA]))
    ratio_then = spike_then / (dense.columns * dense.noise * square(state.scalars[SIGMA]))
    total = 0.0
    for j in range(dense.forced, coef.size):
        left, left_then = 1 / (1 + ratio * dense.sizes[j]), 1 / (1 + ratio_then * dense.sizes[j])
        sd_ratio = math.sqrt(spike * left / (spike_then * left_then))
        gap = estimate[j] - dense.centre[j]
        coef[j] = estimate[j] - left * gap
        coef[j] += sd_ratio * (state.coef[j] - estimate[j] + left_then * gap)
        total += elementary.log(sd_ratio)
    return total


@kernel
def rebalance(rng: Generator, errors: Errors, dense: DensePart, state: State, tries: int) -> int:
    """Trade tau against sigma, carrying theta along, and return how many trades were accepted.

    Given theta, each of the two is known far too well. The augmentation is integrated out.
    """
    coef, scalars, rows = state.coef.copy(), state.scalars.copy(), state.y.size
    estimate, residual = np.empty(coef.size), np.empty(rows)
    set_residual(state.z, state.y, dense.usual_coef, residual)
    multiply(residual, dense.ordinary, residual)
    for j in range(coef.size):
        estimate[j] = dense.usual_coef[j] + dot(residual, state.z[j]) / dense.sizes[j]
    height = _log_posterior(errors, dense, state.coef, state.scalars, state.residual)
    accepted, samples_sigma = 0, errors.learned.size > 0 and errors.learned[-1] == SIGMA
    for _ in range(tries):
        tau, sigma = state.scalars[TAU], state.scalars[SIGMA]
        # The posterior's width in this direction may be anything from 1 / sqrt(rank) to 1.
        step = _LONGEST_STEP * rng.standard_normal() / (1 + coef.size) ** (rng.random() / 2)
        noise, common = dense.noise * square(sigma), 1.0
        if samples_sigma:  # Both are then scaled to keep the determinant of the rows' covariance.
            growth = _log_variances(dense, tau * math.exp(step), noise)
            common = math.exp((_log_variances(dense, tau, noise) - growth) / (2 * rows))
        scalars[TAU], scalars[SIGMA] = common * tau * math.exp(step), common * sigma
        jacobian = _carry(dense, estimate, state, scalars, coef)
        set_residual(state.z, state.y, coef, residual)
        proposed = _log_posterior(errors, dense, coef, scalars, residual)
        if proposed + jacobian > height - rng.standard_exponential():
            height, accepted = proposed, accepted + 1
            copy_into(state.coef, coef)
            copy_into(state.scalars, scalars)
            copy_into(state.residual, residual)
    set_precision(dense, state.scalars[TAU])
    return accepted


@row_kernel
def _pull(
    law: Any, sigma: float, residual: np.ndarray, kinds: np.ndarray, along: np.ndarray
) -> float:
    """Return the slope of the log likelihood as the fitted values move by `along`."""
    total = 0.0
    for i in range(residual.size):
        total += along[i] * row_score(law, residual[i] * (1 / sigma), kinds[i])
    return total / sigma


@kernel
def _log_proposal(step: float, pull: float, precision: float, own_pull: float, own: float) -> float:
    """Return the density of an even mixture: the other rows' normal, without and with the row."""
    apart = math.log(precision) - precision * square(step - pull / precision)
    both = precision + own
    fitted = math.log(both) - both * square(step - (pull + own_pull) / both)
    return max(apart, fitted) / 2 + math.log1p(math.exp(-abs(apart - fitted) / 2))


@kernel
def jump_row(rng: Generator, errors: Errors, dense: DensePart, state: State) -> None:
    """Let the line jump between one row's response and what the other rows predict of it.

    Among many columns the line can fit an outlier, and small steps would never let go of it.
    """
    mark, row = rng.random(), 0
    while row < dense.jump_weight.size - 1 and dense.jump_weight[row] < mark:
        row += 1
    law, sigma = at_scalars(errors.law, state.scalars), state.scalars[SIGMA]
    own, direction = 1 / (dense.noise * square(sigma)), np.empty(state.coef.size)
    leverage = 0.0
    for j in range(direction.size):
        direction[j] = state.z[j, row] / (own * dense.sizes[j] + dense.precision[j])
        leverage += direction[j] * state.z[j, row]
    if not leverage > 0:
        return
    along, prior_pull, prior_precision = np.zeros(state.y.size), 0.0, 0.0
    for j in range(direction.size):
        direction[j] /= leverage  # so that a step moves this row's fitted value by as much
        add_multiple(along, direction[j], state.z[j])
        prior_pull += dense.precision[j] * direction[j] * (dense.centre[j] - state.coef[j])
        prior_precision += dense.precision[j] * square(direction[j])
    along[row] = 0.0
    precision, residual = prior_precision + own * dot(along, along), state.residual.copy()
    pull, own_pull = (
        prior_pull + _pull(law, sigma, residual, errors.kinds, along),
        own * residual[row],
    )
    fitted = 1.0 * (rng.random() < 0.5)
    total = precision + fitted * own
    step = (pull + fitted * own_pull) / total + rng.standard_normal() / math.sqrt(total)
    gain = -_log_proposal(step, pull, precision, own_pull, own)
    gain += step * (prior_pull - step * prior_precision / 2)
    gain -= log_likelihood(law, sigma, residual, errors.kinds)
    add_multiple(residual, -step, along)
    residual[row] -= step
    gain += log_likelihood(law, sigma, residual, errors.kinds)
    pull = prior_pull - step * prior_precision + _pull(law, sigma, residual, errors.kinds, along)
    gain += _log_proposal(-step, pull, precision, own * residual[row], own)
    if gain > -rng.standard_exponential():
        add_multiple(state.coef, step, direction)
        copy_into(state.residual, residual)
