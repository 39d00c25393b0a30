"""Both engines against quadrature, on a tiny panel and a tiny meta-analysis."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, special, stats

import sph_stan as sph
from sph_stan.numerics.autoregression import coefficients
from sph_stan.numerics.stationary import filter_matrix, link_rows
from tests.sampling import assert_moments, prepared
from tests.truth import log_likelihood, moments_of, normal, on_box

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
DRAWS = {"gibbs": 10_000, "stanli": 2500}
PRIOR = sph.Ridge(mean=0.5, sd=1.0)


@cache
def panel():
    """Four series in no order, one with a gap of two steps and one of three."""
    rng, times = np.random.default_rng(2), [[0, 1, 2, 3], [0, 1, 3, 4], [2, 3, 6], [0, 1, 2, 3, 4]]
    unit, time = np.repeat(list("abcd"), list(map(len, times))), np.concatenate(times)
    table = pd.DataFrame({"unit": unit, "time": time, "x": rng.normal(size=time.size)})
    table["y"] = table["x"] + np.sin(time + np.unique(unit, return_inverse=True)[1] * 2) * 1.5
    return table.assign(y=table["y"] + 0.4 * rng.normal(size=time.size)).sample(
        frac=1, random_state=0
    )


def series_density(rows, at, effect, loss):
    """By the definition: a row after a gap g is phi^g times the last, and a rescaled innovation."""
    phi, total, last = at["ar1"], 0.0, None
    for time, x, y in rows.sort_values("time")[["time", "x", "y"]].to_numpy():
        error = y - at["x"] * x - effect
        carried = 0.0 if last is None else phi ** int(time - last[0])
        sd = 0.8 * np.sqrt((1 - carried**2) / (1 - phi**2))
        innovation = error - (0.0 if last is None else carried * last[1])
        total, last = (
            total + log_likelihood(loss, [innovation / sd], 1.0) - np.log(sd),
            (time, error),
        )
    return total


@cache
def exact_moments(grouped):
    box, name = {"x": (-0.6, 2.4), "ar1": (-1, 1)}, "unit: sd(Intercept)"
    spread = prepared("y ~ 0 + x + (1 | unit)", panel()).built.units.y_spread

    def density(at):
        total = normal(at["x"], 0.5, 1.0)
        if not grouped:
            return total + sum(
                series_density(r, at, 0.0, "sph") for _, r in panel().groupby("unit")
            )
        sd, (nodes, weights) = np.exp(at[f"log {name}"]), special.roots_hermitenorm(120)
        total = total + stats.t.logpdf(sd / spread, 3) + np.log(sd)
        for _, rows in panel().groupby("unit"):
            # Nodes as wide as the narrower of the prior and the data.
            width = (sd**-2.0 + 0.5) ** -0.5
            parts = [
                np.log(w * width)
                + t * t / 2
                + normal(t * width, 0, sd)
                + series_density(rows, at, t * width, "sph")
                for t, w in zip(nodes, weights, strict=True)
            ]
            total = total + special.logsumexp(parts, axis=0)
        return total

    at, mass = on_box(density, box | ({f"log {name}": (-11, 4)} if grouped else {}), 36)
    return {key: moments_of(values, mass) for key, values in at.items()}


@pytest.mark.parametrize("engine", DRAWS)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_tiny_panel(grouped, engine):
    options = {
        "ar": 1,
        "series": "unit",
        "time": "time",
        "alpha": 1.0,
        "scale": 0.8,
        "prior": PRIOR,
    }
    formula = "y ~ 0 + x" + " + (1 | unit)" * grouped
    fit = sph.fit(formula, panel(), engine=engine, draws=DRAWS[engine], seed=1, **options)
    assert_moments(fit, exact_moments(grouped))


@pytest.mark.parametrize("engine", DRAWS)
def test_a_meta_analysis(case, engine):
    table, formula = case("meta_analysis"), "effect ~ 1 + (1 | study)"
    spread = prepared(formula, table, se="se").built.units.y_spread
    spread = max(spread, 2 * table["se"].median())

    def density(at):
        sd = np.exp(at["log study: sd(Intercept)"])
        rows = table[["effect", "se"]].to_numpy()
        total = sum(normal(y, at["Intercept"], np.hypot(se, sd)) for y, se in rows)
        return total + stats.t.logpdf(sd / spread, 3) + np.log(sd)

    at, mass = on_box(density, {"Intercept": (-1, 2), "log study: sd(Intercept)": (-9, 2)}, 200)
    fit = sph.fit(formula, table, se="se", engine=engine, draws=DRAWS[engine], seed=1)
    assert_moments(fit, {key: moments_of(values, mass) for key, values in at.items()})


@given(
    st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=3), st.sets(st.integers(0, 12), min_size=1)
)
def test_the_filter_leaves_every_row_the_variance_of_an_innovation(partial, times):
    partial, times = np.array(partial), np.array(sorted(times))
    impulse = np.zeros(20_000)  # Three partial autocorrelations of 0.9 take long to die away.
    impulse[3] = 1.0
    impulse = signal.lfilter([1.0], np.append(1.0, -coefficients(partial)), impulse)
    covariance = linalg.toeplitz(
        [impulse[lag:] @ impulse[: impulse.size - lag] for lag in range(13)]
    )
    links = link_rows(0 * times, times, partial.size, times >= 0)
    matrix = filter_matrix(links, partial).toarray()
    left = matrix @ covariance[np.ix_(times, times)] @ matrix.T
    np.testing.assert_allclose(left.diagonal(), 1.0, rtol=1e-2)
    if partial.size == 1 or np.ptp(times) < times.size:
        np.testing.assert_allclose(left, np.eye(times.size), atol=1e-2)
