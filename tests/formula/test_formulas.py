import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sph_stan.design import from_formula
from sph_stan.errors import DataWarning, InputError
from sph_stan.formula.syntax import Node, parse, source

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * g",
        "y ~ 0 + g + h:x",
        "y ~ C(k) + np.log(x) + I(x**2)",
        "y ~ g * h * z",
        "y ~ g / x",
        "y ~ poly(x, 3) + scale(z)",
        "y ~ bs(x, df=5)",
        "y ~ 0 + cr(x, df=5)",
    ],
)
def test_names_and_values_are_those_of_formulaic(data, formula):
    expected = pytest.importorskip("formulaic").model_matrix(formula, data).rhs
    design = from_formula(formula, data)
    assert design.terms == list(expected.columns)
    assert_allclose(design.x, expected[list(design.columns)], atol=1e-10)


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("1", ["Intercept"]),
        ("x - 1", ["x"]),
        ("0 + x + 1", ["Intercept", "x"]),
        ("x:z + z:x + x", ["Intercept", "x", "x:z"]),
        ("0 + . - (g + h + k)", ["x", "z"]),
        ("0 + (x + z + k)^99 - x:z:k - x*z", ["k", "x:k", "z:k"]),
        ("C(g, ref='b')", ["Intercept", "C(g, ref='b')[T.a]", "C(g, ref='b')[T.c]"]),
        ("C(h, Treatment('v'))", ["Intercept", "C(h, Treatment('v'))[T.u]"]),
        ("cr(x,3)", ["Intercept", "cr(x, 3)[2]", "cr(x, 3)[3]"]),
    ],
)
def test_terms(data, right, terms):
    assert from_formula(f"y ~ {right}", data).terms == terms


def test_groups_name_the_columns_of_factors_and_bases(data):
    assert from_formula("y ~ x + g + poly(z, 2)", data).term_columns == {
        "g": ("g[T.b]", "g[T.c]"),
        "poly(z, 2)": ("poly(z, 2)[1]", "poly(z, 2)[2]"),
    }


@pytest.mark.parametrize("name", ["Air.Flow", "größe", "lambda", "log", "C", "np", "T", "`a b`"])
def test_awkward_names_work_alone_and_in_calls(data, name):
    plain = name.strip("`")
    design = from_formula(f"y ~ {name} + log({name})", data.rename(columns={"x": plain}))
    assert design.columns == (plain, f"log({name})")
    assert_allclose(design.x, np.c_[data.x, np.log(data.x)])


def test_names_and_levels_are_never_evaluated(data):
    frame = data[["y", "x", "h"]].rename(columns={"x": "exp(y)"}).replace({"v": "x/0"})
    design = from_formula("y ~ .", frame)
    assert design.columns == ("exp(y)", "h[T.x/0]")
    assert_array_equal(design.x[:, 0], data.x)


def test_dot_leaves_out_response_weights_and_offset(data):
    design = from_formula("log(x) ~ . - g - h", data, weights="k", offset="z")
    assert (design.columns, design.response) == (("y",), "log(x)")
    assert_allclose(np.c_[design.y, design.offset], np.c_[np.log(data.x), data.z])
    assert from_formula("y ~ . - g - h + offset(z)", data).columns == ("x", "k")


def test_boolean_response_and_comparisons(data):
    design = from_formula("z > 0 ~ I(g != 'a') + I(k %in% c(1, 10))", data)
    assert_array_equal(design.y, data.z > 0)
    assert_array_equal(design.x, np.c_[data.g != "a", data.k != 2])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "no column 'xx'. Did you mean 'x'"),
        ("y ~ . - zz", "no column 'zz'"),
        ("y ~ lgo(x)", "Did you mean 'log'"),
        ("y + z ~ x", "more than one response"),
        ("cbind(y, z) ~ x", "more than one response"),
        ("poly(y, 2) ~ x", "one column"),
        ("g ~ x", "categorical"),
        ("~ x", "needs a response"),
        ("y ~ x +", "ends too soon"),
        ("y ~ x z", "backticks"),
        ("y ~ x^2", r"write I\(x\^2\)"),
        ("y ~ 2 * x", "not a model term"),
        ("y ~ y + x", "also among the predictors"),
        ("y ~ 0", "neither"),
        ("y ~ log(g)", "must hold numbers"),
        ("y ~ x:offset(z)", "only added"),
        ("y ~ C(g, ref='q')", "'q' is not among"),
        ("y ~ C(g, contr.sum)", "treatment contrasts"),
        ("y ~ I(k == '1')", "number"),
        ("y ~ poly(x, z)", "one column"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ poly(x, 10**9)", "limit of 30"),
        ("y ~ bs(x, df=1e9)", "limit of 500"),
        ("y ~ log(k - 1)", "infinite in rows"),
        ("y ~ " + "(" * 2000 + "x" + ")" * 2000, "limit of 100"),
    ],
    ids=lambda text: text[:25],
)
def test_refusals(data, formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula, data)


def test_rows_that_a_transform_spoils_are_dropped_before_anything_is_learned(data):
    data.loc[data.g == "a", "x"] = -1.0
    with pytest.warns(DataWarning, match=r"log\(x\).* undefined"):
        design = from_formula("y ~ log(x) + scale(z) + g", data)
    assert design.n_missing == 12
    assert design.columns[2:] == ("g[T.c]",)
    assert_allclose([design.x[:, 1].mean(), design.x[:, 1].std(ddof=1)], [0, 1], atol=1e-12)
    with pytest.raises(InputError, match="undefined"):
        from_formula("y ~ I(log(x) > 0)", data, missing="raise")


def test_context_supplies_constants_and_row_wise_functions(data):
    context = {"half": lambda v: v / 2, "shift": 3, "x": 0, "np": np, "w": np.arange(36)}
    design = from_formula("y ~ half(x + shift) + np.hypot(x, z)", data, context=context)
    assert_allclose(design.x, np.c_[(data.x + 3) / 2, np.hypot(data.x, data.z)])
    with pytest.raises(InputError, match="depends on the other rows"):
        from_formula("y ~ np.cumsum(x)", data, context=context)
    for formula in ("y ~ w", "y ~ I(x * w)"):  # nothing says which rows w belongs to
        with pytest.raises(InputError, match="'w'"):
            from_formula(formula, data, context=context)


def test_wide_tables_are_quick_and_their_interactions_are_refused():
    values = np.random.default_rng(0).normal(size=(20, 20_001))
    wide = pd.DataFrame(values).rename(columns={0: "y"})
    start = time.process_time()
    assert_array_equal(from_formula("y ~ .", wide).x, values[:, 1:])
    with pytest.raises(InputError, match="limit of 25,000"):
        from_formula("y ~ .^3", wide.iloc[:, :4000])
    assert time.process_time() - start < 5
    typed = "y ~ " + " + ".join(f"x{k}" for k in range(1, 3001))
    assert_array_equal(from_formula(typed, wide).x, values[:, 1:3001])


def test_an_id_is_not_expanded():
    frame = pd.DataFrame({"y": np.arange(30_000.0), "id": [f"r{k}" for k in range(30_000)]})
    for formula in ("y ~ .", "y ~ C(id)"):
        with pytest.raises(InputError, match=r"limit.*id"):
            from_formula(formula, frame)


@seeded
@given(st.text(), st.sampled_from(["name", "string"]))
def test_any_name_or_level_survives_as_text(text, kind):
    assert parse(source(Node(kind, text))) == Node(kind, text)


@seeded
@given(st.lists(st.sets(st.sampled_from("ghx"), min_size=1), min_size=1), st.booleans())
def test_any_set_of_terms_has_full_rank_and_the_span_of_its_dummies(terms, intercept):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"g": list("abc") * 12, "h": list("uuuvvv") * 6})
    frame[["x", "y"]] = rng.normal(size=(36, 2))
    written = [":".join(sorted(term)) for term in terms]
    ones = np.ones((36, int(intercept)))
    x = np.c_[ones, from_formula(f"y ~ {int(intercept)} + {'+'.join(written)}", frame).x]
    dummies = np.hstack([ones, *(from_formula(f"y ~ 0 + {term}", frame).x for term in written)])
    rank = np.linalg.matrix_rank
    assert x.shape[1] == rank(x) == rank(dummies) == rank(np.c_[x, dummies])


@seeded
@given(st.lists(st.sampled_from([*"xg.01+-*/:^(),|~=![]", "log(", "C(", "poly(", "I(", "'a'"])))
def test_any_text_gives_finite_numbers_or_an_input_error(tokens):
    frame = {"y": [1, 3, 2, 5], "x": [2, 3, 4, 6], "g": list("abab")}
    try:
        design = from_formula("y ~ " + " ".join(tokens), frame, missing="raise")
    except InputError:
        return
    assert np.isfinite(design.x).all()


def test_relevel_says_when_a_number_could_be_a_place_or_a_level(data):
    with pytest.warns(DataWarning, match="reference level is 3. Write '2' in quotes"):
        by_place = from_formula("y ~ relevel(factor(k + 1), 2)", data)
    assert_array_equal(by_place.x, np.c_[data.k == 1, data.k == 10])
    assert_array_equal(by_place.encoder.encode({"k": 10}).x, [[0, 1]])
    for by_value in ("relevel(factor(k), 10)", "relevel(k, 10)", "C(k, ref=10)"):
        assert_array_equal(from_formula(f"y ~ {by_value}", data).x, np.c_[data.k == 1, data.k == 2])
