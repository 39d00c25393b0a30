"""A program that uses every name in docs/api.md of release 8357711. Never edit it.

It holds later releases to the calls and to the shapes of their results, and not to the numbers.
"""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph

pytestmark = [
    pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::sph_stan.DataWarning"),
]
FORMULA = "stack_loss ~ air_flow + water_temp"
TERMS = ["Intercept", "air_flow", "water_temp"]
QUICK = {"chains": 2, "warmup": 100, "draws": 100, "seed": 1, "cores": 1, "progress": False}


@pytest.fixture(scope="module")
def stack():
    return sph.datasets.load("stackloss").assign(w=np.linspace(1, 2, 21))


@pytest.fixture(scope="module")
def plain(stack):
    return sph.fit(FORMULA, stack, seed=1)


@pytest.mark.parametrize(
    "options",
    [
        *({"loss": loss} for loss in ("sph", "l1", "l2", "pseudo_huber")),
        *({"prior": prior} for prior in ("ridge", "spike_slab", "horseshoe")),
        *({"scale": scale} for scale in ("auto", "sample", 2.0)),
        *({"engine": engine} for engine in ("auto", "gibbs", "stan")),
        {"engine": "stanli", "target_accept": 0.9},
        {"alpha": 1.5},
        {"alpha": None, "alpha_prior": (0.5, 0.05)},
        {"ar": 1, "missing": "raise"},
        {"weights": "w", "offset": "acid_conc", "missing": "drop"},
        {"weights": np.ones(21), "offset": np.zeros(21)},
        {"prior": sph.Ridge(mean={"air_flow": 1}, sd={"air_flow": 0.2})},
        {"prior": sph.Ridge(precision=np.eye(2))},
        {"prior": sph.SpikeSlab(slab_sd=2, inclusion=(1, 3), always=["air_flow"], spike_sd=0.1)},
        {"prior": sph.Horseshoe(expected_nonzero=1)},
    ],
    ids=lambda options: ",".join(options),
)
def test_options(stack, options):
    fit = sph.fit(FORMULA, stack, **QUICK, **options)
    assert fit.coef.index.tolist() == TERMS
    assert fit.draws("coef").shape == (2, 100, 3)


def test_cmdstan_runs_or_says_that_it_is_missing(stack):
    try:
        outcome = sph.fit(FORMULA, stack, engine="cmdstan", **QUICK).engine
    except sph.EngineError as error:
        outcome = str(error)
    assert "cmdstan" in outcome


def test_arrays_context_and_mode(stack, plain):
    x, y = stack[TERMS[1:]], stack["stack_loss"]
    pd.testing.assert_series_equal(sph.fit_arrays(x, y, seed=1).coef, plain.coef)
    bare = sph.fit_arrays(x.to_numpy(), y.to_numpy(), intercept=False, **QUICK)
    assert bare.coef.index.tolist() == ["x0", "x1"]
    own = sph.fit("stack_loss ~ half(air_flow)", stack, context={"half": lambda v: v / 2}, **QUICK)
    assert own.coef.size == 2
    mode = sph.mode(FORMULA, stack, ar=1)
    assert (mode.coef.index.tolist(), len(mode.ar)) == (TERMS, 1)
    assert min(mode.alpha, mode.sigma) > 0


def test_members_of_a_fit(stack, plain, tmp_path):
    assert "<alpha>" in str(plain)
    assert (plain.engine, plain.seed, plain.nobs) == ("gibbs", 1, 21)
    assert isinstance(plain.converged, bool)
    columns = ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert plain.summary(level=0.9).columns.tolist() == columns
    assert plain.summary(0.9).index.tolist() == TERMS
    assert plain.draws("alpha").shape == plain.draws("sigma").shape == (4, 2000)
    np.testing.assert_allclose(plain.fitted + plain.residuals, stack["stack_loss"])
    for method in ("posterior", "adjusted", "sandwich", "hac"):
        assert plain.intervals(level=0.9, method=method).columns.tolist() == ["lower", "upper"]
        assert plain.intervals(0.9, method).shape == (3, 2)
        assert plain.vcov(method).shape == (3, 3)
    outliers = plain.outliers()
    assert outliers.columns[:4].tolist() == ["score", "flagged", "leverage", "high_leverage"]
    assert plain.refit_without_outliers().nobs == 21 - outliers["flagged"].sum()
    plain.save(tmp_path / "fit.nc")
    loaded = sph.load(tmp_path / "fit.nc")
    assert isinstance(loaded, sph.Fit)
    pd.testing.assert_series_equal(loaded.coef, plain.coef)


def test_predictions(stack, plain):
    assert plain.predict().shape == (21, 3)
    new = {"air_flow": 60, "water_temp": 20}
    assert plain.predict(new, 0.9, "response").columns.tolist() == ["mean", "lower", "upper"]
    full = sph.fit(FORMULA, stack, ar=1, weights="w", offset="acid_conc", **QUICK)
    assert full.draws("ar").shape == (2, 100, 1)
    ahead = full.predict(new=new, level=0.9, kind="mean", offset=[80], weights=[2], forecast=True)
    assert ahead.shape == (1, 3)


def test_selection_and_hyperparameters(stack):
    sparse = sph.fit(FORMULA, stack, prior="spike_slab", **QUICK)
    assert sparse.inclusion.index.tolist() == TERMS[1:]
    assert "air_flow" in sparse.selected(threshold=0.5)
    assert "inclusion" in sparse.summary()
    learned = sph.fit(FORMULA, stack, prior=sph.Ridge(sd="learn"), **QUICK)
    assert sparse.draws("q").shape == learned.draws("tau").shape == (2, 100)
    for kind in ("coef", "inclusion", "outliers", "residuals", "trace", "loss"):
        assert sparse.plot(kind, terms=None).axes
    assert sparse.plot("coef", terms=["air_flow"]).axes


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz(plain):
    data = plain.to_arviz(log_likelihood=True, posterior_predictive=True)
    assert data["posterior"]["coef"].shape == (4, 2000, 3)
    assert data["log_likelihood"]["y"].shape == data["posterior_predictive"]["y"].shape
    assert plain.loo().pareto_k.size == 21


def test_cross_check(stack):
    check = sph.cross_check(FORMULA, stack, engine="stanli", **QUICK)
    assert {"gibbs", "stan", "mcse", "z"} <= set(check.table)
    assert (type(check.agree), type(check.verdict)) == (bool, str)
    assert check.plot().axes


def test_forecasts(tmp_path):
    macro = sph.datasets.load("us_macro")
    assert macro.attrs["credit"]
    growth = 400 * np.log(macro[["realgdp", "realcons"]]).diff()
    forecasts = sph.backtest(growth, "realgdp", lags=2, start="2009Q2", **QUICK)
    assert {"actual", "forecast", "lower", "upper", "posterior_mse", "converged"} <= set(forecasts)
    rows = ["sasdate,A", "transform,2", "3/1/1959,1", "6/1/1959,3", "9/1/1959,6"]
    (tmp_path / "fred.csv").write_text("\n".join(rows))
    assert sph.fred.read(tmp_path / "fred.csv")["A"].tolist()[-2:] == [2, 3]


def test_errors_and_warnings(stack):
    assert issubclass(sph.InputError, ValueError)
    with pytest.raises(sph.InputError):
        sph.fit("stack_loss ~ absent", stack)
    with pytest.warns(sph.ConvergenceWarning):
        sph.fit(FORMULA, stack, draws=10)
    with pytest.warns(sph.DataWarning):
        sph.fit(FORMULA + " + I(2 * air_flow)", stack, seed=1)


def test_scikit_learn(stack):
    model = sph.SPHRegressor(fit_intercept=True, random_state=1, loss="sph", draws=100)
    model.fit(stack[TERMS[1:]], stack["stack_loss"])
    assert [model.intercept_, *model.coef_] == model.result_.coef.tolist()
    assert model.predict(stack[TERMS[1:]]).shape == (21,)


def test_command_line(stack, tmp_path, run_python):
    stack.to_csv(tmp_path / "data.csv", index=False)
    program = "import runpy; runpy.run_module('sph_stan', run_name='__main__')"
    flags = """--loss sph --prior ridge --scale auto --alpha 2 --ar 0 --weights w --offset acid_conc
    --missing drop --engine gibbs --target-accept 0.8 --chains 2 --warmup 50 --draws 50 --seed 1
    --cores 1 --encoding utf-8 --delimiter , --decimal . --level 0.9 --csv summary.csv
    --save fit.nc --plot coef.png --plot-kind coef"""
    run_python(program, "fit", "data.csv", FORMULA, *flags.split(), cwd=tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv")["term"].tolist() == TERMS
    assert sph.load(tmp_path / "fit.nc").nobs == 21
    assert (tmp_path / "coef.png").stat().st_size
    assert "stack_loss" in run_python(program, "demo").stdout
