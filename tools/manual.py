"""What MkDocs needs to build the manual: formulas as MathML, and our form of docstring."""

import html
import re
from typing import Any

import griffe
from latex2mathml.converter import convert

_FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
_SEVERAL_NAMES = re.compile(r"(?m)^    \w+(, \w+)+:")


def on_page_content(page_html: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    return _FORMULA.sub(
        lambda found: convert(
            html.unescape(found[2]), display="block" if found[1] == "div" else "inline"
        ),
        page_html,
    )


class SharedDescriptions(griffe.Extension):
    """Keeps `a, b: text` in a docstring as one entry, which griffe reads as a name and type."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _SEVERAL_NAMES.sub(
                lambda found: "    " + found[0].strip().replace(" ", "\N{NO-BREAK SPACE}"),
                obj.docstring.value,
            )
