"""A job that is too large, or weights that are too uneven, are refused by their cause."""

import sys

import numpy as np
import pytest

import sph_stan as sph
from sph_stan.support.memory import container_limit
from sph_stan.workflows.batch import run_batch
from sph_stan.workflows.plan import count_cores

UNDER_A_LIMIT = """
import resource, sys
import numpy as np, pandas as pd, psutil
import sph_stan as sph

rng = np.random.default_rng(0)
data = pd.DataFrame(rng.normal(size=(20_000, 14))).add_prefix("x")
data = data.assign(y=rng.normal(size=20_000), id=data.index, pair=data.index // 2)
crossed = "y ~ " + " * ".join(data.columns[:14])
small = lambda: sph.fit("y ~ x0", data[:100], seed=1, cores=1).nobs
small()
used = getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(getattr(resource, sys.argv[1]), (used + 2**30,) * 2)
for call in [
    lambda: sph.fit("y ~ C(id)", data),
    lambda: sph.fit("y ~ C(pair)", data, ar=1),
    lambda: sph.fit(crossed, data[:100], prior="ridge"),
    lambda: sph.fit(crossed, data[:12_000]),
    lambda: sph.mode(crossed, data[:12_000]),
    lambda: sph.fit("y ~ x0", data[:100], draws=10**7),
    small,
]:
    try:
        print(call())
    except sph.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("limit", "usage", "flag"), [("RLIMIT_AS", "vms", "-v"), ("RLIMIT_DATA", "data", "-d")]
)
def test_the_limit_of_the_process_is_heeded(limit, usage, flag, run_python):
    *refusals, small = run_python(UNDER_A_LIMIT, limit, usage).stdout.splitlines()
    advice = ["like an id", "group term", "Lower draws", "fewer rows", "fewer rows", "Lower draws"]
    for refusal, way_out in zip(refusals, advice, strict=True):
        assert f"(ulimit {flag}) leaves" in refusal
        assert way_out in refusal
    assert small == "100"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "500"}, 500),
        ("0::/job/step", {"job/memory.max": "300", "job/step/memory.max": "max"}, 300),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": "1"}, np.inf),
        ("5:cpu:/a\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "200"}, 200),
        ("4:memory:/seen/only/from/the/host", {"memory/memory.limit_in_bytes": "100"}, 100),
        ("", {}, np.inf),
    ],
    ids=["container", "nested", "no limit", "version 1", "version 1 container", "none"],
)
def test_the_limit_of_a_control_group_is_found(membership, files, expected, tmp_path):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert container_limit(tmp_path) == expected


@pytest.mark.parametrize("engine", ["gibbs", "stanli"])
def test_a_million_chains_are_refused_however_short(engine, table):
    with pytest.raises(sph.InputError, match="chains=1000000 is past the limit.*raise draws"):
        sph.fit("y ~ a", table, engine=engine, chains=10**6, warmup=1, draws=1)


def test_a_million_cores_start_no_more_workers_than_can_work():
    assert count_cores(10**6, 10**4) == 4 * count_cores(None, 10**4)
    assert list(run_batch(abs, [(-1,)], 1, cores=10**6, progress=False, label="")) == [1]


def test_crans_check_gets_two_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    for value, cores in [("TRUE", 2), ("warn", 2), ("false", 4)]:
        monkeypatch.setenv("_R_CHECK_LIMIT_CORES_", value)
        assert count_cores(None, 4) == cores


@pytest.mark.parametrize("weight", [1e20, 1e300])
@pytest.mark.parametrize(
    "options", [{}, {"loss": "l2"}, {"prior": "spike_slab"}, {"engine": "stanli"}], ids=str
)
def test_one_huge_weight_is_named(weight, options, table):
    weights = np.where(table.index == 3, weight, 1)
    with pytest.raises(sph.InputError, match=r"weights are too uneven: up to 1e\+\d+ in row 3,"):
        sph.fit("y ~ a + b", table, weights=weights, seed=1, **options)


def test_many_heavy_rows_that_cannot_decide_the_line_are_named(table):
    heavy = table.index < 10
    copies = table.assign(a=table.a.mask(heavy, 1), b=table.b.mask(heavy, 2))
    with pytest.raises(sph.InputError, match="weights are too uneven.*rows 0, 1, 2"):
        sph.fit("y ~ a + b", copies, weights=np.where(heavy, 1e20, 1), loss="l2", seed=1)


@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
def test_weights_that_decay_to_nothing_give_least_squares(table):
    weights = 0.5 ** np.arange(120.0)
    fit = sph.fit("y ~ a", table, weights=weights, loss="l2", seed=1).summary()
    expected = np.polyfit(table.a, table.y, 1, w=np.sqrt(weights))[::-1]
    assert (abs(fit["mean"] - expected) < 4 * fit["sd"] / np.sqrt(fit["ess_bulk"])).all()


def test_the_mode_names_a_huge_weight_too(table):
    with pytest.raises(sph.InputError, match="weights are too uneven"):
        sph.mode("y ~ a + b", table, weights=np.where(table.index == 3, 1e100, 1))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_a_job_too_small_to_estimate_still_names_the_memory(run_python):
    code = """
import resource, numpy as np, psutil, sph_stan as sph
x, y = np.random.default_rng(0).normal(size=(2, 50))
sph.fit_arrays(x[:, None], y, seed=1, cores=1)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**21,) * 2)
try:
    sph.fit_arrays(x[:, None], y, chains=1, draws=500_000)
except sph.InputError as error:
    print(error)
"""
    assert "ran out of memory" in run_python(code).stdout
