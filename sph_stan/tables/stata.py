"""A Stata file as a frame, with its value labels."""

import io
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sph_stan.errors import listing
from sph_stan.tables.notes import Note

_OLD_VERSIONS = range(102, 116)
_NO_ANSWER = re.compile(
    r"refus|missing|unknown|know|no answer|not (appl|asc|ask|avail|stated)|^(dk|n/?a|niu|iap)$",
    re.IGNORECASE,
)


def is_stata(raw: bytes) -> bool:
    is_old = len(raw) > 4 and raw[0] in _OLD_VERSIONS and raw[1:3] in (b"\1\1", b"\2\1")
    return is_old or raw.startswith(b"<stata_dta>")


def read_stata(raw: bytes) -> tuple[pd.DataFrame, dict[str, Note]]:
    """Return a Stata file's frame, and notes on columns that are only partly labelled.

    Value labels are applied here, since pandas refuses a whole file in which one is repeated.
    """
    with pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
    codes = pd.read_stata(io.BytesIO(raw), convert_dates=False, convert_categoricals=False)
    by_name = {
        name.encode(coding, "replace"): labels
        for name, labels in label_sets.items()
        for coding in ("latin-1", "utf-8")
    }
    notes = {}
    for name, set_name in zip(list(frame), _label_set_names(raw, frame.shape[1]), strict=True):
        column = frame[name]
        if column.dtype.kind == "M" and (column.dt.year == codes[name])[column.notna()].all():
            frame[name] = codes[name]  # a year is a number, as it is in a CSV
        elif column.dtype.kind in "iuf" and (labels := by_name.get(set_name)):
            places, values = pd.factorize(column, sort=True)
            if all(value in labels for value in values):
                frame[name] = pd.Categorical.from_codes(places, _level_names(values, labels), True)
            elif doubtful := _doubtful_numbers(values.to_numpy(dtype=float), labels):
                notes[name] = _partly_labelled(name, doubtful, labels)
    return frame, notes


def _label_set_names(raw: bytes, count: int) -> list[bytes]:
    """Return the name of each variable's set of labels, which pandas reads but does not expose."""
    if raw.startswith(b"<stata_dta>"):
        opening = b"</formats><value_label_names>"
        start = raw.index(opening) + len(opening)
        width = (raw.index(b"</value_label_names>", start) - start) // count
    else:
        version = raw[0]
        width = 33 if version > 108 else 9
        counts, title = 10 if version > 102 else 8, 81 if version > 105 else 32
        stamp, display = (18, 49 if version > 113 else 12) if version > 104 else (0, 7)
        # After the header, each variable's type, name, place in the sort order and format.
        start = counts + title + stamp + count * (1 + width + 2 + display) + 2
    fields = (raw[start + k * width : start + (k + 1) * width] for k in range(count))
    return [field.partition(b"\0")[0] for field in fields]


def _level_names(values: pd.Index, labels: Mapping[float, str]) -> list[str]:
    """Name each code by its label. As in Stata, codes with one label remain different levels."""
    counts = Counter(labels[value] for value in values)
    return [labels[v] if counts[labels[v]] == 1 else f"{labels[v]} ({int(v)})" for v in values]


def _doubtful_numbers(values: np.ndarray, labels: Mapping[float, str]) -> list[int]:
    """Return the labelled values that may be codes and not measurements.

    The labelled ends of a rating scale count as measurements.
    """
    named = [int(value) for value in values if value in labels]
    plain = values[~np.isin(values, named)]
    if plain.size == 1:  # categories, one of which lacks its label
        return named
    step = max(1, np.median(np.diff(plain)))
    return [
        value
        for value in named
        if not plain[0] - step <= value <= plain[-1] + step or _NO_ANSWER.search(labels[value])
    ]


def _partly_labelled(name: str, doubtful: list[int], labels: Mapping[float, str]) -> Note:
    shown = listing([f"{value} = {labels[value]}" for value in doubtful])
    return Note(
        f"{name!r} has labels at only some of its values, so it is read as numbers, with {shown} "
        "among them. Make any code for no answer missing, or write C() round categories."
    )
