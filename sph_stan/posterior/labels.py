"""A pandas index as plain JSON data, and back."""

import datetime
import re
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import warn


def _label_to_json(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return {"tuple": [_label_to_json(part) for part in label]}
    if pd.isna(label):
        return None
    if isinstance(label, float):
        return {"float": repr(label)}
    if isinstance(label, str | int):
        return label
    if isinstance(label, datetime.date):
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if isinstance(label, pd.Interval):
        return {"interval": [_label_to_json(label.left), _label_to_json(label.right), label.closed]}
    warn(f"Row labels of type {type(label).__name__} are saved as text.")
    return str(label)


def _label_from_json(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    ((kind, value),) = state.items()
    readers: dict[str, Any] = {
        "tuple": lambda: tuple(map(_label_from_json, value)),
        "float": lambda: float(value),
        "time": lambda: pd.Timestamp(value),
        "date": lambda: datetime.date.fromisoformat(value),
        "period": lambda: pd.Period(ordinal=value[0], freq=value[1]),
        "interval": lambda: pd.Interval(*map(_label_from_json, value)),
    }
    return readers[kind]()


def _find_zone(text: str) -> datetime.tzinfo | None:
    """Return the zone for an IANA name, an offset, or a zone as dateutil or pytz prints it."""
    if text in ("UTC", "tzutc()"):
        return datetime.UTC
    if text == "tzlocal()":
        return pd.Timestamp(0, tz=text).tzinfo
    if offset := re.fullmatch(r"UTC([-+][\d:.]+)", text):
        return datetime.time.fromisoformat(f"00:00{offset[1]}").tzinfo
    if offset := re.fullmatch(r"(tzoffset\(.*, |pytz\.FixedOffset\()(-?\d+)\)", text):
        seconds = int(offset[2]) * (60 if offset[1].startswith("pytz") else 1)
        return datetime.timezone(datetime.timedelta(seconds=seconds))
    in_file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text)
    with suppress(LookupError, ValueError, OSError):
        return zoneinfo.ZoneInfo(in_file[1] if in_file else text)
    return None


def _zone_to_text(index: pd.DatetimeIndex) -> str:
    """Return a name that gives these rows the same clock times, as a zone's own name need not."""
    offsets = (index.tz_localize(None) - index.tz_convert(None)).dropna().unique()
    fixed = [str(datetime.timezone(offset.to_pytimedelta())) for offset in offsets[:1]]
    for text in (str(index.tz), *fixed):
        zone = _find_zone(text)
        if zone and index.tz_convert(zone).tz_localize(None).equals(index.tz_localize(None)):
            return text
    warn(f"The time zone {index.tz} has no standard name, so the row labels are saved in UTC.")
    return "UTC"


def _zone_from_text(text: str) -> Any:
    zone = _find_zone(text)
    if zone is None:
        warn(f"The time zone {text!r} is not known here, so the row labels are given in UTC.")
    # Given a name, pandas picks the same class of zone as it does for the user's data.
    return zone.key if isinstance(zone, zoneinfo.ZoneInfo) else zone or datetime.UTC


def index_to_json(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index_to_json(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"kind": "levels", "levels": levels}
    state: dict[str, Any] = {"name": _label_to_json(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        levels_state = {"categories": index_to_json(index.categories), "ordered": index.ordered}
        return state | levels_state | {"kind": "categories", "codes": index.codes.tolist()}
    if isinstance(index, pd.PeriodIndex):
        return state | {"kind": "periods", "ticks": index.asi8.tolist(), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        dtype = f"{index.dtype.kind}8[{index.unit}]"
        state |= {"kind": "times", "ticks": index.asi8.tolist(), "dtype": dtype}
        return state | {"zone": zone and _zone_to_text(index), "freq": index.freqstr}
    labels = [_label_to_json(label) for label in index]
    return state | {"kind": "labels", "labels": labels, "dtype": str(index.dtype)}


def index_from_json(state: dict[str, Any]) -> pd.Index:
    kind = state["kind"]
    if kind == "levels":
        return pd.MultiIndex.from_arrays([index_from_json(level) for level in state["levels"]])
    if kind == "range":
        index = pd.RangeIndex(*state["range"])
    elif kind == "categories":
        categories = index_from_json(state["categories"])
        index = pd.Index(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(state["ticks"], freq=state["freq"])
    elif kind == "times":
        if np.dtype(state["dtype"]).kind not in "Mm":
            raise ValueError(f"{state['dtype']!r} is not a type of time")
        index = pd.Index(np.array(state["ticks"], dtype=np.int64).view(state["dtype"]))
        if state["zone"]:
            index = index.tz_localize("UTC").tz_convert(_zone_from_text(state["zone"]))
        index = _either(lambda: type(index)(index, freq=state["freq"]), index)
    else:
        labels = [_label_from_json(label) for label in state["labels"]]
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
        index = _either(lambda: index.astype(state["dtype"]), index)
    return index.set_names([_label_from_json(state["name"])])


def _either(refined: Any, plain: pd.Index) -> pd.Index:
    """Return `refined()`, or the `plain` index if that fails.

    The labels matter, but a dtype or frequency that this pandas spells otherwise does not.
    """
    try:
        return refined()
    except (TypeError, ValueError, ImportError):
        return plain
