"""The rules that act before sampling, and the edit that switches each one off."""

import inspect
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any

from sph_stan.design.categories import Category
from sph_stan.model import first_fit, outset, serial
from sph_stan.screening import cases, columns, generous, levels, rows, serial_suspects, stage
from sph_stan.problem import group_fit, high_breakdown, leverage, pilot, spikes, ties, unseen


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
    "9 in a dummy": Rule(columns._codes, "in _YES_NO_OR_MISSING", "in ()"),
    "negative codes": Rule(columns._codes, "v <= -99", "False"),
    "cut-off predictors": Rule(columns.find_cut_off_predictors, "in found}", "in ()}"),
    "cut-off responses": Rule(
        columns.find_cut_off_responses, "return next", "return None and next"
    ),
    "gap: skew": Rule(columns._reach, "float(above[-1] / np.median(above))", "0.0"),
    "gap: counts": Rule(columns._reach, "GAP * coarse", "GAP"),
    "gap: few amounts": Rule(columns._reach, "** few", ""),
    "gap: copies": Rule(columns._cut_off, "copies > Limits.CUT_OFF_COPIES", "copies < 0"),
    "gap: by unit": Rule(columns._by_unit, "in units:", "in ():"),
    "whole levels": Rule(Category.fills_levels, "return ", "return False and "),
    "point mass": Rule(stage._first_look, "ties.point_mass(design.y)", "None"),
    "far mass": Rule(stage._first_look, "2 * np.sum(far & on_mass)", "0"),
    "shared values": Rule(ties.shared, ">= FEWEST_IN_MASS", "< 0"),
    "smoothing": Rule(ties.smoothed, "if step", "if False"),
    "short scale": Rule(stage._first_look, "if grid:", "if False:"),
    "resolution": Rule(first_fit.response_grid, "else find_grid(y)", "else None"),
    "exact relation": Rule(ties.is_exact_relation, "return ", "return False and "),
    "held values": Rule(
        serial.serial_of, "ties.repeats(design.net_response, series, times)", "times < -9e9"
    ),
    "far rows": Rule(leverage.far_rows, "found.distance / found.limit", "0"),
    "far cells": Rule(leverage.far_rows, "/ _FAR_CELL", "* 0"),
    "most far": Rule(leverage.far_rows, "> most", "> n"),
    "three starts": Rule(leverage._bulk, ", along_axes, _squared_distances(x, x)[0])", ",)"),
    "within levels": Rule(stage._first_look, "variables)], factors)", "variables)], [])"),
    "far innovations": Rule(stage._first_look, "doubts.serial and far.any()", "False"),
    "cluster at an end": Rule(rows.cluster_at_an_end, "< _FEWEST_IN_CLUSTER", ">= 0"),
    "S-estimate": Rule(high_breakdown.high_breakdown_pilot, "pilot.exact_rows or", "True or"),
    "S by chance": Rule(high_breakdown._better, "terms / first.size.size", "0"),
    "tighter fit": Rule(high_breakdown._better, "if tighter", "if False"),
    "fit on ties": Rule(high_breakdown._rests_on_ties, "> 0.6 *", "> 2 *"),
    "broken anchor": Rule(high_breakdown.high_breakdown_pilot, "< _BROKEN", "> 0"),
    "rival line": Rule(high_breakdown._rival, "< _RIVAL_SHARE", "< 2"),
    "exact rows": Rule(pilot._settle, " or starting_scale(size) < SMALLEST_SCALE", ""),
    "normal shortcut": Rule(stage._judge_rows, "if doubtful and", "if"),
    "heavy tails": Rule(generous.fit_generous, "Limits.HEAVIEST_TAIL", "0.02"),
    "handful": Rule(generous.p_values, "(freedom + Limits.HANDFUL)", "5000"),
    "spread by variable": Rule(
        cases.gather_cases, "rows], variables, *of_scale", "rows], *of_scale"
    ),
    "spread by level": Rule(cases.gather_cases, "level_traits(factors,", "level_traits([],"),
    "spread": Rule(cases.gather_cases, "traits, sampled", "traits[:, :0], sampled"),
    "curves": Rule(cases.gather_cases, "if terms:", "if False:"),
    "mildest first": Rule(rows._mildest, ":_MOST_GAPS", ":0"),
    "unseen rows": Rule(rows._settle, "> _UNSEEN", "< 0"),
    "agreeing far rows": Rule(rows._agreeing, "return agree", "return ~far & agree"),
    "scatter beside": Rule(rows._agreeing, "2 * beside", "0"),
    "subgroup": Rule(rows.judge, "np.inf) > 0:", "np.inf) > -np.inf:"),
    "far fee": Rule(rows._price, "GAIN, fee", "GAIN, 0"),
    "hidden error": Rule(rows.judge, "if hidden.any()", "if False"),
    "widest spread": Rule(generous.gain_by_row, "Limits.WIDEST_SPREAD", "np.inf"),
    "second round": Rule(stage._judge_rows, "2 if found.problem.groups else 1", "1"),
    "small mixed model": Rule(cases._within_groups, "if MixedModel", "if False and MixedModel"),
    "blame rows": Rule(group_fit._settled, "fit.blame_rows()", "False"),
    "exact groups": Rule(group_fit.first_groups, "if step and", "if False and"),
    "wild levels": Rule(levels.judge_levels, "sigma <= 10 * SMALLEST_SCALE", "True"),
    "spikes": Rule(spikes.find_spikes, "return spikes", "return spikes & False"),
    "runs of spikes": Rule(spikes._Walk._replace_run, "< _LONGEST_RUN", "< 1"),
    "first spikes": Rule(spikes.find_spikes, "size > _WITHOUT_NEIGHBOUR", "size < 0"),
    "opposed pair": Rule(spikes._Walk.spikes, "self._replace_if_opposed(shock, row)", "pass"),
    "lasting shift": Rule(serial_suspects._lasts_to_the_end, "and one_side", "and False"),
    "Tobit start": Rule(unseen.guess_unseen, "2 * rows.size > n", "False"),
    "few events": Rule(outset.find_outset, "Limits.FEWEST_SEEN", "0"),
    "scale of sound rows": Rule(first_fit.FirstFit.widen_to_sound_rows, "max(ratio, 1.0)", "1"),
}
