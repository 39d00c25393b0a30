"""A choice made from the data, and the limits on which all such choices turn."""

from dataclasses import dataclass, field, replace

import numpy as np


class Limits:
    """docs/contamination.md explains each."""

    # A column's values. A gap is measured in ranges of the column's other values.
    CODE_GAP = 2.0
    CUT_OFF_GAP = 5.0
    # For the mean a rare large value counts, so its gap must be this many times the usual limit.
    IMPOSSIBLE_FACTOR = 10.0
    IMPOSSIBLE_GAP = 1000.0  # A gap so wide is cut off, however little is known of the tail.
    CUT_OFF_SHARE = 0.1  # of the rows. More are a part of the population
    CUT_OFF_COPIES = 4  # rows with one value. More are a part of the design
    # Rows. Only those that the first fit suspects are judged.
    FEWEST_SEEN = 1 / 3  # the share of uncensored rows at which their residuals can be judged
    SUSPECT = 3.0  # scales from the first fit
    FALSE_ALARMS = 0.01  # the chance of any, among rows, among levels, or among curves
    HEAVIEST_TAIL = 1.2  # of the generous law: that of a lognormal whose log has this sd
    HANDFUL = 2.0  # on f degrees of freedom, that tail is at least sqrt(HANDFUL / (f + HANDFUL))
    WIDEST_SPREAD = 10.0  # times the typical one. A wider spread excuses no more
    GAIN = 2.5  # in log likelihood, for each row that is discounted
    CREDIBLE = (0.4, 2.0)  # times that: between these, keeping and discounting are both credible
    # A selection among more columns than rows has a wild part, on these terms.
    SHAPE = 5.0  # the log likelihood that skew and unequal spread add must be below this
    WILD_PART = -1.5  # a log Bayes factor. An idle wild part costs next to nothing
    # What is worth a warning.
    MOVE = 1.5  # standard errors, between the fits with and without some rows
    LEVEL_MOVE = 0.5  # the same for wild levels
    CURVE_SHARE = 0.05  # of the residual variance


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
