import pytest

import sph_stan as sph


def test_importing_loads_no_heavy_library(run_python):
    loaded = run_python("import sys, sph_stan; print(*sys.modules)").stdout.split()
    assert not {"arviz", "cmdstanpy", "matplotlib", "numba", "pandas", "rpy2"} & set(loaded)


def test_a_stan_fit_needs_no_compiler(run_python):
    code = (
        "import sys, sph_stan as sph; data = sph.datasets.load('stackloss');"
        "print(sph.fit('stack_loss ~ .', data, engine='stanli', seed=1).converged, *sys.modules)"
    )
    converged, *loaded = run_python(code, PATH="").stdout.split()
    assert converged == "True"
    assert not {"arviz", "matplotlib", "numba", "sklearn"} & set(loaded)


def test_every_public_name_exists():
    assert all(getattr(sph, name) is not None for name in sph.__all__)


@pytest.mark.parametrize(
    ("name", "rows", "author"), [("stackloss", 21, "Brownlee"), ("us_macro", 203, "Seabold")]
)
def test_bundled_data_come_with_their_credit(name, rows, author):
    data = sph.datasets.load(name)
    assert len(data) == rows
    assert author in data.attrs["credit"]
