"""Which columns each sweep considers, and the stacked designs that it needs for them.

Where a sweep over all the columns would be dear, most sweeps take only a shortlist. Every fifth
adds a block of the other columns, in turn. The warm-up chooses the shortlist and then leaves it, so
every sweep leaves the posterior exact.
"""

import numpy as np

from sph_stan.engines.gibbs.adaptive.dense_part import DensePart
from sph_stan.engines.gibbs.adaptive.slab import Candidates
from sph_stan.engines.gibbs.selection.bayes_factors import new_submodel
from sph_stan.engines.gibbs.selection.sweep import for_kernels, largest_model
from sph_stan.model.priors.selection import SelectionPrior

_MOST_CELLS, _SHORTLIST_CELLS, _SHORTEST = 1_000_000, 250_000, 100
BLOCK_EVERY, _MOST_BLOCKS = 5, 50


def shortlist_length(columns: int, stacked_rows: int) -> int:
    if columns * stacked_rows <= _MOST_CELLS:
        return columns
    return min(max(_SHORTLIST_CELLS // stacked_rows, _SHORTEST), columns)


def shortlist(prior: SelectionPrior, favours: list[np.ndarray], length: int) -> np.ndarray:
    """Return by column whether its term is among the best by any of several measures."""
    ranks = np.min([np.argsort(np.argsort(-each, kind="stable")) for each in favours], axis=0)
    terms = prior.term_numbers
    return np.isin(terms, terms[np.argsort(ranks, kind="stable")[:length]])


def block_numbers(prior: SelectionPrior, listed: np.ndarray) -> np.ndarray:
    """Return the block of each column, or -1 if it is listed. Neighbours, being alike, share one."""
    terms = np.unique(prior.term_numbers[~listed], return_inverse=True)[1]
    count = min(-(-terms.size // (2 * listed.sum())), _MOST_BLOCKS, terms.max(initial=0) + 1)
    numbers = np.full(listed.size, -1)
    numbers[~listed] = terms * count // (terms.max(initial=0) + 1)
    return numbers


class Choice:
    """Some whole terms of the optional columns, with all that the kernel needs to select them."""

    def __init__(
        self, prior: SelectionPrior, axes: np.ndarray, chosen: np.ndarray, rows: int
    ) -> None:
        self.prior, self.chosen, self.places = prior, chosen, np.flatnonzero(chosen)
        self.axes = axes if chosen.all() else axes[self.places]
        self.most = largest_model(rows, prior.forced[self.places])
        self.submodel = new_submodel(self.places[:0], self.places.size, self.most)

    def aim(self, dense: DensePart, z: np.ndarray, log_ratios: np.ndarray) -> None:
        """Make the designs for these logs of tau over sigma. `z` is the state's."""
        (count, rank), rows = self.axes.shape, z.shape[1]
        designs = np.empty((log_ratios.size, count, rows + rank))
        for design, log_ratio in zip(designs, log_ratios, strict=True):
            signal = np.exp(2 * log_ratio) / (dense.columns * dense.noise) * dense.sizes
            left = self.axes / (1 + signal[dense.forced :])
            design[:, :rows], design[:, rows:] = left @ z[dense.forced :], self.axes - left
        sd = self.prior.sd[self.places]
        self.candidates = Candidates(self.places, self.axes, log_ratios, designs, sd)

    def selection(self, others: np.ndarray) -> object:
        """Return the kernel's prior, given the places of the other columns that are in."""
        held = np.unique(self.prior.term_numbers[others]).size
        return for_kernels(self.prior, self.most, self.places, held)
