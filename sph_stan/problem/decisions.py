"""A choice made from the data before sampling, as `Fit.decisions` lists it."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Decision:
    name: str
    outcome: str
    statistic: float = np.nan
    limit: float = np.nan
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))  # places in the design
    subject: str = ""  # the column or grouping that it is about
    values: tuple[float, ...] = ()  # of that column

    def among(self, places: np.ndarray) -> "Decision":
        """For a decision on only the rows at these places of the design."""
        return replace(self, rows=places[self.rows])


def marked(decisions: list[Decision], size: int) -> np.ndarray:
    """By row, whether any of the decisions is about it."""
    found = np.zeros(size, dtype=bool)
    for decision in decisions:
        found[decision.rows] = True
    return found
