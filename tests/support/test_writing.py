import csv
import os
import tempfile
import threading
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sph_stan.support.writing import replacing
from sph_stan.tables.csv_output import write_csv


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out.txt"])


def test_a_new_file_has_the_usual_mode_and_a_link_stays_a_link(tmp_path):
    plain, real, link = (tmp_path / name for name in ("plain", "real", "link"))
    plain.touch()
    link.symlink_to(real)
    with replacing(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode) == ("new", plain.stat().st_mode)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, got = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: got.append(pipe.read_text()), daemon=True)
    reader.start()
    write_csv(pd.DataFrame({"a": [-1.5]}).rename_axis("row"), pipe)
    assert pipe.is_fifo()
    reader.join()
    assert got == ["row,a\n0,-1.5\n"]


def test_the_name_still_chooses_the_compression(tmp_path):
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / "out.csv.gz")
    assert (tmp_path / "out.csv.gz").read_bytes().startswith(b"\x1f\x8b")


@settings(max_examples=60)
@given(st.lists(st.text("=+-@ \t\r\n,\"'1aé", min_size=1, max_size=4), min_size=6, max_size=6))
def test_no_text_is_written_as_a_formula_and_none_is_lost(tmp_path_factory, texts):
    level, outer, inner, header, cell, category = texts
    index = pd.MultiIndex.from_tuples([(outer, inner, -3)], names=[level, "term", "place"])
    table = pd.DataFrame({header: cell, "kind": pd.Categorical([category]), "mean": -1.5}, index)
    path = tmp_path_factory.mktemp("written") / "out.csv"
    write_csv(table, path)
    with path.open(newline="", encoding="utf-8-sig") as file:
        names, row = csv.reader(file)
    assert (row[2], row[5]) == ("-3", "-1.5")
    for text, written in zip(texts, [names[0], *row[:2], names[3], *row[3:5]], strict=True):
        assert written == ("'" + text if text.strip()[:1] in [*"=+-@"] else text)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") == ("é" in "".join(texts))


IN_A_CLOSED_FOLDER = """
import os, sys
from sph_stan.support.writing import replacing

if os.geteuid() == 0:  # root may write in any folder
    os.setuid(65534)
for text in ("longer than before", "short"):
    with replacing(sys.argv[1]) as draft:
        draft.write_text(text)
    print(open(sys.argv[1]).read())
"""


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs Unix permissions")
def test_a_file_in_a_read_only_folder_is_still_written(run_python):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        path = Path(folder, "out.txt")
        path.write_text("old")
        path.chmod(0o666)
        path.parent.chmod(0o555)
        assert run_python(IN_A_CLOSED_FOLDER, path).stdout == "longer than before\nshort\n"
