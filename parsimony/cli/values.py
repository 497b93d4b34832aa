"""From the text of an option to its value."""

import re
from typing import Any

_LARGEST_COUNT = 100_000


def parse_range(flag: str, text: str | None) -> list[int] | None:
    """The numbers in text such as 1-3,5."""
    if text is None:
        return None
    counts: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:(?:-|:|\.\.)\s*(\d+)\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high <= _LARGEST_COUNT:
            raise ValueError(
                f"{flag} takes numbers from 1 to the limit of {_LARGEST_COUNT:,}, such as 3 or 1-9 "
                f"or 2,4; not {text!r}."
            )
        counts += range(low, high + 1)
    return counts


def parse_numbers(flag: str, text: str | None, kind: type[int] | type[float]) -> Any:
    """ "auto", a number, a list such as 0,1 or a mapping such as a=2,b=3."""
    if text is None:
        return None
    parts = [part.rpartition("=") for part in text.split(",")]
    try:
        values = [
            "auto" if value.strip().lower() == "auto" else kind(value) for _, _, value in parts
        ]
    except ValueError:
        raise ValueError(f"{flag} takes numbers or auto, not {text!r}. See --help.") from None
    if any(name for name, _, _ in parts):
        return {name.strip(): value for (name, _, _), value in zip(parts, values, strict=True)}
    return values if len(values) > 1 else values[0]


def parse_families(options: list[str] | None) -> list[str] | str | None:
    """Names, which commas separate except within brackets; or "all"."""
    names = [name.strip() for option in options or () for name in re.split(r",(?![^(]*\))", option)]
    return "all" if "all" in map(str.lower, names) else names or None
