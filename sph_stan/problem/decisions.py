"""A choice made from the data before sampling, as `Fit.decisions` lists it."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Decision:
    """One choice: its outcome, the statistic and limit that decided it, and the rows concerned."""

    name: str
    outcome: str
    statistic: float = np.nan
    limit: float = np.nan
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))  # places in the design
    subject: str = ""  # the column or grouping that it is about
    values: tuple[float, ...] = ()  # of that column

    def among(self, places: np.ndarray) -> "Decision":
        """Renumber the rows of a decision that was made on only these places of the design."""
        return replace(self, rows=places[self.rows])


def marked(decisions: list[Decision], size: int) -> np.ndarray:
    """Mark the rows that any of the decisions is about."""
    found = np.zeros(size, dtype=bool)
    for decision in decisions:
        found[decision.rows] = True
    return found
