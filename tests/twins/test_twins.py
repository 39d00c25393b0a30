"""The table of twins. Each output of each kind of fit is held to a twin, to itself and to the same
data in another form. `make test` has a slice of the rows, and leaves out R.
"""

import re
import shutil
from dataclasses import replace
from functools import lru_cache

import pytest

import sph_stan as sph
from sph_stan.model.keywords import FitOptions
from sph_stan.model.options import LOSSES
from sph_stan.model.priors import NAMED
from tests.twins import comparing, kinds
from tests.twins.comparing import differences
from tests.twins.events import EventSample, TrustedEvents
from tests.twins.in_r import methods_in_r
from tests.twins.itself import contradictions
from tests.twins.kinds import FAMILIES, KINDS, ROWS, Row
from tests.twins.outputs import Outputs, every_output
from tests.twins.samples import Change, Sample
from tests.twins.trusted import Trusted, estimates_in_r

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
QUICK = {
    *("plain", "cluster", "cluster+log", "offset+ar", "weights+groups", "quantile"),
    *("censored+log", "studies+3_studies", "scale+spike_slab", "ar+log+phi_0.97"),
    *("binomial+cluster", "negative_binomial+groups"),
}
CHANGES = {
    "origin": Change(x_origin=2000.0, origin=1000.0),
    "units": Change(unit=1000.0),
    "row order": Change(shuffled=True),
    "reference level": Change(relabelled=True),
    "seed": Change(seed=2),
}
ALL_AT_ONCE = Change(2000.0, 1000.0, 1000.0, True, True, 2)


def as_case(row):
    return pytest.param(row, id=row.name, marks=[] if row.name in QUICK else pytest.mark.slow)


def sample_of(row):
    return (EventSample if row.has(*FAMILIES) else Sample)(row)


@lru_cache(maxsize=2)
def fitted(sample, least_squares=False):
    fit, warned = sample.fit_least_squares() if least_squares else sample.fit()
    return fit, warned, every_output(Outputs(sample, fit))


def against_least_squares(sample):
    if not sample.row.has("quantile", "l1", *FAMILIES):
        ours, theirs = fitted(sample)[2], fitted(sample, True)[2]
        yield from differences(sample.row, "twin", ours, theirs, comparing.TWIN)


def against_the_trusted_tool(sample, folder):
    row, found = sample.row, estimates_in_r(sample, folder)
    if row.has(*FAMILIES):
        theirs = every_output(TrustedEvents(sample, found))
        return differences(row, "trusted", fitted(sample)[2], theirs, comparing.TRUSTED)
    theirs = every_output(Trusted(sample, found))
    if row.has("quantile", "l1"):
        return differences(row, "trusted", fitted(sample)[2], theirs, comparing.TRUSTED_QUANTILE)
    return differences(row, "trusted", fitted(sample, True)[2], theirs, comparing.TRUSTED)


def against_r_methods(sample, session):
    fit, _, found = fitted(sample)
    for method, column, table in methods_in_r(session, sample, found):
        tolerance = comparing.monte_carlo(fit)
        for fault in differences(sample.row, "R", {column: table}, found, tolerance):
            yield f"{method} in {fault}"


def against_r(sample, request):
    yield from against_the_trusted_tool(sample, request.getfixturevalue("tmp_path"))
    yield from against_r_methods(sample, request.getfixturevalue("r_session"))


def against_itself(sample):
    fit, warned, found = fitted(sample)
    yield from (
        f"itself, {column}: {error!r}"
        for column, error in found.items()
        if isinstance(error, Exception)
    )
    for column, fault in contradictions(Outputs(sample, fit), found):
        yield f"itself, {column}: {fault}"
    if "convergence" in warned:
        yield "itself: the default fit does not converge"


def against_other_forms(sample, changes):
    (fit, warned, found), row = fitted(sample), sample.row
    for name, change in changes.items():
        if row.has(*kinds.SHRINKING):  # Such a prior pulls towards the user's own zero.
            change = replace(change, x_origin=0.0, relabelled=False)
        if row.has("hac"):  # whose rows are in time order
            change = replace(change, shuffled=False)
        other, other_warned = (changed := sample.changed(change)).fit()
        theirs, tolerance = every_output(Outputs(changed, other)), comparing.monte_carlo(fit, other)
        for fault in differences(row, "invariance", found, theirs, tolerance):
            yield f"{name}: {fault}"
        if warned != other_warned:
            yield f"{name}: the warnings were {warned}, and are {other_warned}"


@pytest.mark.parametrize("row", [as_case(row) for row in ROWS])
def test_a_row(row, request):
    sample, quick = sample_of(row), not request.node.get_closest_marker("slow")
    one_by_one = len(row.kinds) < 2 and not (quick or row.note or row.has("horseshoe", "stan"))
    faults = [*against_itself(sample), *against_least_squares(sample)]
    if not quick and shutil.which("Rscript"):
        faults += against_r(sample, request)
    faults += against_other_forms(sample, CHANGES if one_by_one else {"all changes": ALL_AT_ONCE})
    assert not faults, "\n".join(faults)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed, so no row meets it")
@pytest.mark.parametrize("row", [row for row in ROWS if row.name in QUICK], ids=lambda r: r.name)
def test_a_quick_row_against_r(row, request):
    faults = list(against_r(sample_of(row), request))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("pair", kinds.REFUSED, ids="+".join)
def test_a_pair_that_has_no_row_is_refused_by_name(pair):
    why = re.escape(kinds.refusal_of(pair))
    with pytest.raises(sph.InputError, match=f"does not work with .*: {why}"):
        sample_of(Row(pair)).fit()


def test_every_option_has_a_row():
    given = [kind.options for kind in KINDS.values()]
    assert set().union(*given) == FitOptions.__annotations__.keys() - kinds.NO_KIND
    assert {each.get("loss", "sph") for each in given} | {"l2"} == set(LOSSES)
    priors = (each.get("prior", "ridge") for each in given)
    assert {getattr(prior, "name", prior) for prior in priors} == set(NAMED) - {"auto"}
    assert {row.name for row in ROWS} >= QUICK
