"""The bytes and text of a file, whatever it was compressed or encoded with."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from charset_normalizer import from_bytes

from sph_stan.errors import InputError, warn

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252"]
_NAME_IT = (
    "To name the file's encoding, pass --encoding cp1252 (Western Windows), cp1250 (Central "
    "European), cp1251 (Cyrillic) or mac_roman."
)
_ANY_MESS = 100.0  # The library expects prose, and a table of numbers looks like a mess to it.


def decode(path: str, raw: bytes, encoding: str | None) -> str:
    """Return the text with plain newlines. A byte-order mark overrules `encoding`."""
    readings = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=_ANY_MESS)
    # It would rather read UTF-8's euro sign as three letters of cp1252.
    is_utf8 = any(each.encoding == "utf_8" for each in readings)
    best = min(readings, key=lambda each: is_utf8 and each.encoding == "cp1252", default=None)
    chosen = best.encoding if best and (best.bom or not encoding) else encoding or "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try --encoding cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(chosen, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: this is not {chosen} text. {_NAME_IT}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV, or pass --encoding.")
    if chosen == "cp1252" and not encoding and (word := re.search(r"\w*[^\0-\x7f]\w*", text)):
        warn(f"{path} was read as cp1252, with words such as {word[0]!r}. {_NAME_IT}")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's bytes, decompressed if it is gzipped."""
    try:
        raw = Path(path).expanduser().read_bytes()
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from error


def optional_reader(package: str, path: str) -> ModuleType:
    """Import the package that reads a kind of file, or say how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs the package {package} ({error}). Install it with: "
            f"python -m pip install {package}"
        ) from error


@contextmanager
def unreadable_as(path: str, kind: str, way_out: str = "Copy or save it again.") -> Iterator[None]:
    """Turn whatever a library raises for a damaged file, of any type, into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"Cannot read {path} as {kind}: {reason}. {way_out}") from error
