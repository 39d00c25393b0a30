"""Whether the output that a page shows is still what its examples print.

A seed gives other draws on another machine, or after a change to a sampler. So output that is not
the same to the letter is held to runs under other seeds, whose spread is its Monte Carlo error.
"""

import re
from decimal import Decimal

import numpy as np

from studies.examples.pages import Example
from studies.examples.running import run

MOST_RUNS = 12
LIMIT = 6.0  # sds between runs. A page has hundreds of numbers, and each sd is itself a guess.
_NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def _words(output: str) -> list[str]:
    return _NUMBER.sub(" # ", output).split()


def _numbers(output: str) -> list[Decimal]:
    return [Decimal(text.replace(",", "")) for text in _NUMBER.findall(output)]


def difference(shown: str, runs: list[str]) -> str | None:
    """Say how one example's output differs from its runs by more than they differ among them."""
    alike = [_numbers(output) for output in runs if _words(output) == _words(shown)]
    if not alike:
        return f"Its words have changed. It now prints:\n{runs[0]}"
    for number, values in zip(_numbers(shown), np.array(alike, dtype=float).T, strict=True):
        exponent = int(number.as_tuple().exponent)
        rounding = 10.0**exponent if exponent else 0.0  # A count is not rounded.
        error = values.std(ddof=1) if values.size > 1 else 0.0
        if abs(float(number) - values.mean()) > LIMIT * error + 1.01 * rounding:
            return f"It shows {number}, where {values.size} runs average {values.mean():.4g}."
    return None


def drifted(examples: list[Example], language: str) -> list[str]:
    """Return a report on each example whose output has drifted."""
    codes, runs = [example.code for example in examples], list[list[str]]()
    faults = dict.fromkeys(range(len(examples)), "")
    while faults and len(runs) < MOST_RUNS:
        runs.append(run(codes[: max(faults) + 1], language, seed=len(runs) + 1))
        found = {i: difference(examples[i].shown, [each[i] for each in runs]) for i in faults}
        faults = {i: fault for i, fault in found.items() if fault}
    return [f"Example {i + 1} has drifted. {fault}" for i, fault in faults.items()]
