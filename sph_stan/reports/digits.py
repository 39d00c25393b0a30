"""Numbers as text, to the digits that their uncertainty warrants."""

import numpy as np


def rounded(value: float, sd: float) -> str:
    """Format a value to the precision that its uncertainty warrants: three digits of the sd."""
    if not sd > 0 or value == 0:
        return f"{value:.4g}"
    decimals = 2 - int(np.floor(np.log10(sd)))
    if -6 <= decimals <= 7 and abs(value) < 1e12:
        return f"{value:.{max(decimals, 0)}f}"
    digits = int(np.clip(np.floor(np.log10(abs(value))) + decimals, 1, 11))
    return f"{value:.{digits}e}"
