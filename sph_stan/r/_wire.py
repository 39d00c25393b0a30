"""The bytes that pass between R and Python. r_bridge/R/wire.R is the other end.

Bytes are the one thing that every version of reticulate and rpy2 carries unchanged. A message is
the length of a JSON header (4 bytes), the header, and then the blocks in the order that the header
mentions them. Every number is in a block, as a little-endian double, so that none is rounded.

    null, true, "text"                    themselves
    [node, ...]                           a list
    {"names": [...], "items": node}       a dict; a named list or vector
    {"text": [...]}                       a list of strings; a character vector
    {"shape": [...], "logical": false}    a block of numbers by columns; shape [] is a scalar
    {"bytes": count}                      a block of bytes; a raw vector
"""

import json
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

_PREFIX = 4
LARGEST_WHOLE = 2**53  # beyond it, doubles skip whole numbers


def encode(value: Any) -> bytes:
    blocks: list[bytes] = []

    def node(item: Any) -> Any:
        if item is None or isinstance(item, str | bool):
            return item
        if isinstance(item, bytes):
            blocks.append(item)
            return {"bytes": len(item)}
        if isinstance(item, Mapping):
            return {"names": list(item), "items": [node(part) for part in item.values()]}
        if isinstance(item, list | tuple) and all(isinstance(part, str) for part in item):
            return {"text": list(item)}
        if isinstance(item, Integral) and abs(int(item)) > LARGEST_WHOLE:
            raise ValueError(f"R's numbers cannot hold {item} exactly")
        array = np.asarray(item)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"a {type(item).__name__} of {array.dtype} has no form in R")
        blocks.append(array.astype("<f8", copy=False).tobytes(order="F"))
        return {"shape": array.shape, "logical": array.dtype.kind == "b"}

    header = json.dumps(node(value)).encode()
    return b"".join([len(header).to_bytes(_PREFIX, "little"), header, *blocks])


def decode(message: bytes | bytearray | memoryview) -> Any:
    view, place = memoryview(message).cast("B"), 0

    def take(count: int) -> memoryview:
        nonlocal place
        place += count
        return view[place - count : place]

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(part) for part in node]
        if not isinstance(node, dict):
            return node
        if "names" in node:
            return dict(zip(node["names"], value(node["items"]), strict=True))
        if "text" in node:
            return node["text"]
        if "bytes" in node:
            return bytes(take(node["bytes"]))
        # The copy aligns the numbers, and outlives R's memory.
        numbers = np.frombuffer(take(8 * math.prod(node["shape"])), "<f8").astype(float)
        if node["shape"]:
            return numbers.reshape(node["shape"], order="F")
        number = float(numbers[0])
        return int(number) if number.is_integer() and abs(number) <= LARGEST_WHOLE else number

    return value(json.loads(bytes(take(int.from_bytes(take(_PREFIX), "little")))))
