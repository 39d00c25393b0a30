"""The files that the command writes, and the words of its advice."""

import pickle

import pandas as pd
import pytest

import sph_stan as sph
from sph_stan.cli import main
from sph_stan.errors import finding_of

OUTPUTS = {"--csv": "a.csv", "--outliers": "b.csv", "--group-effects": "c.csv", "--plot": "d.png"}
ON_A_FULL_DISK = """
import resource, sys
import matplotlib.font_manager  # may write its cache
from sph_stan.cli import main

assert main(sys.argv[1:8]) == 0  # so that whatever it compiles is compiled
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
assert main(sys.argv[1:]) == 1
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)


def test_failed_outputs_are_named_and_leave_the_old_files(tmp_path, run_python):
    pytest.importorskip("resource")
    outputs = OUTPUTS | {"--save": "e.nc"}
    for name in outputs.values():
        (tmp_path / name).write_text("old")
    command = ["fit", "data.csv", "y ~ a + (1 | g)", "--seed", 1, "--draws", 100]
    flags = [word for pair in outputs.items() for word in pair]
    said = run_python(ON_A_FULL_DISK, *command, *flags, cwd=tmp_path).stderr
    assert said.count("File too large") == 5
    assert all(name in said and (tmp_path / name).read_text() == "old" for name in outputs.values())
    assert len(list(tmp_path.iterdir())) == 6


@pytest.mark.parametrize(("flag", "name"), [*OUTPUTS.items(), ("--save", "e.nc")])
def test_a_read_only_output_is_refused_before_sampling(flag, name, tmp_path, capsys):
    (tmp_path / name).write_text("old")
    (tmp_path / name).chmod(0o444)
    assert main(["fit", "data.csv", "y ~ a", flag, name]) == 2
    assert capsys.readouterr() == (
        "",
        f"sph-stan: error: Cannot write {name}: the file is read-only.\n",
    )


def test_one_output_that_fails_does_not_cost_the_others(tmp_path, capsys):
    outputs = ["--group-effects", "c.csv", "--plot", "d.png"]
    assert main(["fit", "data.csv", "y ~ a", "--seed", "1", *outputs]) == 2
    assert "no group terms" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.png", "data.csv"]


def test_row_labels_are_never_formulas(table):
    labels = [f"=1+{k}" for k in range(len(table))]
    table.set_axis(labels).to_csv("named.csv")
    assert main(["fit", "named.csv", "y ~ a", "--seed", "1", "--outliers", "rows.csv"]) == 0
    assert pd.read_csv("rows.csv")["row"].tolist() == [f"'{label}" for label in labels]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["y ~ typed"], "such as '1.o'. Mend those values in the file, or write C(typed)"),
        (["y ~ gappy", "--missing", "raise"], "or use --missing drop."),
        (["y ~ f(a)"], "Compute it as a column of the file."),
        (["y ~ a", "--method", "cluster"], "--method cluster needs --cluster COLUMN"),
        (["y ~ a", "--loss", "l2", "--alpha", "1"], "Use --loss sph."),
        (["y ~ a + offset(b)", "--offset", "c"], "or as --offset."),
    ],
)
def test_errors_advise_in_flags(table, arguments, advice, capsys):
    odd = table.assign(typed=["1.o", *table.a[1:]], gappy=table.a.shift())
    odd.to_csv("odd.csv", index=False)
    assert main(["fit", "odd.csv", *arguments]) == 2
    assert advice in capsys.readouterr().err


def test_warnings_advise_in_flags(case, capsys):
    case("unequal_spread").to_csv("spread.csv", index=False)
    assert main(["fit", "spread.csv", "y ~ site", "--method", "posterior", "--seed", "1"]) == 0
    for said in capsys.readouterr():
        assert "Use --scale '~ site', or use --method sandwich." in " ".join(said.split())


def test_a_users_own_words_are_left_alone(table, capsys):
    table.to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "y ~ `use ar=1`"]) == 2
    assert "no column 'use ar=1'" in capsys.readouterr().err


def test_an_error_carries_its_advice_as_data_through_a_pickle():
    with pytest.raises(sph.InputError) as caught:
        sph.fit("y ~ x", {"y": [1, 2, 4], "x": [1, 2, 3]}, loss="l2", alpha=1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert [remedy.options for remedy in error.remedies] == [{"loss": "sph"}]
    assert str(error) == str(caught.value)
    assert finding_of(error).message("command").startswith("--loss l2 does not work with --alpha:")
