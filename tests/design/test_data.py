"""Containers, dtypes and the choice of rows."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sph_stan.design import from_arrays, from_formula
from sph_stan.errors import InputError

Y = [1.0, 3.0, 2.0, 5.0]


def test_one_mask_covers_everything_used_and_nothing_else(data):
    data.index = ["same"] * 36
    weights, offset = np.arange(1.0, 37), np.arange(36.0)
    data.iloc[0, 0] = data.iloc[1, 1] = data.iloc[2, 3] = data.iloc[9, 2] = np.nan
    weights[3], offset[4], weights[5] = np.nan, np.nan, 0
    design = from_formula("y ~ x + g", data, weights=weights, offset=offset)
    assert (design.n_missing, design.n_unweighted) == (5, 1)
    assert_array_equal(design.positions, np.arange(6, 36))
    assert_array_equal(
        np.c_[design.y, design.x[:, 0], design.weights, design.offset],
        np.c_[data.y, data.x, weights, offset][6:],
    )
    with pytest.raises(InputError, match="'y' is missing in row 'same'"):
        from_formula("y ~ x", data, missing="raise")


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1, 0, None, 1], dtype="Int64"),
        pd.array([1, 0, None, 1], dtype="Float32"),
        pd.array([True, False, None, True], dtype="boolean"),
        [True, False, None, True],
        [Decimal(1), 0, pd.NA, 1.0],
        np.ma.array([1, 0, 7, 1], mask=[0, 0, 1, 0]),
        pd.array(["b", "a", None, "b"], dtype="string"),
        np.array(["b", "a", np.nan, "b"], dtype=object),
        ["b", "a", np.nan, "b"],
        pd.Categorical(["a", "z", None, "a"], categories=["unused", "z", "a"]),
        pd.cut([3, 1, np.nan, 3], [0, 2, 4]),
    ],
)
def test_dtypes(column):
    frame = pd.DataFrame({"y": Y, "v": column})
    for design in (from_formula("y ~ v", {"y": Y, "v": column}), from_arrays(frame[["v"]], Y)):
        assert_array_equal(design.x, [[1], [0], [1]])
        assert_array_equal(design.encoder.encode(frame.iloc[3]).x, [[1]])


def test_polars():
    pl = pytest.importorskip("polars")
    levels = pl.Series(["lo", "hi", "hi", "lo"], dtype=pl.Enum(["lo", "hi"]))
    frame = pl.DataFrame(
        {"y": Y, "n": [1, 2, None, 4], "b": [True, False, None, True], "e": levels, "s": [*"abab"]}
    )
    design = from_formula("y ~ .", frame)
    assert design.columns == ("n", "b", "e[T.hi]", "s[T.b]")
    assert_array_equal(design.x, [[1, 1, 0, 0], [2, 0, 1, 1], [4, 1, 0, 1]])
    assert_array_equal(from_arrays(frame.drop("y"), frame["y"]).x, design.x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"v": [1, np.inf, 2, 3]}, "'v' is infinite in row 1"),
        ({"v": ["1.5", "2", "n.d.", "4"]}, r"read as text.*'n.d.'.*C\(v\)"),
        ({"v": ["1,5", "2,5", "3,1", "1,5"]}, "read as text"),
        ({"v": [datetime.time(hour) for hour in range(4)]}, "time values"),
        ({"v": [1j, 2, 3, 4]}, "complex"),
        ({"v": ["a"] * 4}, "only level"),
        ({"v": [None] * 4}, "No rows.*'v' is missing in 4 of 4"),
        ({"v": [1, 2]}, "2 values"),
        ({"y": []}, "no rows"),
        ({"y": [2, 2, 2, 2]}, "constant"),
        ({"Intercept": [1, 1, 1, 1]}, "own intercept"),
    ],
)
def test_unusable_columns(change, message):
    with pytest.raises(InputError, match=message):
        from_formula("y ~ .", {"y": Y} | change)


def test_repeated_names_matter_only_when_used(data):
    data.columns = ["y", "x", "z", "g", "g", "k"]
    assert from_formula("y ~ x", data).columns == ("x",)
    with pytest.raises(InputError, match="More than one column is named 'g'"):
        from_formula("y ~ .", data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1, 1, 1]}, "negative.*row 1"),
        ({"weights": [0, 0, 0, 0]}, "weight of zero"),
        ({"weights": [1, 1, np.inf, 1]}, "infinite"),
        ({"weights": [1, 1]}, "2 values"),
        ({"offset": pd.Series(Y, index=[3, 2, 1, 0])}, "index of offset"),
        ({"offset": np.array(Y) - 0.1}, "minus the offset is constant"),
        ({"y": pd.Series(Y, index=[1, 2, 3, 4])}, "index of y"),
        ({"y": np.ones((4, 2))}, "one column"),
        ({"X": sparse.eye(4)}, "toarray"),
        ({"X": np.ones((4, 2, 2))}, "dimensions"),
        ({"missing": "dorp"}, "Did you mean 'drop'"),
    ],
)
def test_unusable_arguments(options, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**{"X": pd.DataFrame({"a": [1, 2, 4, 8]}), "y": Y} | options)


def test_array_shapes_and_labels():
    design = from_arrays([1, 2, 4, 8], np.array(Y)[:, None], intercept=False)
    assert design.terms == ["x0"]
    assert_array_equal(np.c_[design.x, design.y], np.c_[[1, 2, 4, 8], Y])
    masked = np.ma.masked_equal([[1, 2], [3, -9], [5, 6], [7, 9]], -9)
    design = from_arrays(masked, pd.Series(Y, index=list("pqrs"), name="height"))
    assert (list(design.index), design.response) == (["p", "r", "s"], "height")


def test_a_design_does_not_share_memory_with_its_input():
    x, y = np.array(Y) ** 2, np.array(Y)
    design = from_arrays(x, y, weights=x)
    x[:] = y[:] = 0
    assert (design.x[1, 0], design.y[1], design.weights[1]) == (9, 3, 9)
