"""A run's result on the terminal: the answer first, and with --auto on one screen."""

import math
import sys
from types import SimpleNamespace

import pandas as pd

from parsimony.analysis.display import readable, sizes
from parsimony.analysis.findings import Findings
from parsimony.cli.terminal import say, show
from parsimony.io import export
from parsimony.prose import fits, ranking, tables
from parsimony.prose.parts import caveats
from parsimony.text import shortened

_SCREEN_LINES, _SCREEN_WIDTH = 40, 100
_TOP, _MOST_PRINTED_ROWS, _MOST_CLUSTERS, _LEAST_CLUSTERS = 15, 40, 12, 3


def is_brief(given: SimpleNamespace) -> bool:
    """Whether the details are left out."""
    return bool(vars(given).get("auto")) and not given.verbose


def print_findings(
    findings: Findings, table: pd.DataFrame, about: list[str], given: SimpleNamespace
) -> None:
    """With --json, the ranking goes to standard output, and the sentences to standard error."""
    comparison, stream = findings.comparison, sys.stderr if given.json else sys.stdout
    if given.json:
        show(export.to_records(table))
    if comparison is None:
        say("\n\n".join([findings.headline(), findings.leader.summary(), "\n".join(about)]), stream)
        return
    if comparison.winner is None:
        say(
            "\n".join([ranking.verdict(comparison.ranking, None), *about, *comparison.notes]),
            stream,
        )
    else:
        say(_answer(findings, about, given), stream)
    if given.json:
        return
    if given.top is not None or not is_brief(given):
        top = _TOP if given.top is None else given.top or None
        show(f"\n{ranking.tally(comparison.ranking, comparison.winner, top)}\n")
        show(ranking.readable(comparison.ranking, top).to_string(index=False))
    if comparison.winner is None:
        return
    # Tables that an option asked for, and that no file holds, are never left out.
    asked = ["fit"] * (findings.fits is not None) + ["profiles"] * (findings.errors is not None)
    for name, (title, cells) in readable(findings).items():
        if not is_brief(given) or (name in asked and given.out is None):
            show(f"\n{title}\n{tables.as_text(cells, _MOST_PRINTED_ROWS)}")
    if not is_brief(given) and (key := fits.key(findings.best)):
        show("\n".join(["", *key]))


def _answer(findings: Findings, about: list[str], given: SimpleNamespace) -> str:
    comparison, best = findings.comparison, findings.best
    assert comparison is not None
    is_plain = findings.finds_nothing and is_brief(given)
    model = [] if is_plain else [ranking.verdict(comparison.ranking, comparison.winner)]
    model += [] if findings.evidence is None or is_brief(given) else [findings.evidence.summary()]
    model += caveats(best) if is_brief(given) else findings.recipe()
    opening = [findings.headline(), *findings.sureness()]
    warnings = [f"Warning: {line}" for line in findings.cautions()]
    clusters = sizes(findings)[: None if best.n_components > 1 else 0]
    step = [_next_step(findings, given)] * bool(vars(given).get("auto"))

    def page(most: int, notes: int) -> str:
        shown, hidden = [*warnings, *about][:notes], len(warnings) + len(about) - notes
        shown += [f"There are more notes, {hidden} in all, which --verbose shows."] * (hidden > 0)
        blocks = (opening, _table(clusters, most), findings.differences() + model, shown, step)
        return "\n\n".join("\n".join(block) for block in blocks if block)

    n_notes = len(warnings) + len(about)
    if not is_brief(given):
        return page(_MOST_PRINTED_ROWS, n_notes)
    # The smallest clusters give way first, and then the last notes. One line is left for --out's.
    cuts = [(most, n_notes) for most in range(_MOST_CLUSTERS, _LEAST_CLUSTERS, -1)]
    cuts += [(_LEAST_CLUSTERS, notes) for notes in range(n_notes, 0, -1)]
    fitting = (text for cut in cuts if _height(text := page(*cut)) < _SCREEN_LINES)
    return next(fitting, page(_LEAST_CLUSTERS, 1))


def _height(text: str) -> int:
    return sum(max(1, math.ceil(len(line) / _SCREEN_WIDTH)) for line in text.splitlines())


def _table(clusters: pd.DataFrame, most: int) -> list[str]:
    """The largest rows, with numbers aligned right and words left."""
    if clusters.empty:
        return []
    largest = clusters.iloc[:, 1].str.replace(",", "").astype(float).nlargest(most).index
    shown = clusters.loc[sorted(largest)]
    columns = []
    for place, (name, cells) in enumerate(shown.items()):
        texts = [str(name), *(shortened(cell, 24 if place == 0 else 200) for cell in cells)]
        align = str.ljust if place in (0, shown.shape[1] - 1) else str.rjust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    rest = [f"The {len(clusters) - most} smaller ones are in --verbose and the report."]
    rest = ["The smallest is in --verbose and the report."] if len(clusters) == most + 1 else rest
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)] + rest * (
        len(clusters) > most
    )


def _next_step(findings: Findings, given: SimpleNamespace) -> str:
    if findings.finds_nothing:
        return "Next: if you know that there are clusters, --components 2-9 gives the best split."
    if given.out is None:
        return (
            "Next: add --out results for the report, each row's assignment "
            "and the tables for a paper."
        )
    return f"Next: open {given.out / 'report.html'}."
