import re
from pathlib import Path

import pandas as pd
import pytest

from studies import NAMES, runner, scaling
from studies.__main__ import main
from studies.ablation.rules import RULES
from studies.alternatives import has_r_package
from studies.fits import discrete_data, published_data


@pytest.mark.parametrize("name", NAMES)
def test_quick_mode_makes_its_tables(name, tmp_path, shared_file):
    if name in ("gdp", "guard", "growth_at_risk"):
        shared_file("fred_qd_2024-03.csv")
    if name in ("published", "panels"):
        shared_file("models.tsv", published_data)
    if name == "published_events":
        shared_file("models.tsv", discrete_data)
        if not has_r_package("lme4"):
            pytest.skip("Its peers need R with lme4.")
    if name == "many_columns":
        pytest.skip("Its peers take minutes in R, and its data come with their own scorer.")
    main([name, "--mode", "quick", "--cores", "1", "--output", str(tmp_path)])
    text = (tmp_path / "quick" / f"{name}.md").read_text()
    assert text.count("\n| ") >= 3
    assert " nan" not in text


def test_an_interrupted_run_resumes_to_the_same_results(tmp_path):
    whole = runner.run(scaling.STUDY, "quick", tmp_path / "whole.jsonl", cores=1)
    lines = (tmp_path / "whole.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "cut.jsonl").write_text("".join(lines[:2]) + lines[2][:30])
    ran = []

    def counted(cell, rng, mode):
        ran.append(cell)
        return scaling.replicate(cell, rng, mode)

    study = runner.Study(scaling.plan, counted, scaling.report)
    pd.testing.assert_frame_equal(
        runner.run(study, "quick", tmp_path / "cut.jsonl", cores=1), whole
    )
    assert len(ran) == len(lines) - 2


def test_each_rule_has_its_row_in_the_manual_and_can_be_switched_off():
    manual = (Path(__file__).parents[2] / "docs/method/rules.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| \*\*(.+?)\*\*", manual, re.MULTILINE) == list(RULES)
    for rule in RULES.values():
        code = rule.function.__code__
        with rule.switched_off():
            assert rule.function.__code__ is not code
        assert rule.function.__code__ is code
