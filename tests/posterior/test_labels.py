"""Whatever row labels are saved can be loaded."""

import datetime
import json
import warnings
import zoneinfo

import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import sph_stan as sph
from sph_stan.posterior import labels

OFFSETS = st.integers(-14 * 60, 14 * 60).map(lambda minutes: datetime.timedelta(minutes=minutes))
NAMES = st.sampled_from(["Europe/Paris", "America/St_Johns", "UTC", "Etc/GMT+5"])
ZONES = st.one_of(
    st.sampled_from([None, tz.tzutc(), tz.tzlocal()]),
    st.builds(datetime.timezone, OFFSETS),
    st.builds(datetime.timezone, OFFSETS, st.sampled_from(["CET", "IST", "my zone", ""])),
    st.builds(tz.tzoffset, st.sampled_from([None, "BRT"]), OFFSETS),
    NAMES.map(zoneinfo.ZoneInfo),
    NAMES.map(tz.gettz),
)
MOMENTS = st.datetimes(datetime.datetime(1980, 1, 1), datetime.datetime(2035, 1, 1))


def four(elements):
    return st.lists(elements, min_size=4, max_size=4)


def zoned(moments, zone, unit):
    index = pd.DatetimeIndex(moments).as_unit(unit)
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


TIMES = st.builds(zoned, four(MOMENTS | st.none()), ZONES, st.sampled_from(["s", "us", "ns"]))
FLAT = st.one_of(
    TIMES,
    TIMES.map(lambda index: index.astype(object)),
    TIMES.map(pd.CategoricalIndex),
    st.builds(pd.PeriodIndex, four(MOMENTS), freq=st.sampled_from(["D", "W", "M", "Q"])),
    *(
        four(elements).map(pd.Index)
        for elements in (
            st.integers(),
            st.floats(),
            st.text(),
            st.booleans(),
            st.dates(),
            st.timedeltas(datetime.timedelta(-999), datetime.timedelta(999)),
            st.integers(0, 9) | st.text() | st.none(),
        )
    ),
)
INDEXES = FLAT | st.lists(FLAT, min_size=2, max_size=2).map(pd.MultiIndex.from_arrays)


def shown(index):
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return [[None if pd.isna(label) else str(label) for label in level] for level in levels]


@settings(max_examples=300)
@given(INDEXES)
def test_any_index_comes_back_from_json(index):
    state = json.loads(json.dumps(labels.index_to_json(index), allow_nan=False))
    assert shown(labels.index_from_json(state)) == shown(index)


@settings(max_examples=15)
@given(INDEXES)
def test_whatever_saves_loads(tmp_path_factory, index):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    with warnings.catch_warnings(action="ignore"):
        data = pd.DataFrame({"y": [1.0, 3, 2, 5]}, index=index)
        fit = sph.fit("y ~ 1", data, chains=1, warmup=5, draws=20, seed=1)
        fit.save(path)
        loaded = sph.load(path)
    assert shown(loaded.outliers().index) == shown(index)
    assert loaded.coef.equals(fit.coef)


def saved_in(zone):
    state = {"kind": "times", "name": None, "ticks": [0], "dtype": "M8[s]", "freq": None}
    return str(labels.index_from_json(state | {"zone": zone})[0])


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("UTC+05:30", "05:30:00+05:30"),
        ("tzoffset(None, 7200)", "02:00:00+02:00"),
        ("tzoffset('BRT', -10800)", "21:00:00-03:00"),
        ("pytz.FixedOffset(60)", "01:00:00+01:00"),
        ("tzfile('/usr/share/zoneinfo/Asia/Tokyo')", "09:00:00+09:00"),
        ("tzutc()", "00:00:00+00:00"),
    ],
)
def test_zones_as_the_first_release_wrote_them(zone, clock):
    assert saved_in(zone).endswith(clock)


def test_a_zone_that_cannot_be_rebuilt_keeps_the_instant():
    with pytest.warns(sph.DataWarning, match="given in UTC"):
        assert saved_in("my zone") == "1970-01-01 00:00:00+00:00"
