"""A file as the frame for one model."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sph_stan.tables.files import read_table


def read_table_for(
    path: str | os.PathLike[str],
    formula: str,
    options: Mapping[str, Any],
    cluster: Sequence[str],
    **reading: Any,
) -> pd.DataFrame:
    return read_table(path, **reading)
