"""Take back every suspect row that the flexible model accounts for.

A row stays out only if it is improbable under the fit to the others, and if leaving it out, with
the rows that are like it, gains enough for each of them.
"""

from dataclasses import dataclass

import numpy as np

from sph_stan import limits
from sph_stan.numerics import basis
from sph_stan.problem.decisions import Decision
from sph_stan.screening.flexible import Cases, FlexibleFit, discoveries, gain_by_row

_UNSEEN = 1e6  # the line's variance at a place of which the fitted rows say nothing
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Trial:
    """A test of some rows together, with what discounting them gains and must gain for each."""

    rows: np.ndarray  # bool
    gain: float
    price: float
    discounted: bool

    @property
    def is_close(self) -> bool:
        """Whether the other outcome is credible too."""
        low, high = limits.CREDIBLE
        return self.gain < high * self.price if self.discounted else self.gain > low * self.price

    @property
    def decision(self) -> Decision:
        outcome = "discounted" if self.discounted else "kept"
        return Decision("subgroup", outcome, self.gain, self.price, np.flatnonzero(self.rows))


@dataclass(frozen=True)
class Verdict:
    """The cases that stay discounted, with the fit and the trials that decided it."""

    cases: Cases
    out: np.ndarray  # bool
    fit: FlexibleFit  # to the other rows
    trials: tuple[Trial, ...]


def cluster_at_an_end(z: np.ndarray, residuals: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Mark the rows at one end of the predictors, if most of them are off the line on one side.

    No one of them need be far out, but together they have the leverage of a far row.
    """
    found, rows = np.zeros_like(near), np.flatnonzero(near)
    sides = [side * residuals[rows] > limits.OUTLYING for side in (-1, 1)]
    if max(side.sum() for side in sides) < limits.FEWEST_IN_CLUSTER:
        return found
    centred = z[rows] - z[rows].mean(axis=0)
    q = centred @ basis.whitening(centred)
    for off in sides:
        # A row has no say in the direction along which it is itself placed.
        along = q @ q[off].sum(axis=0) - off * np.einsum("ij,ij->i", q, q)
        order = np.argsort(-along, kind="stable")
        lead = np.cumsum(2 * off[order] - 1)
        if lead.max() >= limits.FEWEST_IN_CLUSTER and 2 * (lead.argmax() + 1) < rows.size:
            found[rows[order[: lead.argmax() + 1]]] = True
    return found


def _mildest(pool: np.ndarray, fit: FlexibleFit) -> list[np.ndarray]:
    """Return the pool, and its rows below each of the first gaps in the sizes of their errors.

    Those milder rows are judged apart, so that gross errors cannot count against them.
    """
    size = np.abs(fit.errors)
    ordered = np.sort(size[pool])
    below_a_gap = ordered[:-1][ordered[1:] > limits.RESIDUAL_GAP * ordered[:-1]]
    return [
        pool & (size <= largest) for largest in (*ordered[-1:], *below_a_gap[: limits.MOST_GAPS])
    ]


def _settle(
    cases: Cases, out: np.ndarray, far: np.ndarray, tests: int, fit: FlexibleFit
) -> tuple[np.ndarray, FlexibleFit]:
    """Take back the rows that the fit accounts for, and return those still out and the new fit.

    Each row taken back teaches the model more of the tail, which may account for the next.
    """
    for _ in range(_MOST_ROUNDS):
        unseen = out & (fit.line_variance > _UNSEEN)
        back = np.zeros_like(out)
        for batch in _mildest(out & ~far & ~unseen, fit):
            back[batch] |= ~discoveries(fit.p_values[batch], tests)
        if unseen.any():
            # Rows of which the fit knows nothing may contradict each other, so one goes first.
            back[np.where(unseen, np.abs(cases.residuals), np.inf).argmin()] = True
        if not back.any():
            break
        out = out & ~back
        fit = cases.fit(~out)
    return out, fit


def _agreeing(fit: FlexibleFit, far: np.ndarray) -> np.ndarray:
    """Mark the far rows that the majority does not contradict, if chance would give fewer.

    Wrong predictors scatter their rows widely, and so leave a few on the line.
    """
    agree = far.copy()
    agree[far] = ~discoveries(fit.p_values[far])
    size = fit.errors / fit.law.scale / limits.OUTLYING
    beside = min(np.sum(far & ~agree & (side * size > 0) & (side * size < 3)) for side in (-1, 1))
    return agree & (agree.sum() > limits.AGREEING * beside)


def _batches(out: np.ndarray, far: np.ndarray, fit: FlexibleFit) -> list[np.ndarray]:
    """Return the distinct sets of discounted rows that may share an explanation."""
    found = (batch for pool in (out & far, out & ~far, out) for batch in _mildest(pool, fit))
    return list({batch.tobytes(): batch for batch in found}.values())


def _price(batch: np.ndarray, far: np.ndarray, tests: int) -> float:
    """Return the gain that each row of the batch must bring to stay discounted.

    Among many rows a few far ones are bound to look odd, so the `far` rows also share a fee.
    """
    fee = np.log(tests / limits.FALSE_ALARMS) / far.sum() if far[batch].all() else 0.0
    return float(max(limits.GAIN, fee))


def judge(
    cases: Cases, suspect: np.ndarray, far: np.ndarray, cut_off: np.ndarray, tests: int
) -> Verdict:
    """Decide which of the suspects stay discounted.

    `far` marks the suspects that were chosen for their place, and not for their residual. A
    response that is `cut_off` from its column is no subgroup: only the line can explain it. `tests`
    counts the rows, which may be more than the cases.
    """
    out, fit = _settle(cases, suspect, far, tests, cases.fit(~suspect))
    # Far rows meet only the fit to the bulk, or the first to return would make room for the rest.
    if (agree := _agreeing(fit, out & far)).any():
        out, fit = _settle(cases, out & ~agree, far, tests, cases.fit(~out | agree))
    suspected, trials = out | (far & (np.abs(cases.residuals) > limits.OUTLYING)), []
    for _ in range(_MOST_ROUNDS):
        batches = [
            batch for batch in _batches(out & ~cut_off, far, fit) if cases.sampled[batch].any()
        ]
        fits = [cases.fit(~out | batch) for batch in batches]
        trials = [
            Trial(batch, gain_by_row(fit, including), _price(batch, out & far, tests), True)
            for batch, including in zip(batches, fits, strict=True)
        ]
        margins = [trial.gain - trial.price for trial in trials]
        if min(margins, default=np.inf) > 0:
            break
        batch, fit, trials = batches[np.argmin(margins)], fits[np.argmin(margins)], []
        out, fit = _settle(cases, out & ~batch, far, tests, fit)
    if (cases.sampled & (back := suspected & ~out)).any():
        gain = gain_by_row(cases.fit(~suspected), fit)
        trials.insert(0, Trial(back, gain, _price(back, suspected & far, tests), False))
    return Verdict(cases, out, fit, tuple(trials))
