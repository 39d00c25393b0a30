"""Errors keep their words in R, but the code that they suggest has to run there.

What a fit's warnings advise is worded in `advice.py`.
"""

import re

# Each pattern is narrow enough to leave the user's own names alone.
_SPELLINGS = {
    r"(?<!name )'Intercept'": "'(Intercept)'",
    r"\bintervals\(\)": "confint()",
    r"\bdecisions\(\)": "sph_decisions()",
    r"\bscale='(~[^']*)'": r"scale=\1",
    r"\bgroups=False": "re.form=NA",
    r"\bto_arviz\(\)": "fewer draws",
    r"=SpikeSlab\(by=": "=sph_spike_slab(by=",
    r"\bkind='mean'": "interval='confidence'",
    r"\bkind='(observed|response)'": r"type='\1'",
    r"\bfit_quantiles\b": "sph_quantiles()",
    r"\bheterogeneity\(\)": "sph_heterogeneity()",
    r"\bwith None for no limit": "with NA for no limit",
    r"\bforecast=True": "forecast=TRUE",
    r"\bforecast=False": "forecast=FALSE",
    r"\bTrue or False\b": "TRUE or FALSE",
    r"\bmissing='drop'": "na.action=na.omit",
}


def in_r_words(message: str) -> str:
    for python, r in _SPELLINGS.items():
        message = re.sub(python, r, message)
    return message
