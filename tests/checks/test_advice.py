"""Each piece of advice can be taken, and then its warning is gone or says something else."""

import shlex

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.advice import refit
from sph_stan.cli.flags import make_parser
from sph_stan.errors import finding_of
from sph_stan.model.priors import prior_from_json
from tests.sampling import fit_and_warnings

N = 200
PLAIN, SPARSE = {"contamination": 0}, {"prior": "spike_slab"}


def troubled():
    rng, row = np.random.default_rng(0), np.arange(N)
    x, z, e = rng.normal(size=(3, N))
    series, level = np.convolve(e, 0.7 ** np.arange(30))[:N], row % 20
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "g": level,
            "arm": 1.0 * (level < 3),
            "slip": np.where(row == 3, 500, x),
            "coded": np.where(row < 4, -999, x),
            "cluster": np.where(row < 20, 10 + x / 10, x),
            "sound": x + e,
            "off": np.where(row < 20, 20, x) + e,
            "spread": x + e * np.exp(x / 2 + z / 2),
            "serial": x + series,
            "zeros": np.maximum(x + e, 0),
            "binary": 1.0 * (x + e > 0),
            "rating": np.round(1.2 * e),
            "curved": x**2 + e,
            "many": 10 + x + e + (row % 3 == 0) * rng.uniform(100, 900, N),
            "wild level": rng.normal(size=20)[level] + e + 90 * (level == 0),
        }
    )


CASES = [
    ("convergence", "sound ~ x", {"draws": 20}),
    ("undetermined", "sound ~ poly(x, 7)", {"rows": 8}),
    ("missing_code", "sound ~ coded", {}),
    ("cut_off", "sound ~ slip", {}),
    ("predicted_outliers", "off ~ cluster", {}),
    ("outlying_level", "`wild level` ~ arm + (1 | g)", {}),
    ("missing_curve", "curved ~ x", {}),
    ("many_outliers", "many ~ x", {}),
    ("many_outliers", "many ~ x", PLAIN),
    *(
        ("steered", "sound ~ slip", o)
        for o in (PLAIN, {"loss": "l2"}, {"alpha": 1}, {"loss": "l1"})
    ),
    *(("unequal_spread", "spread ~ x + z", o) for o in (PLAIN, SPARSE, PLAIN | {"scale": "~ x"})),
    ("unequal_spread", "spread ~ x + z + (1 | g)", {}),
    *(("autocorrelation", "serial ~ x", o) for o in ({}, SPARSE, {"method": "sandwich"})),
    *(("point_mass", "zeros ~ x", o) for o in ({}, {"loss": "l2"}, {"alpha": 1}, SPARSE)),
    ("two_values", "binary ~ x", {"loss": "l2"}),
    *(("ties", "rating ~ arm", o) for o in ({"loss": "l1"}, {"alpha": 0.05})),
]


def taken(remedy, fit, formula, table, options):
    """The warnings after it, or None if it is only something to look at."""
    if remedy.kind == "refit":
        changes = {
            k: prior_from_json(v) if isinstance(v, dict) else v for k, v in remedy.options.items()
        }
        return fit_and_warnings(formula, table, **options | changes)[1]
    if remedy.kind == "add_term":
        return fit_and_warnings(f"{formula} + {remedy.value}", table, **options)[1]
    if remedy.kind == "log_response":
        return fit_and_warnings(f"log({remedy.value}) ~{formula.split('~')[1]}", table, **options)[
            1
        ]
    if remedy.kind == "refit_without_outliers":
        kept = fit.refit_without_outliers().residuals.index
        return fit_and_warnings(formula, table.loc[kept], **options)[1]
    assert getattr(fit, remedy.kind)(*filter(None, [remedy.value])) is not None
    return None


@pytest.mark.filterwarnings("ignore::sph_stan.errors.FindingWarning")
@pytest.mark.parametrize(("kind", "formula", "options"), CASES, ids=str)
def test_advice_once_taken_clears_or_changes_its_warning(kind, formula, options):
    options = {"draws": 400} | options
    table = troubled()[: options.pop("rows", None)]
    fit, before = fit_and_warnings(formula, table, **options)
    remedies = finding_of(before[kind]).remedies
    assert remedies
    for remedy in remedies:
        assert remedy.words("python")[1:] in before[kind].advice
        after = taken(remedy, fit, formula, table, options)
        if after and kind in after:
            assert str(after[kind]) != str(before[kind])
            assert remedy not in finding_of(after[kind]).remedies
        if remedy.kind == "refit" and (words := remedy.words("command")):
            flags = shlex.split(words.removeprefix("use ").replace("(without --alpha)", ""))
            parsed = vars(make_parser().parse_args(["fit", "file", formula, *flags]))
            assert {name: parsed[name] for name in remedy.options} == {
                name: {"limits": list, "cluster": str.split}.get(name, lambda same: same)(value)
                for name, value in remedy.options.items()
            }


@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [
        ("unequal_spread", "spread ~ x + z", {}),
        ("unequal_spread", "spread ~ x + z", {"loss": "l2", "method": "sandwich"}),
        ("autocorrelation", "serial ~ x", {"method": "hac"}),
        ("autocorrelation", "serial ~ x", {"cluster": np.arange(N) // 10}),
        ("point_mass", "zeros ~ x", {"loss": "l2", "contamination": "learn"}),
    ],
)
def test_what_the_fit_has_allowed_for_gets_no_warning(kind, formula, options):
    assert kind not in fit_and_warnings(formula, troubled(), draws=400, **options)[1]


def test_advice_is_worded_for_each_language():
    remedy = refit(scale="~ x", prior={"name": "spike_slab", "inclusion": [1, 9]})
    assert remedy.words("python") == "use scale='~ x', prior=SpikeSlab(inclusion=(1, 9))"
    assert remedy.words("r") == "use scale=~ x, prior=sph_spike_slab(inclusion=c(1, 9))"
    assert remedy.words("command") is None
    assert prior_from_json(remedy.options["prior"]) == sph.SpikeSlab(inclusion=(1, 9))
