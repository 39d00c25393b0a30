"""Case diagnostics from a first fit, whose errors may be autoregressive."""

from dataclasses import replace

import numpy as np

from sph_stan import limits
from sph_stan.initial import FirstFit, Fitter
from sph_stan.problem.dependence import INDEPENDENT, OneSeries, Serial
from sph_stan.problem.leverage import far_rows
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


class SerialDiagnostics(CaseDiagnostics):
    """Case diagnostics of innovations, on which a predictor that drifts has little leverage."""

    def still_far(self, far: np.ndarray, variables: np.ndarray) -> np.ndarray:
        changes = self.dependence.filtered(variables, self.first_fit.partial, slice(None))
        return far & far_rows(changes)[0] if far.any() else far

    def placed(self, problem: Problem) -> np.ndarray:
        return self.z


def diagnose_rows(
    problem: Problem, left_out: np.ndarray, cut_off: np.ndarray, fitter: Fitter
) -> CaseDiagnostics:
    """Judge each row against what the rows before it foretell, with any spikes as gaps.

    The first fit does without the rows `left_out`. Those whose response is `cut_off` from its
    column are among them, and are spikes, since a shock would fade through the gap that parts
    them, unless they last to the end of the series.
    """
    if not isinstance(serial := problem.dependence, Serial):
        return diagnose_cases(problem, left_out, fitter)
    # Any large spike shows without the autoregression, whose first estimate it would ruin.
    static = diagnose_cases(replace(problem, dependence=INDEPENDENT), left_out, fitter)
    out = left_out | (static.size > limits.OUTLYING)
    for _ in range(_ROUNDS):
        out = out if leaves_enough(problem, out) else left_out
        first_fit = first_line(problem, out, fitter)
        line_variance = _against_the_past(problem, serial, first_fit, out & ~left_out, left_out)[1]
        sd = first_fit.sigma * np.sqrt(1 + left_out * line_variance) / problem.root_weight
        spikes = find_spikes(problem.y - problem.z @ first_fit.coef, sd, first_fit.partial, serial)
        if ((left_out | spikes) == out).all():
            break
        out = left_out | spikes
    spikes |= cut_off & ~_lasts_to_the_end(cut_off, problem.y, serial)
    diagnostics, _, gapped = _against_the_past(problem, serial, first_fit, spikes, left_out)
    checked = diagnostics.checked & (~serial.repeats | spikes | left_out)
    checked &= spikes | ~gapped.anchors
    residuals, size = diagnostics.residuals.copy(), diagnostics.size.copy()
    if (first := spikes & (gapped.links.pattern == 0)).any():
        later = _against_the_past(problem, serial.reversed(), first_fit, spikes, left_out)[0]
        residuals[first], size[first] = later.residuals[first], later.size[first]
    return replace(
        diagnostics, residuals=residuals, size=size * checked, checked=checked, spikes=spikes
    )


def _lasts_to_the_end(marked: np.ndarray, y: np.ndarray, serial: Serial) -> np.ndarray:
    """Return the marked rows that end one series, if there are two or more, all on one side."""
    final = serial.times > serial.times[~marked].max(initial=0)
    one_side = np.unique(y[final] > np.median(y)).size == 1
    return final & (isinstance(serial, OneSeries) and final.sum() > 1 and one_side)


def _against_the_past(
    problem: Problem, serial: Serial, first_fit: FirstFit, gaps: np.ndarray, left_out: np.ndarray
) -> tuple[CaseDiagnostics, np.ndarray, Serial]:
    """Return every row's studentised innovation, the line's variance, and the gapped series."""
    serial = replace(serial, gaps=gaps)
    used = ~(gaps | left_out | serial.followers(left_out))
    diagnostics, line_variance = studentised(replace(problem, dependence=serial), first_fit, used)
    return replace(SerialDiagnostics(**vars(diagnostics)), dependence=serial), line_variance, serial
