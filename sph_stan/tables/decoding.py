"""The bytes and text of a file, whatever it was compressed or encoded with."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from sph_stan.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def decode(path: str, raw: bytes, encoding: str | None) -> str:
    """The text with plain newlines. A byte-order mark overrules `encoding`."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(raw) or "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try --encoding cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(chosen, "replace").count("\n") + 1
        start = max(0, error.start - 20)
        before = re.split(rb"[\r\n,;\t]", raw[start : error.start])[-1]
        word = before + re.split(rb"[\r\n,;\t]", raw[error.start : error.start + 20])[0]
        problem = f"{path}, line {line}: {word.decode('cp1252', 'replace')!r} is not {chosen} text"
        if marked or encoding or not _is_plainly_western(raw):
            raise InputError(
                f"{problem}. Name the file's encoding, such as --encoding cp1252 (Western "
                "Windows), cp1250 (Central European), cp1251 (Cyrillic) or mac_roman."
            ) from None
        warn(f"{problem}, so the file was read as cp1252. If that is wrong, pass --encoding.")
        text = raw.decode("cp1252")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV, or pass --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        raw = Path(path).expanduser().read_bytes()
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from error


def optional_reader(package: str, path: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs the package {package} ({error}). Install it with: "
            f"python -m pip install {package}"
        ) from error


@contextmanager
def unreadable_as(path: str, kind: str, way_out: str = "Copy or save it again.") -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"Cannot read {path} as {kind}: {reason}. {way_out}") from error


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    start = raw[:4096]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None


def _is_plainly_western(raw: bytes) -> bool:
    """Scattered accents, on which the Western and Central European code pages agree."""
    if re.search(rb"[\x81-\xaf]|[\x80-\xff]{3}", raw):
        return False
    return raw.decode("cp1252") == raw.decode("cp1250")
