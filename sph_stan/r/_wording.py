"""Messages keep their words in R, but the code that they suggest has to run there."""

import re

# Each pattern is narrow enough to leave the user's own names alone.
_SPELLINGS = {
    r"(?<!name )'Intercept'": "'(Intercept)'",
    r"\bintervals\(method=": "confint(fit, method=",
    r"\bintervals\(\)": "confint()",
    r"\boutliers\(\)": "sph_outliers()",
    r"\brefit_without_outliers\(\)": "sph_refit_without_outliers()",
    r"\bplot\('residuals'\)": 'plot(fit, "residuals")',
    r"\bscale='(~[^']*)'": r"scale=\1",
    r"\bto_arviz\(\)": "fewer draws",
    r"=Ridge\(": "=sph_ridge(",
    r"=SpikeSlab\(inclusion=\(": "=sph_spike_slab(inclusion=c(",
    r"=SpikeSlab\(by=": "=sph_spike_slab(by=",
    r"\bkind='mean'": "interval='confidence'",
    r"\bforecast=True": "forecast=TRUE",
    r"\bforecast=False": "forecast=FALSE",
    r"\bTrue or False\b": "TRUE or FALSE",
    r"\bmissing='drop'": "na.action=na.omit",
}


def in_r_words(message: str) -> str:
    for python, r in _SPELLINGS.items():
        message = re.sub(python, r, message)
    return message
