"""Sets of correlated terms that hold an effect."""

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")


def triplets(seed=0, n=80):
    """a0 stands among two near copies, b has none, and the other columns are noise."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 30))).add_prefix("x")
    common, table["b"] = rng.normal(size=(2, n))
    for name in ("a0", "a1", "a2"):
        table[name] = common + 0.01 * rng.normal(size=n)
    return table.assign(y=table["a0"] - table["b"] + rng.normal(scale=0.7, size=n))


def members(sets):
    return sorted(sorted(terms) for _, terms in sets.groupby("set")["term"])


@pytest.fixture(scope="module", params=["adaptive", "spike_slab"])
def fit(request):
    return sph.fit("y ~ .", triplets(), prior=request.param, seed=1)


def test_near_copies_form_one_set(fit):
    sets = fit.credible_sets()
    assert sets.columns.tolist() == ["set", "term", "inclusion", "probability"]
    assert members(sets) == [["a0", "a1", "a2"], ["b"]]
    assert (sets["probability"] >= 0.95).all()
    assert sets["inclusion"].tolist() == fit.inclusion[sets["term"]].tolist()
    assert members(fit.credible_sets(0.55))[0] < ["a2"]
    assert len(fit.credible_sets(0.55)) == 3


def test_the_probability_is_the_share_of_draws_with_a_member():
    fit = sph.fit("y ~ .", triplets(), prior="spike_slab", seed=1)
    draws = pd.DataFrame(fit.draws().reshape(-1, fit.coef.size), columns=fit.coef.index)
    for _, one in fit.credible_sets(0.55).groupby("set"):
        share = (draws[one["term"]] != 0).any(axis=1).mean()
        assert one["probability"].tolist() == pytest.approx([share] * len(one))


def test_the_sets_are_printed_drawn_and_saved(fit, tmp_path):
    assert "credible sets, which each hold an effect, are {'b'}; {'a" in " ".join(repr(fit).split())
    labels = fit.plot("inclusion").axes[0].child_axes[0].get_yticklabels()
    assert [each.get_text() for each in labels] == ["95% set 1", *["95% set 2"] * 3]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        sph.load(tmp_path / "fit.nc").credible_sets(), fit.credible_sets()
    )


@pytest.mark.parametrize("prior", ["adaptive", "spike_slab"])
def test_noise_has_no_set(prior):
    table = triplets().assign(y=np.random.default_rng(5).normal(size=80))
    fit = sph.fit("y ~ .", table, prior=prior, seed=1)
    assert fit.credible_sets().empty
    assert "No set of closely correlated terms" in repr(fit)


def test_a_whole_term_is_one_member_and_a_forced_one_is_none():
    table = triplets().assign(g=np.tile(list("pqrs"), 20))
    table["y"] += 3.0 * (table["g"] == "r")
    prior = sph.SpikeSlab(spike_sd="learn", by="term", always="b")
    sets = sph.fit("y ~ .", table, prior=prior, seed=1).credible_sets()
    assert members(sets) == [["a0", "a1", "a2"], ["g"]]


def test_a_ridge_has_none_and_says_so():
    with pytest.raises(sph.InputError, match="prior='adaptive'"):
        sph.fit("y ~ b", triplets(), seed=1).credible_sets()


def test_the_command_line_writes_them(tmp_path):
    triplets().to_csv(data := tmp_path / "data.csv", index=False)
    flags = ["--prior", "adaptive", "--seed", "1", "--credible-sets", str(tmp_path / "sets.csv")]
    assert main(["fit", str(data), "y ~ .", *flags]) == 0
    assert members(pd.read_csv(tmp_path / "sets.csv")) == [["a0", "a1", "a2"], ["b"]]
