"""The bounds to which a fit with many columns clips each predictor, and the cells it clipped."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class HeldCells:
    """The bounds to which each column is clipped, and the cells that lay beyond them."""

    low: np.ndarray  # by column of the design, and infinite where a column is never clipped
    high: np.ndarray
    median: np.ndarray  # which takes the place of a code for missing
    rows: np.ndarray  # by cell that was clipped, its places in the design
    columns: np.ndarray
    given: np.ndarray  # and its value in the user's data

    def only(self, keep: np.ndarray) -> "HeldCells":
        """Return the record for the rows where `keep` holds. The bounds stay."""
        kept = keep[self.rows]
        rows = (np.cumsum(keep) - 1)[self.rows[kept]]
        return replace(self, rows=rows, columns=self.columns[kept], given=self.given[kept])

    def of_columns(self, kept: np.ndarray) -> "HeldCells":
        """Return the record for the columns that are `kept`, which include all that are held."""
        bounds = (self.low[kept], self.high[kept], self.median[kept])
        return HeldCells(*bounds, self.rows, (np.cumsum(kept) - 1)[self.columns], self.given)
