"""JSON has no arrays, tables, tuples, infinities or keys but strings, so these are tagged."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Json: TypeAlias = Any
"""Whatever a file holds. Its type is not known until `schema.check` has seen it."""

# Booleans, numbers, objects, text, and dates or durations with their unit.
_DTYPE = re.compile(r"[<>|=]?([biufO]\d{0,2}|[US]\d+|[Mm]8\[\w{1,6}\])|T")
# Text is padded to its longest item, which may cost this much whatever the file's size.
_MOST_PADDING = 10_000_000


def encode(value: object, describe: Callable[[object], Json]) -> Json:
    """`describe` gives the JSON of any other object."""

    def each(items: Iterable[object]) -> list[Json]:
        return [encode(item, describe) for item in items]

    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        flat = (
            value.astype({"M": str, "S": str, "m": np.int64}.get(kind, value.dtype))
            .ravel()
            .tolist()
        )
        is_plain = kind in "biu" or (kind == "f" and np.isfinite(value).all())
        dtype = "T" if kind == "T" else value.dtype.str
        return {
            "dtype": dtype,
            "shape": list(value.shape),
            "data": flat if is_plain else each(flat),
        }
    value = math.nan if value is pd.NA else value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.DataFrame):
        return {"table": [each([name, column.tolist()]) for name, column in value.items()]}
    if isinstance(value, Mapping | pd.Series):
        return {"pairs": [each(pair) for pair in value.items()]}
    if isinstance(value, list | range | tuple):
        return {"tuple": each(value)} if isinstance(value, tuple) else each(value)
    return {"object": describe(value)}


def decode(value: Json, rebuild: Callable[[Json], object]) -> Json:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item, rebuild) for item in value]
    if not isinstance(value, dict):
        return value
    if "float" in value:
        return float(value["float"])
    if "object" in value:
        return rebuild(value["object"])
    if "data" in value:
        return _array(decode(value["data"], rebuild), value["dtype"]).reshape(value["shape"])
    ((tag, items),) = value.items()
    items = decode(items, rebuild)
    return (
        pd.DataFrame(dict(items)) if tag == "table" else {"tuple": tuple, "pairs": dict}[tag](items)
    )


def _array(items: list[Json], dtype: str) -> np.ndarray:
    """In memory that follows the items, whatever width of text the file declares."""
    if not _DTYPE.fullmatch(dtype):
        raise ValueError(f"no array may have the type {dtype[:20]!r}")
    if (kind := dtype.lstrip("<>|=")[0]) not in "UST":
        return np.fromiter(items, np.dtype(dtype).newbyteorder("="))
    lengths = [len(item + "") for item in items]
    if len(items) * max(lengths, default=0) > _MOST_PADDING + 100 * sum(lengths):
        raise ValueError("its labels differ absurdly in length")
    return np.array(items, kind)
