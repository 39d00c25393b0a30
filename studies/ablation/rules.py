"""The rules that act before sampling, and the edit that switches each one off.

Editing a function here spares the package a switch for every rule.
"""

import inspect
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any

from sph_stan.initial import censored, high_breakdown, scaled, smooths
from sph_stan.model import model_data, serial
from sph_stan.numerics import measurements
from sph_stan.problem import leverage, ties
from sph_stan.screening import (
    cases,
    columns,
    events,
    flexible,
    level_tests,
    rows,
    runs,
    serial_suspects,
    spikes,
    stage,
)


@dataclass(frozen=True)
class Rule:
    function: Any  # that applies it
    on: str  # a piece of that function's source
    off: str  # what takes its place

    @cached_property
    def _edited(self) -> CodeType:
        source, edited = textwrap.dedent(inspect.getsource(self.function)), dict[str, Any]()
        if self.on not in source:
            raise ValueError(f"{self.function.__qualname__} no longer has {self.on!r}.")
        exec(source.replace(self.on, self.off), self.function.__globals__, edited)
        return edited[self.function.__name__].__code__

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        code = self.function.__code__
        self.function.__code__ = self._edited
        try:
            yield
        finally:
            self.function.__code__ = code


RULES = {
    "codes": Rule(columns.find_codes, "list(found.values())", "[]"),
    "cut-off predictors": Rule(columns.find_cut_off_predictors, "in found if", "in () if"),
    "cut-off responses": Rule(columns.find_cut_off_responses, "return ", "return None and "),
    "long tails": Rule(
        measurements._widest_gap, "return ", "return caution * limits.CUT_OFF_GAP or "
    ),
    "design values": Rule(
        measurements.cut_off_values, "copies > limits.CUT_OFF_COPIES", "copies < 0"
    ),
    "point mass": Rule(stage._first_look, "ties.point_mass(design.y)", "None"),
    "shared values": Rule(ties.shared, ">= limits.FEWEST_TIES", "< 0"),
    "short scale": Rule(stage._first_look, "if grid:", "if False:"),
    "resolution": Rule(model_data._response_grid, "else find_grid(y)", "else None"),
    "exact relation": Rule(scaled._is_exact_relation, "return ", "return False and "),
    "held values": Rule(serial.dependence_of, "ties.repeats(", "False & ties.repeats("),
    "far rows": Rule(leverage.far_rows, "p == 0", "True"),
    "cluster at an end": Rule(rows.cluster_at_an_end, "< limits.FEWEST_IN_CLUSTER", ">= 0"),
    "S-estimate": Rule(
        high_breakdown.high_breakdown_first_fit, "first_fit.exact_rows or", "True or"
    ),
    "heavy tails": Rule(flexible.fit_flexible, "limits.HEAVIEST_TAIL", "0.02"),
    "handful": Rule(flexible.p_values, "(freedom + limits.HANDFUL)", "5000"),
    "spread": Rule(cases.gather_cases, "traits, sampled", "traits[:, :0], sampled"),
    "curves": Rule(cases.gather_cases, "if terms:", "if False:"),
    "mildest first": Rule(rows._mildest, "limits.MOST_GAPS", "0"),
    "unseen rows": Rule(rows._settle, "> _UNSEEN", "< 0"),
    "agreeing far rows": Rule(rows._agreeing, "return agree", "return ~far & agree"),
    "subgroup": Rule(rows.judge, "np.inf) > 0:", "np.inf) > -np.inf:"),
    "rows within levels": Rule(stage._judge_rows, "found.problem.groups.rounds", "1"),
    "outlying levels": Rule(level_tests.judge_levels, "sigma <= 10 * SMALLEST_SCALE", "True"),
    "runs": Rule(runs.in_runs, "return found", "return found & False"),
    "straight start": Rule(smooths.first_bends, "(True, False) if robust", "(True,) if robust"),
    "spikes": Rule(spikes.find_spikes, "return spikes", "return spikes & False"),
    "lasting shift": Rule(serial_suspects._lasts_to_the_end, "and one_side", "and False"),
    "Tobit start": Rule(censored.guess_unseen, "2 * rows.size > n", "False"),
    "few events": Rule(model_data.find_model_data, "limits.FEWEST_SEEN", "0"),
    "scale of kept rows": Rule(scaled.ScaledFit.widen_to_inliers, "max(ratio, 1.0)", "1"),
    "contradicting rows": Rule(events._judge, "= is_apart and", "= False and"),
    "outlier component": Rule(model_data._outlier_component, "not (searched and", "not (False and"),
}
