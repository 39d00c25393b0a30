"""From tables, files and formulas to a numeric design."""

from sph_stan.design.build import from_arrays, from_formula
from sph_stan.design.design import INTERCEPT, Design, Encoder, Rows
from sph_stan.design.frames import as_frame
from sph_stan.design.saved import encoder_from_json
from sph_stan.design.tables import read_table

__all__ = [
    "INTERCEPT",
    "Design",
    "Encoder",
    "Rows",
    "as_frame",
    "encoder_from_json",
    "from_arrays",
    "from_formula",
    "read_table",
]
