"""JSON has no arrays, tables, tuples, infinities or keys but strings, so these are tagged."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def encode(value: Any, describe: Callable[[Any], Any]) -> Any:
    """`describe` gives the JSON of any other object."""

    def each(items: Any) -> list[Any]:
        return [encode(item, describe) for item in items]

    if isinstance(value, np.ndarray):
        flat = (value.astype(str) if value.dtype.kind in "MS" else value).ravel().tolist()
        is_plain = value.dtype.kind in "biu" or (
            value.dtype.kind == "f" and np.isfinite(value).all()
        )
        return {
            "dtype": value.dtype.str,
            "shape": list(value.shape),
            "data": flat if is_plain else each(flat),
        }
    if value is pd.NA:
        value = math.nan
    if isinstance(value, np.generic):
        value = value.item()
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


def decode(value: Any, rebuild: Callable[[Any], Any]) -> Any:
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
        return np.fromiter(decode(value["data"], rebuild), np.dtype(value["dtype"])).reshape(
            value["shape"]
        )
    ((tag, items),) = value.items()
    kinds: dict[str, Any] = {
        "tuple": tuple,
        "pairs": dict,
        "table": lambda pairs: pd.DataFrame(dict(pairs)),
    }
    return kinds[tag](decode(items, rebuild))
