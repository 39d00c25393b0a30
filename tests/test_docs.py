"""The manual's Python examples print what it shows, and its links lead somewhere."""

import re

import pytest

from studies.examples.drift import difference, drifted
from studies.examples.pages import PAGES, ROOT, Example, examples, write_outputs

# The R page's examples need R, and run among its tests.
IN_PYTHON = [page for page in PAGES if examples(page) and page.name != "r.md"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", IN_PYTHON, ids=name_of)
def test_examples_print_what_is_shown(page):
    found = examples(page)
    assert not any("ConvergenceWarning" in example.shown for example in found)
    faults = drifted(found, "python")
    assert not faults, "\n".join([*faults, "If that is right, run `make examples`."])


def test_monte_carlo_error_is_no_drift_and_a_real_change_is():
    code = (
        "import numpy as np; seed = 1; print(np.random.default_rng(seed).normal(5, 0.01), 'rows')"
    )
    assert not drifted([Example(code, "5.02 rows")], "python")
    assert "It shows 5.20" in drifted([Example(code, "5.20 rows")], "python")[0]
    assert "words have changed" in drifted([Example(code, "5.00 columns")], "python")[0]


def test_a_count_must_be_exact_and_a_decimal_may_be_rounded():
    assert difference("1 of 21 rows", ["2 of 21 rows"] * 3)
    assert not difference("r_hat 1.01", ["r_hat   1.00"] * 3)


def test_an_output_is_written_under_its_example_alone(tmp_path):
    page, first, second = tmp_path / "page.md", "```python\na\n```\n", "\n```r\nb\n```\n"
    page.write_text(f"{first}\n```text\nold\n```\n{second}")
    write_outputs(page, "python", ["new\n"])
    assert page.read_text() == f"{first}\n```text\nnew\n```\n{second}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
