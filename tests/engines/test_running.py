"""Seeds, settings at their limits, progress and the compile cache."""

from pathlib import Path

import numpy as np
import pytest

import sph_stan as sph
from studies import simulate
from tests.sampling import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")
SHORT = {"warmup": 40, "draws": 40}


def short_fit(n, p, **options):
    rng = np.random.default_rng(0)
    sample = simulate.regression(rng, n, simulate.coefficients(rng, p, sparse=True), "t3")
    return sph.fit_arrays(sample.x, sample.y, **SHORT | options)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (60, 3, {}),
        (2000, 2, {}),
        (200, 2, {"warmup": 150}),
        (60, 3, {"ar": 1}),
        (20, 12, {"prior": "spike_slab"}),
    ],
    ids=["ridge", "independence", "Hamiltonian", "ar", "searched start"],
)
def test_one_seed_gives_one_result_whatever_the_cores(n, p, options, engine):
    one, three, other = (
        short_fit(n, p, engine=engine, seed=seed, cores=cores, **options).draws()
        for seed, cores in [(1, 1), (1, 3), (2, 3)]
    )
    assert np.array_equal(one, three)
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[0], one[1])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("n", "prior"), [(100, "ridge"), (1000, "ridge"), (100, "spike_slab")])
def test_no_warmup_still_samples_near_the_answer(n, prior, engine):
    cold = short_fit(n, 2, engine=engine, prior=prior, seed=1, warmup=0, draws=200)
    warm = short_fit(n, 2, prior=prior, seed=1, warmup=200, draws=1000).summary()
    assert cold.draws().shape == (4, 200, 3)
    assert (np.abs(cold.coef - warm["mean"]) < warm["sd"]).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("prior", ["ridge", "spike_slab"])
def test_a_single_draw_is_returned_with_a_warning(prior, engine):
    with pytest.warns(sph.ConvergenceWarning, match="too few draws"):
        fit = short_fit(60, 2, engine=engine, prior=prior, seed=1, chains=1, warmup=1, draws=1)
    assert fit.draws().shape == (1, 1, 3)


@pytest.mark.parametrize("engine", ENGINES)
def test_progress_shows_only_on_request_off_a_terminal(engine, capfd):
    short_fit(60, 2, engine=engine, seed=1)  # any one-off notice of compiling comes here
    capfd.readouterr()
    short_fit(60, 2, engine=engine, seed=1)
    assert capfd.readouterr() == ("", "")
    short_fit(60, 2, engine=engine, seed=1, progress=True)
    assert "%|" in capfd.readouterr().err


EVERY_KERNEL = """
import sys
import numpy as np
import sph_stan as sph

rng = np.random.default_rng(0)
x = rng.normal(size=(2000, 2))
y = x[:, 0] + rng.standard_t(3, 2000)
cases = [
    (2000, {"warmup": 40}),
    (30, {"scale": "sample", "prior": sph.Ridge(sd="learn")}),
    (30, {"loss": "l1", "ar": 2}),
    (30, {"prior": "spike_slab"}),
    (8, {"prior": "spike_slab", "loss": "l2"}),
]
short = {"chains": 1, "warmup": 5, "draws": 20, "seed": 1}
np.save(sys.argv[1], [sph.fit_arrays(x[:n], y[:n], **short | more).draws() for n, more in cases])
"""


def test_plain_python_gives_the_draws_that_compiled_code_does(run_python, tmp_path):
    for switch in "01":
        process = run_python(EVERY_KERNEL, tmp_path / f"{switch}.npy", NUMBA_DISABLE_JIT=switch)
        assert "RuntimeWarning" not in process.stderr
    assert np.load(tmp_path / "1.npy") == pytest.approx(np.load(tmp_path / "0.npy"), abs=1e-6)


def test_kernels_are_cached_in_the_users_folder(run_python, tmp_path):
    code = (
        "from sph_stan.engines.gibbs.numerics.linear_algebra import np, set_residual_now as kernel;"
    )
    code += "kernel(np.ones((1, 1)), *np.ones((3, 1)))"
    run_python(code, SPH_STAN_CACHE=str(tmp_path / "my cache"))
    assert list((tmp_path / "my cache").rglob("*set_residual*.nbc"))
    assert not list(Path(sph.__file__).parent.rglob("*.nb[ci]"))


def test_a_default_fit_goes_on_until_it_converges():
    rng, rows = np.random.default_rng(0), np.arange(200)
    # With nearly every level a single row, the sd and sigma are hard to tell apart.
    g = np.where(rows < 16, rows // 2, rows)
    table = {"g": g, "y": rng.normal(size=200)[g] + rng.normal(size=200)}
    with pytest.warns(sph.ConvergenceWarning):
        sph.fit("y ~ (1 | g)", table, draws=2000, seed=1)
    first, second = (sph.fit("y ~ (1 | g)", table, seed=1, cores=cores) for cores in (1, 2))
    assert first.converged and first.draws().shape[1] > 2000
    np.testing.assert_array_equal(first.draws(), second.draws())
