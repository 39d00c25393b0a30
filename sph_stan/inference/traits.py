"""The columns that the spread of a fit's errors may follow, however the user has coded them.

A product or a power changes with its variable's origin, so it is left out. A factor's reference
level gets the same say as the others.
"""

import numpy as np

from sph_stan.design.design import Design


def trait_columns(design: Design, places: np.ndarray, rows: np.ndarray) -> list[list[int]]:
    """Return sets of columns, from those at `places`. The sum of each set is one trait."""
    term_of = {column: term for term, columns in design.term_columns.items() for column in columns}
    terms: dict[str, list[int]] = {}
    for place in places.tolist():
        terms.setdefault(term_of.get(design.columns[place], design.columns[place]), []).append(
            place
        )
    found = []
    for term, own in terms.items():
        values = design.x[:, own][rows]
        indicates = np.isin(values, (0, 1)).all() and values.sum(axis=1).max() <= 1
        is_variable = (
            design.variables is None or (design.variables[rows] == values[:, :1]).all(0).any()
        )
        if is_variable or (":" not in term and (indicates or len(own) > 1)):
            found += [[place] for place in own] + [own] * bool(indicates and len(own) > 1)
    return found
