"""From terms and columns to matrices, for training and for new rows."""

from sph_stan.design.build import from_arrays, from_formula
from sph_stan.design.design import INTERCEPT, Design, Encoder, Rows
from sph_stan.design.saved import encoder_from_json, encoder_to_json

__all__ = [
    "INTERCEPT",
    "Design",
    "Encoder",
    "Rows",
    "encoder_from_json",
    "encoder_to_json",
    "from_arrays",
    "from_formula",
]
