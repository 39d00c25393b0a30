import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_stan.design import encoder_from_json, encoder_to_json, from_arrays, from_formula
from sph_stan.errors import InputError

FORMAT_1 = """{
  "format": 1, "formula": "y ~ scale(x):g + poly(`a b` + shift, 2, raw=TRUE) + offset(log(x))",
  "variables": [{"expression": "poly(`a b` + shift, 2, raw=TRUE)", "width": 2},
                {"expression": "scale(x)"}, {"expression": "g", "levels": ["a", "b"]}],
  "blocks": [[[0, false]], [[1, false], [2, false]]],
  "learned": {"scale(x)": {"center": 3.0, "scale": 0.5},
              "poly(`a b` + shift, 2, raw=TRUE)": {"degree": 2}},
  "constants": {"shift": 1, "TRUE": true}, "functions": [],
  "offsets": ["log(x)"], "weights": "w", "named": true
}"""


def reloaded(encoder, **options):
    return encoder_from_json(
        json.loads(json.dumps(encoder_to_json(encoder), allow_nan=False)), **options
    )


@pytest.mark.parametrize(
    "right",
    [
        "1",
        ". + g:h",
        "poly(x, 3) * h + scale(log(x)) + I(z - mean(z))",
        "bs(x, knots=knots) + ns(z, 3) + cr(x, 4)",
        "C(k, ref=10) + factor(g, levels=c('c', 'b', 'a')) + C(z > 0) + I(h == 'u')",
    ],
)
def test_any_single_row_gets_its_training_values(data, right):
    design = from_formula(f"y ~ {right}", data, context={"knots": np.array([2, 3.5])})
    new = data.drop(columns="y")
    for encoder in (pickle.loads(pickle.dumps(design.encoder)), reloaded(design.encoder)):
        assert_allclose(encoder.encode(new[::-1]).x, design.x[::-1], atol=1e-12)
        assert encoder.encode(new[:0]).x.shape == (0, len(design.columns))
        for row in (new.iloc[[7]], new.iloc[7], new.iloc[7].to_dict()):
            assert_allclose(encoder.encode(row).x, design.x[[7]], atol=1e-12)


def test_incomplete_rows_stay_in_place(data):
    encoder = from_formula("y ~ log(x) + g", data).encoder
    rows = encoder.encode({"x": [1, None, 1, -1], "g": ["b", "a", None, "a"]})
    assert_array_equal(rows.x, [[0, 1, 0], *[[np.nan] * 3] * 3])
    assert np.isnan(encoder.encode({"x": 1, "g": None}).x).all()


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"x": 1, "g": "B"}, "unseen level 'B'.*Did you mean 'b'"),
        ({"x": 1, "g": 1}, "unseen level 1"),
        ({"x": "1", "g": "a"}, "read as text"),
        ({"x": np.inf, "g": "a"}, "infinite"),
        ({"g": "a"}, "no column 'x'"),
        (np.ones((1, 3)), "named columns"),
    ],
)
def test_unusable_new_data(data, new, message):
    with pytest.raises(InputError, match=message):
        from_formula("y ~ x + g", data).encoder.encode(new)


def test_offsets_and_weights(data):
    for formula, offset in (("y ~ x + offset(z)", None), ("y ~ x", "z")):
        encoder = reloaded(from_formula(formula, data, offset=offset, weights="k").encoder)
        rows = encoder.encode({"x": 1, "z": 2, "k": 3})
        assert (rows.offset, rows.weights) == ([2], [3])
        rows = encoder.encode({"x": 1, "z": 2, "k": 3}, offset=[5], weights=[6])
        assert (rows.offset, rows.weights) == ([5], [6])
        assert encoder.encode({"x": 1}, offset=0).weights is None
        with pytest.raises(InputError, match="add 'z'"):
            encoder.encode({"x": 1})
    with pytest.raises(InputError, match="pass offset="):
        reloaded(from_formula("y ~ x", data, offset=data.z).encoder).encode(data)


def test_arrays_match_by_name_when_both_sides_have_names(data):
    named = reloaded(from_arrays(data[["x", "z"]], data.y).encoder)
    bare = reloaded(from_arrays(data[["x", "z"]].to_numpy(), data.y).encoder)
    assert_array_equal(named.encode({"z": 2, "other": 0, "x": 1}).x, [[1, 2]])
    assert_array_equal(bare.encode({"x1": 2, "x0": 1}).x, [[1, 2]])
    for encoder in (named, bare):
        assert_array_equal(encoder.encode([1, 2]).x, [[1, 2]])
        with pytest.raises(InputError, match="3 columns"):
            encoder.encode(np.ones((2, 3)))
    with pytest.raises(InputError, match="no column 'z'"):
        named.encode(data[["x", "k"]])
    single = from_arrays(data.x.to_numpy(), data.y).encoder
    assert_array_equal(single.encode(pd.Series([4, 5])).x, [[4], [5]])


def test_format_1_stays_readable():
    encoder = encoder_from_json(json.loads(FORMAT_1))
    rows = encoder.encode({"x": 1, "g": "b", "a b": 2, "w": 7, "shift": 100})
    assert_array_equal(np.c_[rows.x, rows.offset, rows.weights], [[3, 9, 0, -4, 0, 7]])
    assert encoder_to_json(encoder) == json.loads(FORMAT_1)


def test_own_functions_need_trust(data):
    context = {"double": lambda x: 2 * x}
    encoder = from_formula("y ~ double(x)", data, context=context).encoder
    with pytest.raises(InputError, match="trusted=True"):
        reloaded(encoder, context=context)
    with pytest.raises(InputError, match="context"):
        reloaded(encoder, trusted=True)
    assert reloaded(encoder, trusted=True, context=context).encode({"x": 4}).x == [[8]]
    with pytest.raises(InputError, match="trusted=True"):
        encoder_from_json(json.loads(FORMAT_1.replace('["log(x)"]', '["np.load(x)"]')))


@pytest.mark.parametrize("key", json.loads(FORMAT_1))
def test_damaged_state_is_refused(key):
    state = json.loads(FORMAT_1)
    for damaged in (
        state | {key: 2},
        state | {key: [[[9, 9]]]},
        {k: state[k] for k in {*state} - {key}},
    ):
        with pytest.raises(InputError, match="saved formula"):
            encoder_from_json(damaged)
