"""Every file in stan/ goes through CmdStan's compiler, in as few builds as that takes."""

import subprocess
from itertools import product
from pathlib import Path

import cmdstanpy
import numpy as np
import pytest

import sph_stan as sph
from sph_stan.engines.stan import cmdstan
from sph_stan.engines.stan.programs import Program, source
from tests.sampling import assert_same_moments, needs_cmdstan
from tests.twins.events import EventSample
from tests.twins.kinds import FAMILIES as FAMILY_KINDS
from tests.twins.kinds import KINDS, Row
from tests.twins.samples import Sample

STAN = Path(__file__).parents[2] / "stan"
PRIORS = sorted(file.stem for file in STAN.glob("*.stan"))
FAMILIES = sorted(file.stem for file in STAN.glob("families/*.stan"))
PLAIN = "y ~ a + b + c"
WITH_GIBBS = {
    Program("ridge", "sph"): (PLAIN, {"contamination": "learn", "scale": "~ c", "ar": 1}),
    Program("learned_ridge", "l2"): (
        "by_site ~ a + b + (1 | site)",
        {"loss": "l2", "limits": (-2, None), "prior": sph.Ridge(sd="learn")},
    ),
    Program("smooths", "quantile"): ("y ~ s(a) + s(b, k=5) + c", {"quantile": 0.8}),
    Program("spike_slab", "pseudo_huber"): (
        "y ~ a + b + s(c, k=5)",
        {"loss": "pseudo_huber", "prior": "spike_slab"},
    ),
    Program("ridge", "binomial"): ("I(y > 1) ~ a + b + (1 | site)", {"family": "binomial"}),
    Program("smooths", "poisson"): ("count ~ s(a) + b", {"family": "poisson"}),
    Program("learned_ridge", "negative_binomial"): (
        "count ~ a + b + c",
        {"family": "negative_binomial", "prior": sph.Ridge(sd="learn")},
    ),
}
HORSESHOE = Program("horseshoe", "l1")


@pytest.fixture
def programs_run(monkeypatch):
    programs, executable = set(), cmdstan.executable
    monkeypatch.setattr(
        cmdstan, "executable", lambda one, progress: programs.add(one) or executable(one, progress)
    )
    return programs


def test_the_builds_cover_every_prior_and_family():
    priors, families, *_ = zip(*WITH_GIBBS, HORSESHOE, strict=True)
    assert (sorted(set(priors)), sorted(families)) == (PRIORS, FAMILIES)


@needs_cmdstan
@pytest.mark.parametrize("program", WITH_GIBBS, ids=lambda program: program.name)
def test_a_program_agrees_with_gibbs(program, table, programs_run):
    site = np.arange(len(table)) % 12
    data = table.assign(site=site, by_site=table["y"] + 3 * np.sin(site))
    data["count"] = np.random.default_rng(0).poisson(np.exp(1 + table["a"] / 2))
    formula, options = WITH_GIBBS[program]
    check = sph.cross_check(formula, data, engine="cmdstan", seed=1, **options)
    assert programs_run == {program}
    assert check.agree, check


@needs_cmdstan
def test_absorbed_effects_and_sampling_weights_agree_with_gibbs(table):
    options = {"absorb": "g", "sampling_weights": np.exp(table["c"] / 2), "quantile": 0.6}
    check = sph.cross_check("y ~ a + b", table, engine="cmdstan", seed=1, **options)
    assert check.agree, check


# The kinds that change only the intervals or the data, or that Gibbs does not have.
NO_FEATURE = ("cluster", "sandwich", "hac", "log", "sqrt", "offset", "stan", "horseshoe")


@needs_cmdstan
@pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in NO_FEATURE])
def test_each_feature_agrees_with_gibbs(kind):
    row = Row((kind,), units=12, periods=10, shops=12 if kind == "absorb" else 40)
    sample = (EventSample if row.has(*FAMILY_KINDS) else Sample)(row)
    check = sph.cross_check(sample.formula, sample.data, **sample.options | {"engine": "cmdstan"})
    assert check.agree, check


@needs_cmdstan
def test_the_horseshoe_agrees_with_the_embedded_stan(table, programs_run):
    options = {"prior": "horseshoe", "loss": "l1", "contamination": 0, "draws": 2500}
    compiled = sph.fit(PLAIN, table, engine="cmdstan", seed=1, **options)
    embedded = sph.fit(PLAIN, table, engine="stanli", seed=2, **options)
    assert programs_run == {HORSESHOE}
    assert_same_moments(compiled, embedded, [*compiled.coef.index, "log tau"])


@needs_cmdstan
def test_every_other_pairing_translates(tmp_path):
    stanc = Path(cmdstanpy.cmdstan_path()) / "bin" / "stanc"
    for program in (Program(*pair) for pair in product(PRIORS, FAMILIES)):
        (file := tmp_path / f"{program.name}.stan").write_text(source(program), encoding="utf-8")
        process = subprocess.run([stanc, file], capture_output=True, text=True)
        assert process.returncode == 0, process.stderr
