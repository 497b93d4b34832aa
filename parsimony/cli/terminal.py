"""Printing, in which names from the user's file stay text."""

import re
import sys
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# The library's messages name its arguments; here they are flags.
_FLAGS = {
    "n_groups=": "--groups ",
    "n_components=": "--components ",
    "set prior_rows": "set --prior-rows",
    "Set prior_rows": "Set --prior-rows",
    "as sample_weight": "in a column n or with --size",
    "Set c_": "Set --c-",
    "set c_shape": "set --c-shape",
    "set c_volume": "set --c-volume",
}


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a message, in the command line's terms."""
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)
    show(text, stream)


def show_cause(error: BaseException) -> None:
    """Print the traceback that a plugin's failure carries."""
    for note in getattr(error, "__notes__", []):
        show(note, sys.stderr)


def show(text: str, stream: TextIO | None = None) -> None:
    """Print with control characters spelt out, and whatever the stream cannot encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
