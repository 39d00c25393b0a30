"""The model matrix that R sends, in which each wide factor is one column of codes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.design import Design, Rows, from_arrays
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.folded import Matrix, held_as


def _dummies(rows: dict[str, Any]) -> tuple[int, ...]:
    """An earlier sphstan sends none."""
    return tuple(map(int, rows.get("dummies", np.zeros(len(rows["columns"])))))


def _first_places(rows: dict[str, Any]) -> list[int]:
    """Of each column that was sent, among the coefficients."""
    return np.cumsum([0, *np.maximum(_dummies(rows), 1)], dtype=int)[:-1].tolist()


def _as_table(rows: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    names = [rows["columns"][place] for place in _first_places(rows)]
    return pd.DataFrame(rows["x"], index, names, copy=False)


def as_sent(rows: dict[str, Any]) -> Matrix:
    return held_as(rows["x"], _dummies(rows))


def design_of(rows: dict[str, Any], index: pd.Index, model: dict[str, Any]) -> Design:
    y = pd.Series(rows["y"], index, name=model["response"])
    vectors = {"weights": rows["weights"], "offset": rows["offset"]}
    design = from_arrays(
        _as_table(rows, index), y, intercept=model["intercept"], missing="raise", **vectors
    )
    if not any(_dummies(rows)):
        return design
    # New rows may come with every dummy, so the encoder is that of a table which has them all.
    whole = from_arrays(
        pd.DataFrame(0.0, range(2), rows["columns"]),
        np.arange(2.0),
        offset=None if design.offset is None else np.zeros(2),
    )
    x = held_as(design.x, _dummies(rows))
    return replace(design, x=x, columns=whole.columns, encoder=whole.encoder)


def new_rows(design: Design, rows: dict[str, Any], index: pd.Index, **options: Any) -> Rows:
    encoder = design.encoder
    if any(_dummies(rows)):
        assert isinstance(encoder, TableEncoder)
        encoder = replace(encoder, blocks=tuple(encoder.blocks[j] for j in _first_places(rows)))
    encoded = encoder.encode(_as_table(rows, index), **options)
    return replace(encoded, x=held_as(encoded.x, _dummies(rows)))
