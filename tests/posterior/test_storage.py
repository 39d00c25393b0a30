import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sph_stan as sph
from sph_stan.posterior import storage
from sph_stan.posterior.labels import index_from_json, index_to_json
from sph_stan.reports.arviz_adapter import _arviz

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "my fit.nc")
    return tmp_path / "my fit.nc"


@pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ poly(a, 2) + ns(b, df=3) * g", {}),
        ("y ~ 1", {"loss": "l1"}),
        ("y ~ 0 + a", {"weights": "w", "offset": "b", "prior": sph.Ridge(mean={"a": 1}, sd=2)}),
        ("y ~ a + b + c", {"prior": sph.SpikeSlab(always=["c"]), "ar": 2}),
        ("y ~ 0 + c", {"prior": sph.SpikeSlab(inclusion=1e-9)}),
        ("y ~ a + b + c", {"prior": "horseshoe", "engine": "stanli", "warmup": 100}),
    ],
)
def test_a_loaded_fit_is_the_same_fit(table, tmp_path, formula, options):
    data = table.assign(w=np.linspace(1, 2, len(table)))
    data.index = pd.date_range("2000", periods=len(data), freq="MS", tz="Europe/Paris")
    fit = sph.fit(formula, data[:-2], draws=50, seed=1, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = sph.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    for report in (
        sph.Fit.summary,
        sph.Fit.outliers,
        lambda f: f.predict(data[-2:], 0.9, "response"),
    ):
        pd.testing.assert_frame_equal(report(loaded), report(fit))
    assert_array_equal(
        loaded.refit_without_outliers().draws(), fit.refit_without_outliers().draws()
    )


def test_a_new_process_predicts(fit, path, run_python):
    code = "import sys, sph_stan; print(sph_stan.load(sys.argv[1]).predict(dict(a=1, b=2, c=3)))"
    assert run_python(code, path).stdout.rstrip() == str(fit.predict({"a": 1, "b": 2, "c": 3}))


def test_arviz_opens_the_file(fit, path):
    assert_array_equal(_arviz().from_netcdf(path)["posterior"]["coef"], fit.draws())


def elpd(loo):
    return float(loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd)


def test_every_format_has_a_saved_example():
    found = {int(path.stem.split("_")[1]) for path in SAVED.glob("format_*.nc")}
    assert found == set(range(1, storage.FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_fits_saved_by_each_release_open_whole(path):
    """Beside each file is what the release that saved it reported. Never remake either."""
    expected, fit = json.loads(path.with_suffix(".json").read_text()), sph.load(path)
    assert list(fit.coef.index) == expected["terms"]
    assert_allclose(fit.summary()[["mean", "sd", "lower", "upper"]], expected["summary"])
    if "predict" in expected:
        assert_allclose(fit.predict(expected["new"], forecast=True), expected["predict"])
    if "forecast" in expected:
        forecast = fit.forecast(2, expected["new"])
        assert_allclose(forecast["mean"], expected["forecast"])
        assert [list(label) for label in forecast.index] == expected["periods"]
    if "loo" in expected:
        assert elpd(fit.loo()) == pytest.approx(expected["loo"])
    assert_allclose(fit.outliers()["score"], expected["scores"], rtol=1e-5)
    assert [str(label) for label in fit.residuals.index] == expected["index"]
    if "probability" in expected:
        assert_allclose(fit.outliers()["probability"], expected["probability"], atol=1e-9)
        response = fit.predict(expected["new"], 0.8, "response", forecast=True)
        if path.stem == "format_3_studies":  # whose release ignored the new rows' known errors
            true, noise = fit.predict(expected["new"], 0.8), 2.563 * np.array(expected["new"]["se"])
            widths = [(table["upper"] - table["lower"]).to_numpy() for table in (true, response)]
            assert (np.maximum(widths[0], noise) < widths[1]).all()
            assert (widths[1] < widths[0] + noise).all()
        else:
            assert_allclose(response, expected["response"])
    if "effects" in expected:
        assert_allclose(fit.groups()["sd"], expected["sd"])
        assert_allclose(fit.group_effects("site")[["mean", "probability"]], expected["effects"])
    if "decisions" in expected:
        assert (
            fit.decisions()[["decision", "outcome", "rows"]].to_numpy().tolist()
            == expected["decisions"]
        )
        assert fit.outliers()["reason"].tolist() == expected["reasons"]
        assert_allclose(fit.draws()[0, :3], expected["draws"])
        assert_allclose(fit.draws(method="posterior")[0, :3], expected["sampled"])
    else:
        assert fit.decisions().empty
        assert_array_equal(fit.draws(), fit.draws(method="posterior"))
    if "clustered" in expected:
        assert_allclose(fit.vcov("cluster", cluster="firm"), expected["clustered"])
    if "slopes" in expected:
        assert_allclose(fit.effects().to_numpy(), expected["slopes"])


def test_several_quantiles_saved_in_format_3_open_whole():
    path = SAVED / "several" / "format_3_quantiles.nc"
    expected, fits = json.loads(path.with_suffix(".json").read_text()), sph.load(path)
    assert_allclose(fits.summary()[["mean", "sd"]], expected["summary"])
    assert_allclose(fits.anova()["p"], expected["p"])


def test_a_fit_of_format_1_keeps_its_rule_when_saved_again(tmp_path):
    sph.load(SAVED / "format_1_ridge.nc").save(tmp_path / "again.nc")
    for fit in map(sph.load, (SAVED / "format_1_ridge.nc", tmp_path / "again.nc")):
        pd.testing.assert_frame_equal(fit.outliers(), fit.outliers(rule="paper"))
        assert "discounted" not in repr(fit)


@pytest.mark.parametrize("share", [0, 1e-5, 0.01, 0.5, 0.999])
def test_a_cut_file_is_refused_by_name(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(sph.InputError, match="my fit.nc' is cut short"):
        sph.load(path)


def test_a_changed_number_is_noticed(path):
    with h5py.File(path, "r+") as file:
        file["sph_stan/coef"][0, 0] += 1
    with pytest.raises(sph.InputError, match="damaged"):
        sph.load(path)


def test_a_newer_file_is_refused_by_name(path):
    with h5py.File(path, "r+") as file:
        file["sph_stan"].attrs["format"] = storage.FORMAT_VERSION + 1
    with pytest.raises(sph.InputError, match="my fit.nc' is in format .*Upgrade"):
        sph.load(path)


def test_foreign_and_absent_files_are_refused_by_name(fit, tmp_path):
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("fit.pickle", "other.nc"):
        with pytest.raises(sph.InputError, match=f"{name}' is not a fit saved by sph_stan"):
            sph.load(tmp_path / name)
    with pytest.raises(sph.InputError, match="absent.nc'"):
        sph.load(tmp_path / "absent.nc")


SAVE_UNDER_LIMITS = """
import gc, os, resource, sys
import sph_stan as sph

fit, path = sph.load(sys.argv[1]), sys.argv[1]
size, most = os.path.getsize(path), resource.getrlimit(resource.RLIMIT_FSIZE)[1]
for limit in (0, 100, 3000, size // 10, size // 2, size - 1, most):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
    try:
        fit.save(path if limit != most else path + ".new")
    except sph.InputError as error:
        print(error)
    gc.collect()
"""


def test_a_save_that_fails_part_way_leaves_the_old_file_and_the_process(fit, path, run_python):
    pytest.importorskip("resource")
    sph.load(path).save(path)
    before, later = path.read_bytes(), Path(f"{path}.new")
    printed = run_python(SAVE_UNDER_LIMITS, path).stdout
    assert printed.splitlines() == [f"Cannot save to {str(path)!r}: File too large."] * 6
    assert path.read_bytes() == before
    assert sorted(path.parent.iterdir()) == [path, later]
    assert_array_equal(sph.load(later).draws(), fit.draws())


def test_saving_again_keeps_the_mode_and_spares_a_read_only_file(fit, path):
    for mode in (0o600, 0o664):
        path.chmod(mode)
        fit.save(path)
        assert path.stat().st_mode & 0o777 == mode
    path.write_bytes(b"kept")
    path.chmod(0o444)
    with pytest.raises(sph.InputError, match="my fit.nc': the file is read-only"):
        fit.save(path)
    assert path.read_bytes() == b"kept"


def test_own_functions_need_trust(table, tmp_path):
    context = {"twice": lambda x: 2 * x}
    fit = sph.fit("y ~ twice(a)", table, context=context, seed=1)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(sph.InputError, match="twice.*trusted=True"):
        sph.load(tmp_path / "fit.nc", context=context)
    loaded = sph.load(tmp_path / "fit.nc", trusted=True, context=context)
    assert_allclose(loaded.predict(table), fit.predict(table))


def test_code_in_a_saved_formula_is_never_run(fit, tmp_path, monkeypatch):
    marker, describe = tmp_path / "ran", storage._description

    def forged(posterior):
        text = json.dumps(describe(posterior))
        assert "y ~ a + b + c" in text
        return json.loads(text.replace("y ~ a + b + c", f"y ~ open('{marker.name}', 'w') + b + c"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(storage, "_description", forged)
    fit.save("forged.nc")
    with pytest.raises(sph.InputError, match="forged.nc"):
        sph.load("forged.nc")
    assert not marker.exists()


@settings(max_examples=50)
@given(
    st.one_of(
        st.lists(kind, min_size=1, max_size=4)
        for kind in (
            st.text(st.characters(codec="utf-8")),
            st.integers(-(2**62), 2**62),
            st.floats(),
            st.dates(),
            st.datetimes(pd.Timestamp("1700"), pd.Timestamp("2200")),
            st.tuples(st.integers(0, 9), st.sampled_from("ab")),
        )
    )
)
def test_row_labels_survive(labels):
    index = pd.Index(labels)
    text = json.dumps(index_to_json(index), allow_nan=False)
    pd.testing.assert_index_equal(index_from_json(json.loads(text)), index)
