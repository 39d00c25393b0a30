"""One chain: its state, the tuning of its warm-up, and its record."""

import numpy as np
from numpy.random import Generator
from scipy import sparse, special

from sph_stan.engines.gibbs.events import selection
from sph_stan.engines.gibbs.events.layout import Layout
from sph_stan.engines.gibbs.events.likelihood import Point
from sph_stan.engines.gibbs.events.sweep import ACCEPTED, Record, run_sweeps
from sph_stan.engines.gibbs.selection.sweep import largest_model, prior_odds
from sph_stan.model.priors.adaptive import SLAB_SCALE
from sph_stan.model.priors.selection import SelectionPrior

_TUNINGS = (0.25, 0.6)  # shares of the warm-up
_SELECTION_TUNINGS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4, 0.6, 1.0)
_FEWEST_FOR_A_GUIDE = 10  # sweeps
_FIRST_SPREAD = 0.3  # of the scales between chains
# A sweep tries to take in each term this many times its chance of being in, and so many others.
_EAGERNESS, _SPARE_TRIES, _RAREST_EXIT = 4.0, 10.0, 0.1
_MOST_SLAB_CELLS = 2_000_000  # that are held densely for a moment


def _empty_slab(layout: Layout, columns: np.ndarray, prior: SelectionPrior) -> selection.Slab:
    _, first, width = np.unique(prior.term_numbers, return_index=True, return_counts=True)
    lengths = np.linalg.norm(columns, axis=1)
    most, learns = (
        largest_model(columns.shape[1], prior.forced),
        getattr(prior, "learns_slab", False),
    )
    return selection.Slab(
        columns,
        np.column_stack([first, first + width]),
        np.where((prior.widths == 1) & (lengths > 0), lengths, np.inf),
        prior.sd,
        prior_odds(prior, np.arange(first.size + 1)),
        learns,
        np.array([SLAB_SCALE if learns else 1.0]),
        np.zeros(len(columns)),
        np.ones((first.size, 2)),
        np.zeros(4, dtype=np.int64),
        np.zeros(most, dtype=np.int64),
        np.empty((most, columns.shape[1])),
        np.empty((most, layout.x.size)),
        np.empty((most, most)),
    )


class EventChain:
    """A Markov chain, whose draws do not depend on how they are split among `advance` calls."""

    def __init__(self, layout: Layout, rng: Generator, warmup: int) -> None:
        self.layout, self.rng, self.warmup, self.done = layout, rng, warmup, 0
        self.whole = Point(
            layout.x.copy(), layout.eta.copy(), np.zeros(layout.eta.size), np.zeros(1)
        )
        scales, self.guides = layout.scales, layout.first_guides
        values = scales.values + _FIRST_SPREAD * layout.free * rng.standard_normal(layout.free.size)
        self.scales = scales._replace(values=values, windows=scales.windows.copy())
        self.tunings = np.zeros((len(layout.blocks), 3))
        self.sums, self.summed = np.zeros((3, layout.eta.size)), 0
        self.slab, shares = None, tuple[float, ...](_TUNINGS)
        if (prior := layout.columns.slab) and prior.sd.size:
            optional = layout.columns.optional = np.ascontiguousarray(layout.columns.optional)
            self.slab, shares = _empty_slab(layout, optional, prior), _SELECTION_TUNINGS
            self.visits = np.zeros(len(self.slab.bounds))
            if (start := layout.columns.slab_start) is not None:
                self.slab.coef[:] = np.where(start == 0, 1e-9, start)  # as 0 means out
                self.slab.members[:], self.slab.counts[:2] = (
                    range(start.size),
                    (start.size, self.visits.size),
                )
                self.whole.eta[:] += self.slab.coef @ optional
            scores = layout.first_weight * (layout.first_response - self.whole.eta)
            self._tune_selection(self.slab, scores)
        self.due = sorted({int(share * warmup) for share in shares} - {0})

    def keep(self, x: np.ndarray, scales: np.ndarray) -> None:
        """Record the next draws after the warm-up in these rows."""
        self.x, self.scale_record, self.first_kept = x, scales, max(self.done, self.warmup)
        self.slab_record: list[sparse.csr_array] = []
        self.tunings[:, ACCEPTED] = 0.0
        if self.slab:
            self.slab.counts[[selection.TRIED, selection.ACCEPTED]] = 0

    def _tune_selection(self, slab: selection.Slab, scores: np.ndarray) -> None:
        """Set how often each term is tried, from its visits so far and from the rows' scores."""
        first, width = slab.bounds[:, 0], np.diff(slab.bounds)[:, 0]
        if first.size <= _SPARE_TRIES and not self.done:
            return
        information = np.einsum("ji,ji,i->j", slab.columns, slab.columns, self.guides[0].weight)
        squares = (slab.columns @ scores) ** 2 / (information + 1e-300)
        # Most terms are idle, so their scores show how much of any column the others make up for.
        squares /= np.clip(np.median(squares) / special.chdtri(1, 0.5), 0.01, 1.0)
        cost = np.log1p(information * (slab.factor * slab.sd) ** 2)
        log_odds = np.add.reduceat(squares - cost, first) / 2 + np.log(
            slab.odds[slab.counts[selection.TERMS]]
        )
        share = self.visits / max(self.done, 1)
        chance = np.maximum(special.expit(log_odds), share)
        slab.tries[:, 0] = np.clip(_EAGERNESS * chance, min(_SPARE_TRIES / width.size, 1.0), 1.0)
        slab.tries[:, 1] = np.clip(_EAGERNESS * (1 - share), _RAREST_EXIT, 1.0)

    def _tune(self) -> None:
        """Fit the rows' parabolas to the sweeps since the last tuning."""
        eta, score, weight = self.sums / self.summed
        if self.slab:
            self._tune_selection(self.slab, score)
        if self.done == self.warmup or self.summed < _FEWEST_FOR_A_GUIDE * len(self.guides):
            return
        if self.layout.orthogonal:
            weight = self.layout.first_weight * np.mean(weight) / np.mean(self.layout.first_weight)
        self.guides = self.layout.guides(weight, score + weight * eta)
        self.sums, self.summed = 0 * self.sums, 0

    def _run(self, count: int) -> None:
        """Run so many sweeps, which must all be in the warm-up or all after it."""
        layout, slab, is_warmup = self.layout, self.slab, self.done < self.warmup
        of_slab = np.empty((count, slab.coef.size + 1 if slab else 0))
        if is_warmup:
            record = Record(np.empty((count, 0)), np.empty((count, 0)), of_slab)
        else:
            kept = slice(self.done - self.first_kept, self.done - self.first_kept + count)
            record = Record(self.x[kept], self.scale_record[kept], of_slab)
        sums = self.sums if is_warmup else np.empty((0, 0))
        for block, guide, tuning in zip(layout.blocks, self.guides, self.tunings, strict=True):
            state = self.whole, self.scales, slab, tuning, sums, record
            run_sweeps(self.rng, layout.rows, block, guide, *state)
        self.done += count
        self.summed += count * len(self.guides)
        if slab and is_warmup:
            self.visits += np.count_nonzero(of_slab[:, slab.bounds[:, 0]], axis=0)
        elif slab:
            self.slab_record.append(sparse.csr_array(of_slab))

    def advance(self, draws: int) -> None:
        until = self.done + draws
        longest = max(_MOST_SLAB_CELLS // self.slab.coef.size, 1) if self.slab else draws
        while self.done < until:
            stop = min([until, *(due for due in (*self.due, self.warmup) if due > self.done)])
            self._run(min(stop - self.done, longest) if len(self.guides) == 1 else 1)
            if self.done in self.due:
                self._tune()
