"""Case diagnostics from a first fit with autoregressive errors."""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.initial import FirstFit, Fitter
from sph_stan.numerics.stationary import Serial
from sph_stan.problem.standardise import Problem
from sph_stan.screening.spikes import find_spikes
from sph_stan.screening.suspects import (
    CaseDiagnostics,
    diagnose_cases,
    first_line,
    leaves_enough,
    studentised,
)

_ROUNDS = 2


def diagnose_series(
    problem: Problem, left_out: np.ndarray, cut_off: np.ndarray, fitter: Fitter
) -> CaseDiagnostics:
    """Judge each row against what the rows before it foretell, with any spikes as gaps.

    The first fit does without the rows `left_out`. Those whose response is `cut_off` from its
    column are among them, and are spikes, since a shock would fade through the gap that parts
    them, unless they last to the end of the series.
    """
    serial = problem.serial
    assert serial
    # Any large spike shows without the autoregression, whose first estimate it would ruin.
    static = diagnose_cases(replace(problem, serial=None), left_out, fitter)
    out = left_out | (static.size > limits.OUTLYING)
    for _ in range(_ROUNDS):
        out = out if leaves_enough(problem, out) else left_out
        first_fit = first_line(problem, out, fitter)
        line_variance = _against_the_past(problem, first_fit, out & ~left_out, left_out)[1]
        sd = first_fit.sigma * np.sqrt(1 + left_out * line_variance) / problem.root_weight
        spikes = find_spikes(problem.y - problem.z @ first_fit.coef, sd, first_fit.partial, serial)
        if ((left_out | spikes) == out).all():
            break
        out = left_out | spikes
    spikes |= cut_off & ~_lasts_to_the_end(cut_off, problem.y, serial)
    diagnostics = _against_the_past(problem, first_fit, spikes, left_out)[0]
    assert diagnostics.serial
    checked = diagnostics.checked & (~serial.repeats | spikes | left_out)
    if serial.is_one_series:  # Its first row shows the level, and is no innovation to be judged.
        checked &= spikes | (diagnostics.serial.links.pattern > 0)
    residuals, size = diagnostics.residuals.copy(), diagnostics.size.copy()
    if (first := spikes & (diagnostics.serial.links.pattern == 0)).any():
        backwards = replace(problem, serial=serial.reversed())
        later = _against_the_past(backwards, first_fit, spikes, left_out)[0]
        residuals[first], size[first] = later.residuals[first], later.size[first]
    return replace(
        diagnostics, residuals=residuals, size=size * checked, checked=checked, spikes=spikes
    )


def _lasts_to_the_end(marked: np.ndarray, y: np.ndarray, serial: Serial) -> np.ndarray:
    """Return the marked rows that end one series, if there are two or more, all on one side."""
    final = serial.times > serial.times[~marked].max(initial=0)
    one_side = np.unique(y[final] > np.median(y)).size == 1
    return final & (serial.is_one_series and final.sum() > 1 and one_side)


def _against_the_past(
    problem: Problem, first_fit: FirstFit, gaps: np.ndarray, left_out: np.ndarray
) -> tuple[CaseDiagnostics, np.ndarray]:
    """Return every row's studentised innovation, and the line's variance there."""
    assert problem.serial
    serial = replace(problem.serial, gaps=gaps)
    used = ~(gaps | left_out | serial.followers(left_out))
    diagnostics, line_variance = studentised(replace(problem, serial=serial), first_fit, used)
    return replace(diagnostics, serial=serial), line_variance
