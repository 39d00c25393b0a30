"""The one table of refused pairs, and its copy in the manual."""

from pathlib import Path

import pytest

import sph_stan as sph
from sph_stan.model.supported import REFUSED


def manual_rows():
    for feature, others, why, _ in REFUSED:
        reason = why.removesuffix(". Use fit()")
        yield f"| {feature.label} | {', '.join(each.label for each in others)} | {reason} |"


def test_the_manual_lists_every_refusal():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "options.md").read_text(
        encoding="utf-8"
    )
    listed = page.partition("| this | does not work with | since |\n|---|---|---|\n")[2]
    assert listed.partition("\n\n")[0].replace("`", "").splitlines() == list(manual_rows())


@pytest.mark.parametrize(
    ("call", "formula", "options", "message"),
    [
        (sph.fit, "y ~ a", {"quantile": 0.2, "ar": 2}, "quantile= does not work with ar=2: it"),
        (sph.fit, "y ~ a", {"limits": (0, None), "ar": 1}, "limits= does not work with ar=1"),
        (sph.fit, "y ~ a + (1 | g)", {"method": "hc1"}, "method='hc1' does not work with group"),
        (sph.mode, "y ~ a + (1 | g)", {}, r"mode\(\) does not work with group terms"),
        (sph.cross_check, "y ~ a", {"prior": "horseshoe"}, "does not work with the horseshoe"),
    ],
)
def test_both_of_a_pair_are_named(table, call, formula, options, message):
    with pytest.raises(sph.InputError, match=message):
        call(formula, table, **options)
