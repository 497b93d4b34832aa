"""Lists in sentences, and warnings that a caller can hold back in its own thread."""

import contextlib
import contextvars
import inspect
import unicodedata
import warnings
from collections.abc import Iterator, Sequence

_is_quiet = contextvars.ContextVar("is_quiet", default=False)


def quoted(names: Sequence[object], most: int = 8) -> str:
    """'a', 'b' and 'c', cut short if there are many."""
    return in_words([repr(str(name)) for name in names], most)


def columns_named(names: Sequence[object], most: int = 8) -> str:
    """As in "column 'a'" and "columns 'a' and 'b'"."""
    return f"column{'s' * (len(names) > 1)} {quoted(names, most)}"


def in_words(items: Sequence[str], most: int = 8) -> str:
    """a, b and c, cut short if there are many."""
    shown = (
        list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    )
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def shortened(text: str, longest: int) -> str:
    """On one line, and cut in the middle if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) <= longest:
        return text
    return f"{text[: longest // 2]}\N{HORIZONTAL ELLIPSIS}{text[1 - longest // 2 :]}"


def simplified(name: str) -> str:
    """Without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package, unless within `quietly`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("parsimony."):
        frame, level = frame.f_back, level + 1
    if not _is_quiet.get():
        warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back `warn`. Unlike a warning filter, this is safe among threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
