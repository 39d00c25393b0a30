"""Choose engines, and hold their draws to a truth in Monte Carlo standard errors."""

import warnings

import numpy as np
import pytest

import sph_stan as sph
from sph_stan.design import from_formula
from sph_stan.design.timeline import timeline
from sph_stan.engines.gibbs import schedule
from sph_stan.engines.stan.cmdstan import unavailable
from sph_stan.model.grouped import as_fitted
from sph_stan.model.keywords import split_options
from sph_stan.model.spec import TRUSTED
from sph_stan.workflows.pipeline import prepare

_NO_CMDSTAN = unavailable()
needs_cmdstan = pytest.mark.skipif(_NO_CMDSTAN is not None, reason=str(_NO_CMDSTAN))
STAN_ENGINES = ["stanli", pytest.param("cmdstan", marks=needs_cmdstan)]
ENGINES = ["gibbs", *STAN_ENGINES]

# Over a thousand comparisons, a correct sampler passes this for about 49 sets of seeds in 50.
LIMIT = 4.5
_BATCHES = 100


def prepared(formula, table, **options):
    """The model that `fit` would sample, for the prior sizes that it takes from the data."""
    settings, for_design = split_options(options)
    design = from_formula(formula, table, **for_design)
    settings = settings.for_design(design)
    return prepare(as_fitted(design, settings), timeline(design), settings)


def named_draws(fit, name):
    if name.startswith("log "):
        return np.log(fit.draws(name.removeprefix("log ")))
    if name.startswith("asin "):
        return np.arcsin(named_draws(fit, name.removeprefix("asin ")))
    if name in fit.coef.index:
        return fit.draws("coef", "posterior")[..., fit.coef.index.get_loc(name)]
    return fit.draws("ar")[..., int(name[2:]) - 1] if name.startswith("ar") else fit.draws(name)


def mean_and_error(values):
    """By batch means, which owe nothing to the package's own diagnostics."""
    batches = values.reshape(_BATCHES, -1).mean(axis=1)
    return batches.mean(), batches.std(ddof=1) / np.sqrt(_BATCHES)


def assert_moments(fit, moments, precision=0.05):
    """`precision`, in posterior sds, keeps a sampler from passing by being noisy."""
    for name, (mean, sd) in moments.items():
        standard = (named_draws(fit, name) - mean) / sd
        shift, error = mean_and_error(standard)
        assert abs(shift) < LIMIT * error, f"the mean of {name} is {shift:.3f} sds out"
        assert error < precision, f"too few effective draws of {name}"
        variance, error = mean_and_error(standard**2)
        assert abs(variance - 1) < LIMIT * error, f"{name} has {variance:.3f} of its variance"
        assert error < 3 * precision, f"too few effective draws of the spread of {name}"


def assert_same_moments(first, second, names):
    for name in names:
        draws = named_draws(first, name), named_draws(second, name)
        centre = np.mean([values.mean() for values in draws])
        for power in (1, 2):
            (a, a_error), (b, b_error) = (mean_and_error((v - centre) ** power) for v in draws)
            assert abs(a - b) < LIMIT * np.hypot(a_error, b_error), (name, power)
            assert np.hypot(a_error, b_error) < 0.1 * power * draws[0].std() ** power, name


def fit_and_warnings(formula, table, **options):
    """A default fit, and its warnings by kind."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = sph.fit(formula, table, **{"seed": 1} | options)
    return fit, {getattr(each.message, "kind", None): each.message for each in caught}


def discounted(formula, table, **options):
    """The places of the rows that the screening discounts, which takes no sampling."""
    kinds = prepared(formula, table, **options).errors.kinds
    return [] if kinds is None else np.flatnonzero(kinds > TRUSTED).tolist()


def force_step(monkeypatch, step):
    """Have the Gibbs sampler take this step, or with None only sweeps, whatever the data's size."""
    monkeypatch.setattr(schedule, "marginal_step", lambda model: step)


def assert_mostly_by(fit, step, acceptance=0.5):
    steps = fit.steps()
    assert steps.loc[step, "updates"] > 0.9 * fit.draws("sigma").size, steps
    assert acceptance < steps.loc[step, "acceptance"] <= 1, steps
