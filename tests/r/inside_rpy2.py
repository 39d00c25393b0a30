"""Tests that load rpy2. test_rpy2.py runs them in a process and a folder of their own."""

import runpy

import numpy as np
import pandas as pd
import pytest
from rpy2 import robjects
from rpy2.rinterface_lib.embedded import RRuntimeError
from rpy2.robjects import numpy2ri, r

import sph_stan as sph


def in_r(code, **values):
    """Evaluate R code among some values."""
    return r(f"function({', '.join(values)}) {{ {code} }}")(**values)


def test_the_manual_runs(capsys):
    runpy.run_path("manual.py")
    assert "poly(wt, 2)1" in (printed := capsys.readouterr().out) and "speed" in printed


def test_r_code_fits_without_reticulate():
    sph.r.register()
    r["source"]("draws.R")
    assert not r("isNamespaceLoaded('reticulate')")[0]
    assert (
        r("tryCatch(sph_lm(dist ~ speed, cars, ar = -1), sph_input_error = function(e) 7)")[0] == 7
    )


def test_python_values_give_the_fit_that_r_values_give():
    mtcars = r["mtcars"]
    fit = sph.r.sph_lm(
        "mpg ~ wt + factor(cyl)",
        mtcars,
        weights="hp",
        offset=np.arange(32) / 7,
        subset=np.arange(32) > 2,
        na_action="na.exclude",
        prior=sph.Ridge(mean={"wt": -3}, sd={"wt": 0.1, "Intercept": 50}),
        alpha_prior=(2, 1),
        seed=np.int64(3),
    )
    same = """sph_lm(mpg ~ wt + factor(cyl), mtcars, -(1:3), hp, offset = 0:31 / 7, seed = 3,
        prior = sph_ridge(c(wt = -3), c(wt = 0.1, `(Intercept)` = 50)), alpha_prior = c(2, 1))"""
    assert in_r(f"identical(coef(fit), coef({same}))", fit=fit)[0]
    assert list(in_r("names(coef(update(fit, . ~ wt)))", fit=fit)) == ["(Intercept)", "wt"]


def test_a_sequence_of_one_value_still_covers_the_intercept():
    fit = sph.r.sph_lm("mpg ~ 1", r["mtcars"], prior=sph.Ridge([5.0], [1e-6]), seed=1)
    assert r["coef"](fit)[0] == pytest.approx(5, abs=1e-5)


def test_conversion_rules_of_the_user_change_nothing():
    cars = r["cars"]
    plain = sph.r.sph_lm("dist ~ speed", cars, seed=1)
    with (robjects.default_converter + numpy2ri.converter).context():
        converted = sph.r.sph_lm("dist ~ speed", cars, seed=1)
    assert in_r("identical(confint(a), confint(b))", a=plain, b=converted)[0]


def test_errors_and_warnings_are_those_of_python(table):
    cars = r["cars"]
    with pytest.warns(sph.ConvergenceWarning, match="has not converged"):
        sph.r.sph_lm("dist ~ speed", cars, draws=20, seed=1)
    with pytest.raises(sph.InputError, match="^loss must be one of"):
        sph.r.sph_lm("dist ~ speed", cars, loss="huber")
    with pytest.raises(sph.InputError, match="'sped' not found"):
        sph.r.sph_lm("dist ~ sped", cars)
    with pytest.raises(sph.InputError, match="seed cannot be passed to R"):
        sph.r.sph_lm("dist ~ speed", cars, seed=2**53 + 1)
    with pytest.raises(sph.InputError, match="must be an R data frame"):
        sph.r.sph_lm("y ~ a", table)
    with pytest.raises(sph.InputError, match="takes a sph_stan Fit"):
        sph.r.to_r(table)


def test_a_python_fit_gives_the_same_numbers_in_r(fit):
    converted = sph.r.to_r(fit)
    expected = {
        "coef(fit)": fit.coef,
        "residuals(fit)": fit.residuals,
        "confint(fit, method = 'hac')": fit.intervals(method="hac"),
        "predict(fit, interval = 'prediction')": fit.predict(kind="response"),
        "broom::augment(fit)$.outlier.score": fit.outliers()["score"],
        "fitted(sph_refit_without_outliers(fit))": fit.refit_without_outliers().fitted,
    }
    for code, values in expected.items():
        np.testing.assert_allclose(np.asarray(in_r(code, fit=converted)), values, rtol=1e-10)
    assert list(r["coef"](converted).names) == ["(Intercept)", "a", "b", "c"]
    assert in_r("deparse(formula(fit))", fit=converted)[0] == "y ~ a + b + c"
    with pytest.raises(RRuntimeError, match="made in Python"):
        in_r("update(fit, . ~ a)", fit=converted)


def test_a_python_fit_predicts_from_r_columns_with_missing_values(table):
    data = table.assign(
        k=np.arange(120) % 7, flag=table["c"] > 0, h=np.where(table["b"] > 0, "é", "z")
    )
    fit = sph.fit("y ~ k + flag + g + h", data, seed=1)
    new = r("""data.frame(
        k = c(2L, NA, 2L, 2L, 2L, 5L), flag = c(TRUE, TRUE, NA, TRUE, TRUE, FALSE),
        g = factor(c("w", "w", "w", NA, "w", "u"), c("w", "u")),
        h = c("z", "z", "z", "z", NA, "\\u00e9"), day = as.Date(c(NA, rep("2020-01-01", 5))))""")
    same = pd.DataFrame({"k": [2, 5], "flag": [True, False], "g": ["w", "u"], "h": ["z", "é"]})
    first, last = fit.predict(same)["mean"]
    converted = sph.r.to_r(fit)
    np.testing.assert_allclose(r["predict"](converted, new), [first, *[np.nan] * 4, last])
    with pytest.raises(RRuntimeError, match="unseen level 'x'"):
        in_r("predict(fit, transform(new, g = 'x'))", fit=converted, new=new)


def test_r_row_names_are_not_read_as_python_labels(table):
    fit = sph.fit("y ~ a", table.iloc[:100], ar=1, seed=1)
    code = "predict(fit, data.frame(a = c(1, 2), row.names = 101:102), forecast = TRUE)"
    expected = fit.predict(pd.DataFrame({"a": [1.0, 2.0]}, index=[100, 101]))["mean"]
    np.testing.assert_allclose(in_r(code, fit=sph.r.to_r(fit)), expected)


def test_fits_from_arrays_and_from_own_functions_convert(table):
    from_arrays = sph.fit_arrays(table[["a", "b"]].to_numpy(), table["y"], seed=2**60 + 1)
    found = in_r("predict(fit, data.frame(x1 = 2, x0 = 1))", fit=sph.r.to_r(from_arrays))
    assert found[0] == pytest.approx(from_arrays.coef @ [1, 1, 2])

    own = sph.fit("y ~ half(a)", table, context={"half": lambda a: a / 2}, seed=1)
    converted = sph.r.to_r(own)
    np.testing.assert_allclose(np.asarray(r["confint"](converted)), own.intervals())
    with pytest.raises(RRuntimeError, match="calls Python functions"):
        in_r("predict(fit, data.frame(a = 1))", fit=converted)


def test_other_packages_find_their_methods():
    fit = sph.r.sph_lm("breaks ~ tension", r["warpbreaks"], seed=1)
    same = {
        "summary(emmeans::emmeans(fit, ~tension))$emmean[1]": "median(as.matrix(fit)[, 1])",
        "sandwich::vcovHC(fit)": "vcov(fit, 'sandwich')",
        "lmtest::coeftest(fit, vcov, method = 'hc1')[, 2]^2": "diag(vcov(fit, 'hc1'))",
        "car::Anova(fit)$Chisq": "car::linearHypothesis(fit, cbind(0, diag(2)))$Chisq[2]",
        "colMeans(rstantools::posterior_epred(fit))": "fitted(fit)",
        "bayesplot::pp_check(fit, 'intervals', kind = 'response')$data$y_obs": "warpbreaks$breaks",
    }
    for found, expected in same.items():
        np.testing.assert_allclose(in_r(found, fit=fit), in_r(expected, fit=fit), rtol=1e-6)


def test_the_generics_serve_a_python_fit_or_say_why_not(table):
    data = table.assign(w=1 + table["c"] ** 2)
    fit = sph.fit("y ~ a + g", data, weights="w", seed=1)
    converted, new = sph.r.to_r(fit), "data.frame(a = 1, g = 'u')"
    expected = {
        "weights(fit)": data["w"],
        "weights(fit, type = 'robustness')": fit.outliers()["weight"],
        "lmtest::coeftest(fit)[, 2]": fit.summary()["sd"],
        "sandwich::sandwich(fit, adjust = TRUE)": fit.vcov("hc1"),
        "rstantools::bayes_R2(fit)": np.ravel(fit.r2()),
        f"mean(rstantools::posterior_epred(fit, {new}))": fit.predict({"a": 1, "g": "u"})["mean"],
        "dim(rstantools::posterior_predict(fit, ndraws = 3))": [3, 120],
        "dim(rstantools::log_lik(fit))": [fit.draws("alpha").size, 120],
    }
    for code, values in expected.items():
        np.testing.assert_allclose(np.asarray(in_r(code, fit=converted)), values, rtol=1e-8)
    for code in ("terms(fit)", "getCall(fit)", "emmeans::emmeans(fit, ~g)", "car::Anova(fit)"):
        with pytest.raises(RRuntimeError, match="made in Python"):
            in_r(code, fit=converted)


def test_groups_by_either_route(table):
    with pytest.warns(sph.DataWarning):
        fit = sph.r.sph_lm("weight ~ Time + (1 | Chick)", r["ChickWeight"], loss="l2", seed=1)
    assert list(in_r("c(ngrps(fit), nrow(ranef(fit)$Chick))", fit=fit)) == [50, 50]
    ours = sph.fit("y ~ a + (1 | g)", table, seed=1)
    converted, new = sph.r.to_r(ours), {"a": 1, "g": "u"}
    expected = {
        "attr(VarCorr(fit)$g, 'stddev')": ours.groups()["sd"],
        "ranef(fit)$g[['(Intercept)']]": ours.group_effects()["mean"],
        "predict(fit, data.frame(a = 1, g = 'u'))": ours.predict(new)["mean"],
        "predict(fit, data.frame(a = 1), re.form = NA)": ours.predict(new, groups=False)["mean"],
        "predict(fit, re.form = NA)": ours.predict(groups=False)["mean"],
    }
    for code, values in expected.items():
        np.testing.assert_allclose(np.asarray(in_r(code, fit=converted)), values, rtol=1e-8)
