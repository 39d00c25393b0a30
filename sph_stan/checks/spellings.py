"""Whether two labels that are fitted apart are one label, spelled in two ways."""

from collections.abc import Mapping, Sequence
from typing import Any

from sph_stan.design.design import Design
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.terms.base import variables_of
from sph_stan.errors import Finding
from sph_stan.formula.syntax import label
from sph_stan.inference.clusters import cluster_spellings
from sph_stan.tables.factor_labels import near_duplicates


def _finding(spellings: Mapping[str, Sequence[Sequence[str]]]) -> Finding | None:
    alike = {" and ".join(map(repr, one)): name for name, own in spellings.items() for one in own}
    if not alike:
        return None
    shown = "; ".join(f"{text} in {name}" for text, name in list(alike.items())[:5])
    more = f"; and {len(alike) - 5} more" if len(alike) > 5 else ""
    return Finding(
        "similar_levels",
        f"Levels spelled almost alike are fitted apart: {shown}{more}.",
        "If they are the same, spell them alike.",
        terms=tuple(name for name, own in spellings.items() if own),
    )


def similar_levels(design: Design, cluster: Any) -> Finding | None:
    """Warn of labels spelled almost alike in a factor, grouping, series or the fit's clusters."""
    levels: dict[str, Any] = {grouping.name: grouping.levels for grouping in design.groupings}
    series = "series"
    if isinstance(encoder := design.encoder, TableEncoder):
        variables = variables_of([*encoder.terms, *encoder.scale_terms])
        levels |= {label(node): variable.levels for node, variable in variables.items()}
        series = ":".join(encoder.series or ()) or series
    levels[series] = design.series_labels or levels.get(series, ())
    found = {name: near_duplicates(own) for name, own in levels.items()}
    return _finding(found | cluster_spellings(design, cluster))


def similar_clusters(design: Design, cluster: Any) -> Finding | None:
    return _finding(cluster_spellings(design, cluster))
