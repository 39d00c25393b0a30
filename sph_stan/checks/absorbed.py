"""What can mislead in a fit with absorbed effects."""

from sph_stan.design.design import Design, Rows
from sph_stan.errors import Finding, listing


def omitted_columns(design: Design) -> Finding | None:
    """Name the columns that the effects absorb."""
    if not (design.absorbed and (names := design.absorbed.omitted)):
        return None
    return Finding(
        "absorbed_term",
        f"The effects of {listing(design.absorbed.names)} absorb {listing(names, 8)}, alone or "
        f"together with earlier terms, so the fit leaves {'them' if names[1:] else 'it'} out.",
        "A term needs to vary within those levels.",
        terms=names,
    )


def unknown_levels(design: Design, rows: Rows) -> Finding | None:
    """Warn of new rows whose absorbed effects the fit cannot give."""
    if not design.absorbed or rows.absorbed is None:
        return None
    if not (labels := rows.index[~design.absorbed.are_known(rows.absorbed)].tolist()):
        return None
    return Finding(
        "unknown_level",
        f"The prediction is NaN for row {listing(labels)}. The fit has no effect for a level of "
        f"{listing(design.absorbed.names)} that is missing, new or was a singleton, nor for levels "
        "that none of its rows connect.",
        "To predict for new levels, fit the factor as a group term.",
        tuple(labels),
    )
