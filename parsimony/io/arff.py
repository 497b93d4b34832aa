"""Weka's ARFF: declarations of the columns, and then rows that pandas reads as CSV."""

import io
import re

import pandas as pd

from parsimony.io.contents import Contents

_START = re.compile(r"(?i)(?:\s*%[^\n]*\n)*\s*@relation\b")
_ATTRIBUTE = re.compile(
    r"""(?im)^[ \t]*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\{|\w+)"""
)
_DATA = re.compile(r"(?im)^[ \t]*@data\b.*$")


def read_arff(text: str) -> Contents | None:
    """None if the text is not ARFF. scipy's reader refuses string columns and accents."""
    if not _START.match(text) or not (data := _DATA.search(text)):
        return None
    declared = _ATTRIBUTE.findall(text[: data.start()])
    lines = [line.strip() for line in text[data.end() :].splitlines()]
    rows = "\n".join(line for line in lines if line and line[0] != "%")
    if not rows or rows[0] == "{":
        raise ValueError("The ARFF file is sparse or has no rows. Export it as CSV.")
    quote = found[1] if (found := re.search(r"""(?m)(?:^|[,\t] *)(['"])""", rows)) else "'"
    try:
        frame = pd.read_csv(
            io.StringIO(rows), sep="," if "," in rows else r"\s+", header=None, dtype=object,
            quotechar=quote, escapechar="\\", skipinitialspace=True,
            keep_default_na=False, na_values="?",
        ).set_axis(["".join(each[:3]) for each in declared], axis=1)  # fmt: skip
    except ValueError:
        raise ValueError(
            f"The ARFF file declares {len(declared)} columns, but its rows "
            "have another number. Mend it."
        ) from None
    for place, (*_, kind) in enumerate(declared):
        if kind.lower() not in ("numeric", "real", "integer"):
            frame.isetitem(place, frame.iloc[:, place].astype("category"))
    return Contents(frame)
