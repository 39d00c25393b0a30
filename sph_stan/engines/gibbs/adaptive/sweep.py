"""The sweep under the adaptive prior, its tuning in the warm-up, and its record."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sph_stan.engines.gibbs.adaptive.candidates import (
    WIDE_EVERY,
    block_numbers,
    candidates,
    shortlist,
)
from sph_stan.engines.gibbs.adaptive.dense_part import (
    DensePart,
    draw_each_coefficient,
    draw_tau,
    jump_row,
    rebalance,
)
from sph_stan.engines.gibbs.adaptive.rotation import Rotation
from sph_stan.engines.gibbs.adaptive.slab import Candidates, Slab, select
from sph_stan.engines.gibbs.chain import Chain, Sweep
from sph_stan.engines.gibbs.compiling.borrowing import borrowed
from sph_stan.engines.gibbs.compiling.jit import entry_kernel
from sph_stan.engines.gibbs.numerics.linear_algebra import add_multiple, copy_into
from sph_stan.engines.gibbs.selection.sweep import prior_odds
from sph_stan.engines.gibbs.state import SIGMA, TAU, Data, Errors, State
from sph_stan.engines.gibbs.steps.error_parameters import forget_augmentation, update_errors
from sph_stan.engines.gibbs.steps.levels.effects import (
    record_levels,
    take_off_effects,
    update_levels,
)
from sph_stan.engines.gibbs.steps.levels.layout import Grouped
from sph_stan.engines.gibbs.steps.ridge_sweep import record_draw
from sph_stan.limits import OUTLYING
from sph_stan.model.priors.adaptive import SLAB_SCALE
from sph_stan.model.spec import TRUSTED, batch_of

_TRADES, _MOST_JUMPS = 2, 4  # in a sweep
_TUNINGS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # shares of the warm-up
_RATIOS, _LEAST_SPAN = 4, 1.5  # designs, and the range of the log of tau over sigma that they cover
_LONGEST_RUN = 200  # sweeps, whose slab coefficients are held densely for a moment


@entry_kernel
def _sweeps(
    rng: Generator,
    errors: Errors,
    data: Data,
    state: State,
    dense: DensePart,
    slab: Slab,
    listed: Candidates,
    wide: Candidates,
    done: int,
    jumps: int,
    grouped: Grouped,  # where this is None, its part is not compiled
    first_kept: int,
    batch: np.ndarray,
    inclusion: np.ndarray,
    coef_record: np.ndarray,
    scalar_record: np.ndarray,
    slab_record: np.ndarray,
) -> None:
    """Run and record one sweep for each entry of `batch`.

    Each row of `slab_record` gets the coefficients of `wide`, and then the slab's factor.
    """
    rng, errors, data, state, dense = borrowed((rng, errors, data, state, dense))
    slab, listed, wide, inclusion = borrowed((slab, listed, wide, inclusion))
    places = wide.places
    for row in range(batch.size):
        forget_augmentation(state)
        rebalance(rng, errors, dense, state, _TRADES)
        for _ in range(jumps):
            jump_row(rng, errors, dense, state)
        update_errors(rng, errors, state)
        some, tallies = listed if (done + row) % WIDE_EVERY else wide, inclusion[batch[row]]
        select(rng, dense, slab, some, state, tallies[0], tallies[1])
        if grouped is None:
            draw_each_coefficient(rng, dense, state)
        if grouped is not None:
            (levels, record), coef = borrowed(grouped), state.coef.copy()
            add_multiple(coef, -1.0, dense.centre)
            update_levels(
                rng, levels, data.root_weight, state, state.z, coef, dense.precision, None
            )
            add_multiple(coef, 1.0, dense.centre)
            copy_into(state.coef, coef)
            take_off_effects(levels, data, state)
            record_levels(levels, record, first_kept + row)
        draw_tau(rng, dense, state)
        record_draw(state, coef_record[row], scalar_record[row])
        for j in range(places.size):
            slab_record[row, j] = slab.coef[places[j]]
        slab_record[row, places.size] = slab.factor[0]


class AdaptiveSweep(Sweep):
    """The sweep under the adaptive prior, which tunes itself in the warm-up."""

    name = "Gibbs sweep"

    def __init__(
        self,
        rotation: Rotation,
        length: tuple[int, int],
        grouped: Grouped,
    ) -> None:
        model, self.rotation, self.grouped = rotation.model, rotation, grouped
        self.changes_design = model.changes_design
        outlier = model.noise.outlier
        self.may_jump = bool(outlier and (outlier.kinds != TRUSTED).any())
        self.dense, prior = rotation.dense_part(), rotation.prior
        self.slab = Slab(
            np.zeros(prior.sd.size),
            rotation.axes,
            prior.sd,
            np.array([SLAB_SCALE if prior.learns_slab else 1.0]),
            prior.learns_slab,
            1 / prior.widths,
            prior_odds(prior, np.arange(prior.optional_terms + 1)),
        )
        self.tunings = [0, *sorted({int(share * length[0]) for share in _TUNINGS} - {0})]
        self._new_record(*length)

    def _new_record(self, warmup: int, draws: int) -> None:
        self.batch = np.concatenate([np.zeros(warmup, dtype=np.int64), 1 + batch_of(draws)])
        # The sums of each column's chances of being in, and the counts of them.
        self.sums = np.zeros((self.batch[-1] + 1, 2, self.dense.columns))
        self.coef = np.empty((warmup + draws, self.dense.centre.size))
        self.factors, self.slabs = np.empty(warmup + draws), list[tuple[np.ndarray, ...]]()

    def go_on(self, chain: Chain, draws: int, grouped: Grouped) -> None:
        """Learn from the draws so far, and begin a new record of so many more."""
        self._tune(chain, slice(chain.warmup, chain.filled))
        self.grouped = grouped
        self.tunings = []
        chain.start_again(draws)
        self._new_record(0, draws)

    def _tune(self, chain: Chain, seen: slice) -> None:
        """Set the moves' guides, the shortlist and its designs from the draws that were `seen`."""
        dense, state, prior = self.dense, chain.state, self.rotation.prior
        coef, scalars = self.coef[seen], chain.scalars[seen]
        if not len(coef):
            coef, scalars = state.coef[None], state.scalars[None]
        log_ratios = np.log(scalars[:, TAU] / scalars[:, SIGMA])
        noise = dense.noise * np.median(scalars[:, SIGMA]) ** 2
        spike = np.median(scalars[:, TAU]) ** 2 / dense.columns
        dense.usual_coef[:] = coef.mean(axis=0)
        y = state.y + state.shift if state.shift.size else state.y
        residual = y - dense.usual_coef @ state.z
        dense.ordinary[:] = np.abs(residual) < (OUTLYING + 1) * np.sqrt(noise)
        variance = 1 / (dense.sizes / noise + np.where(self.rotation.is_forced, 0, 1 / spike))
        left = np.maximum(1 - np.einsum("ji,ji,j->i", state.z, state.z, variance) / noise, 1e-3)
        jump_weight = 1 + np.minimum(np.abs(residual) / np.sqrt(noise * left), OUTLYING) ** 3
        # Only a row that the line can follow needs jumps.
        self.jumps = self.may_jump * min(
            round(2 * _MOST_JUMPS * np.quantile(1 - left, 0.95) ** 2), _MOST_JUMPS
        )
        dense.jump_weight[:] = np.cumsum(jump_weight / jump_weight.sum())

        estimate = dense.usual_coef + state.z @ (residual * dense.ordinary) / dense.sizes
        chances, visits = self.sums.sum(axis=0)
        evidence = self._evidence(estimate, 1 / (spike + noise / dense.sizes))
        inclusion = chances / np.maximum(visits, 1) + (self.slab.coef != 0)
        listed = shortlist(prior, inclusion if visits.any() else evidence[0], evidence)
        self.blocks = block_numbers(prior, listed, state.y.size + self.slab.axes.shape[1])
        low, high = np.quantile(log_ratios, [0.02, 0.98])
        margin = max(_LEAST_SPAN - (high - low), 0.0) / 2
        grid = np.linspace(low - margin, high + margin, _RATIOS)
        self.listed = self.wide = None
        if not self.changes_design:
            self.listed = self._candidates(chain, listed, grid)
            if self.blocks.max() <= 0:
                self.wide = self._candidates(chain, self.blocks <= 0, grid)

    def _evidence(self, estimate: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return each column's squared z-score, alone and beside those that are in the slab."""
        axes, own = self.slab.axes, ~self.rotation.is_forced
        information = np.einsum("jk,jk,k->j", axes, axes, weight[own]) + 1e-300
        gaps = np.array([estimate, estimate - self.dense.centre]) * weight
        return (gaps[:, own] @ axes.T) ** 2 / information

    def _candidates(self, chain: Chain, chosen: np.ndarray, log_ratios: np.ndarray) -> Candidates:
        prior, z = self.rotation.prior, chain.state.z
        return candidates(prior, self.slab.axes, self.dense, z, chosen, log_ratios)

    def _next(self, chain: Chain, count: int) -> tuple[Candidates, Candidates, int]:
        """Return the shortlist and the wide list, and how many of `count` sweeps they can serve."""
        done, scalars = chain.filled, chain.state.scalars
        count = min([count, _LONGEST_RUN, *(due - done for due in self.tunings if due > done)])
        turn, since = divmod(done, WIDE_EVERY)
        if self.listed and self.wide:
            return self.listed, self.wide, count
        if self.listed and since:
            return self.listed, self.listed, min(count, WIDE_EVERY - since)
        block = -1 if since else turn % max(self.blocks.max() + 1, 1)
        chosen = (self.blocks < 0) | (self.blocks == block)
        now = self._candidates(chain, chosen, np.log([scalars[TAU] / scalars[SIGMA]]))
        return self.listed or now, now, min(count, WIDE_EVERY) if self.listed else 1

    def run(self, chain: Chain, count: int = 1) -> None:
        if chain.filled in self.tunings:
            self._tune(chain, slice(chain.filled // 2, chain.filled))
        listed, wide, count = self._next(chain, count)
        record, coef = chain.reserve(count), self.slab.coef
        others, count = np.setdiff1d(np.flatnonzero(coef), wide.places), record.stop - record.start
        values = np.empty((count, wide.places.size + 1))
        _sweeps(
            chain.rng,
            chain.errors,
            chain.data,
            chain.state,
            self.dense,
            self.slab,
            listed,
            wide,
            record.start,
            self.jumps,
            self.grouped,
            record.start - chain.warmup,
            self.batch[record],
            self.sums,
            self.coef[record],
            chain.scalars[record],
            values,
        )
        self.factors[record] = values[:, -1]
        if record.start >= chain.warmup:
            values = np.hstack([values[:, :-1], np.tile(coef[others], (count, 1))])
            rows, own = np.nonzero(values)
            cells = rows + record.start - chain.warmup, np.append(wide.places, others)[own]
            self.slabs.append((values[rows, own], *cells))
        self.tally(chain, count)

    def slab_draws(self, draws: int) -> sparse.csr_array:
        """Return b, as (draw, optional column), for the draws after the warm-up."""
        values, rows, columns = map(np.concatenate, zip(*self.slabs, strict=True))
        return sparse.csr_array((values, (rows, columns)), (draws, self.dense.columns))

    @property
    def inclusion(self) -> np.ndarray:
        """The inclusion probabilities after the warm-up, as (batch, column).

        A batch that missed a column takes the mean.
        """
        chances, counts = self.sums[1:].swapaxes(0, 1)
        overall = chances.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        return np.where(counts > 0, chances / np.maximum(counts, 1), overall)
