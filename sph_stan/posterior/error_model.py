"""What a fit settled about its errors before sampling."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ErrorModel:
    """The choices about a fit's errors, with flags that keep an older saved fit as it was."""

    screened: bool = False  # whether the fit is protected from bad rows
    samples_sigma: bool = False
    kinds: np.ndarray | None = None  # of each row, if any is or may be discounted
    outlier_width: float = 0.0
    resolution: float = 0.0
    rounding: float = 0.0  # see `scale_factor`
    # A fit saved in format 1 keeps the sandwich that it had, without the leverage correction.
    corrects_leverage: bool = True
    # Each row's chance of being an outlier, if the screening decided it with no outlier component.
    probability: np.ndarray | None = None
    shapes_predictions: bool = False  # whether new errors follow the residuals
    # With levels or many terms, a fit that was saved without this takes those of one draw.
    shapes_by_mean: bool = False
    # Whether innovations are averaged over the draws, and forecasts carry on their mean and leave
    # out additive outliers. A fit that was saved without this does none of these.
    follows_series: bool = False
    # A fit that was saved without this lets its errors' spread follow every column.
    shapes_by_variable: bool = False
    # A fit that was saved without this takes its sandwich's bread from the draws.
    local_density: bool = False
    few_values: bool = False  # If so, the default intervals are a sandwich.
    # A fit that was saved without this draws its unseen responses at ranks in a random order.
    spreads_ranks: bool = False
    settled: bool = False  # whether alpha and sigma were estimated before sampling
    # Under a family: the sd of the default prior on each orthonormal column, or else 0.
    weak_prior_sd: float = 0.0

    @property
    def predates_format_4(self) -> bool:
        """Whether an older release made the fit. Every fit has had `spreads_ranks` since then."""
        return not self.spreads_ranks
