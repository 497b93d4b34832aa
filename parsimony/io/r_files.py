"""R's data frames and matrices. rdata parses the file; a column's class gives its meaning."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parsimony.io.contents import Contents, NoTable, library
from parsimony.io.layout import ROW_NAMES

# Moments in time, which are no measurements, with the unit of each class's numbers.
_TIMES = {"Date": "D", "POSIXct": "s"}

if TYPE_CHECKING:
    from rdata.parser import RObject


def read_r(content: bytes) -> Contents:
    """The one table in an .rds or .RData file. Whatever else it holds is never converted."""
    rdata, is_workspace = library("rdata", "R"), content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")

    def convert(item: "RObject") -> Any:
        return rdata.conversion.convert(dataclasses.replace(parsed, object=item))

    def attributes(item: "RObject") -> Mapping[str, Any]:
        return dict(rdata.conversion.convert_attrs(item, convert))

    items = list(_listed(parsed.object)) if is_workspace else [parsed.object]
    found = [
        (item, attributes(item))
        for item in items
        if item.info.type.name in ("VEC", "REAL", "INT", "STR")
    ]
    tables = [
        (item, own)
        for item, own in found
        if "data.frame" in own.get("class", ()) or len(own.get("dim", ())) == 2
    ]
    if len(tables) != 1:
        raise NoTable(
            f"The R file holds {len(tables)} data frames or matrices. Save just one, with saveRDS."
        )
    item, own = tables[0]
    if "dim" in own:
        return _contents([("", item)], convert, attributes, _dimension_names(own)[0])
    return _contents(
        list(zip(map(str, own["names"]), item.value, strict=True)),
        convert,
        attributes,
        own["row.names"],
    )


def _dimension_names(own: Mapping[str, Any]) -> list[Any]:
    given = own.get("dimnames") or [None, None]
    return list(given.values() if isinstance(given, dict) else given)


def _listed(pairs: "RObject") -> Iterator["RObject"]:
    while pairs.info.type.name == "LIST":
        item, pairs = pairs.value
        yield item


def _contents(
    items: list[tuple[str, "RObject"]], convert: Callable[["RObject"], Any],
    attributes: Callable[["RObject"], Mapping[str, Any]], row_names: object,
) -> Contents:  # fmt: skip
    columns, named = [], {}
    for name, item in items:
        own = attributes(item)
        columns += _columns(name, convert(item), own)
        if "haven_labelled" in own.get("class", ()) and own.get("labels") is not None:
            named[name] = {code: str(word) for word, code in own["labels"].to_series().items()}
    if row_names is not None and np.asarray(row_names).dtype.kind in "UO":
        # Last, so that the other columns have R's positions.
        columns.append(pd.Series(row_names, name=ROW_NAMES, dtype="category"))
    return Contents(pd.concat(columns, axis=1), named)


def _columns(name: str, values: Any, own: Mapping[str, Any]) -> list[pd.Series]:
    """One for a vector, and one for each column of a matrix."""
    classes = list(own.get("class", ()))
    if isinstance(values, pd.Categorical):
        return [pd.Series(values, name=name)]
    if isinstance(values, pd.DataFrame):
        return [
            column.reset_index(drop=True).rename(f"{name}.{inner}")
            for inner, column in values.items()
        ]
    if isinstance(values, list | dict):
        # A list, such as a POSIXlt time, is kept as a word, so that it is named as set aside.
        return [pd.Series(["list"], name=name, dtype=object)]
    values = (
        np.ma.filled(values.astype(float), np.nan)
        if np.ma.isMaskedArray(values)
        else np.asarray(values)
    )
    if len(own.get("dim", ())) == 2:
        values, inner = values.reshape(own["dim"], order="F"), _dimension_names(own)[1]
        inner = [f"V{j + 1}" for j in range(values.shape[1])] if inner is None else inner
        names = (
            [name]
            if name and len(inner) == 1
            else [f"{name}.{each}".removeprefix(".") for each in inner]
        )
        return [pd.Series(column, name=each) for each, column in zip(names, values.T, strict=True)]
    if "integer64" in classes:
        whole = values.astype(float).view(np.int64)
        return [
            pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min), name=name)
        ]
    column = pd.Series(values, name=name)
    for kind in set(classes) & set(_TIMES):
        return [pd.to_datetime(column, unit=_TIMES[kind], errors="coerce")]
    is_declared = column.isin(own.get("na_values", ()))
    return [
        column.mask(
            is_declared | (column.between(*own["na_range"]) if "na_range" in own else False)
        )
    ]
