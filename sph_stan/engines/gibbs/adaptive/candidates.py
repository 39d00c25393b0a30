"""Which columns each sweep considers, and the stacked designs that it needs for them.

Most of a sweep over all the columns would go on those that never enter. So three sweeps in four
take only a shortlist, and the fourth adds the other columns, or a block of them in turn. Only the
warm-up chooses the shortlist, so every sweep leaves the posterior exact.
"""

import numpy as np

from sph_stan.engines.gibbs.adaptive.dense_part import DensePart
from sph_stan.engines.gibbs.adaptive.slab import Candidates
from sph_stan.engines.gibbs.selection.bayes_factors import new_submodel
from sph_stan.engines.gibbs.selection.sweep import for_kernels, largest_model
from sph_stan.model.priors.selection import SelectionPrior

WIDE_EVERY = 4
_SHORTEST, _LONGEST, _COLUMNS_FOR_ONE = 50, 300, 20  # of the shortlist
_BLOCK_CELLS, _MOST_BLOCKS = 1_000_000, 50
_GUESS_RANKS = 3  # A rank by the evidence of a column alone counts as so many by its inclusion.


def shortlist(prior: SelectionPrior, inclusion: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Return by column whether its term is listed. `evidence` has a row for each of its kinds."""
    ranks = np.argsort(np.argsort(-np.vstack([inclusion, evidence]), kind="stable"))
    ranks[1:] *= _GUESS_RANKS
    terms, length = (
        prior.term_numbers,
        np.clip(inclusion.size // _COLUMNS_FOR_ONE, _SHORTEST, _LONGEST),
    )
    return np.isin(terms, terms[np.argsort(ranks.min(axis=0), kind="stable")[:length]])


def block_numbers(prior: SelectionPrior, listed: np.ndarray, stacked_rows: int) -> np.ndarray:
    """Return the block of each column, or -1 if it is listed. Neighbours share a block."""
    terms = np.unique(prior.term_numbers[~listed], return_inverse=True)[1]
    count = min(1 + terms.size * stacked_rows // _BLOCK_CELLS, _MOST_BLOCKS)
    numbers = np.full(listed.size, -1)
    numbers[~listed] = terms * count // (terms.max(initial=0) + 1)
    return numbers


def candidates(
    prior: SelectionPrior,
    axes: np.ndarray,
    dense: DensePart,
    z: np.ndarray,
    chosen: np.ndarray,
    log_ratios: np.ndarray,
) -> Candidates:
    """Return some whole terms, with a design for each log of tau over sigma, on the state's `z`."""
    places, rows = np.flatnonzero(chosen), z.shape[1]
    axes, most = axes[places], largest_model(rows, prior.forced[places])
    designs = np.empty((log_ratios.size, places.size, rows + axes.shape[1]))
    for design, log_ratio in zip(designs, log_ratios, strict=True):
        signal = np.exp(2 * log_ratio) / (dense.columns * dense.noise) * dense.sizes
        left = 1 / (1 + signal[dense.forced :])
        np.matmul(axes, left[:, None] * z[dense.forced :], out=design[:, :rows])
        np.multiply(axes, 1 - left, out=design[:, rows:])
    submodel = new_submodel(places[:0], places.size, most)
    return Candidates(places, log_ratios, designs, for_kernels(prior, most, places), submodel)
