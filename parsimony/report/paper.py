"""Files for a paper: the figures as PNG and SVG, and the tables for Word and for LaTeX."""

import io
import re
from collections.abc import Iterator
from typing import Any

from parsimony.analysis.findings import Findings
from parsimony.analysis.journal import JournalTable, journal_tables
from parsimony.prose import journal
from parsimony.prose.findings import captions
from parsimony.report import style
from parsimony.report.figures import figures_of, images

_DPI = 300
# What fits across a page, in characters.
_PAGE_WIDTH = 92
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "\N{DAGGER}": r"\dag{}",
}  # fmt: skip
_MINUS = re.compile(r"(?<![\w)])-(?=\d)")


def files_for_a_paper(findings: Findings) -> dict[str, str | bytes]:
    """By their paths under --out."""
    best, files = findings.best, dict[str, str | bytes]()
    said = captions(best)
    lines = [journal.NUMBERING, ""] * findings.is_clustering
    with style.numbered_from_one():
        for name, draw in figures_of(findings).items():
            files[f"figures/{name}.png"], files[f"figures/{name}.svg"] = images(
                draw, _DPI, "png", "svg"
            )
            lines.append(f"{name}: {said[name]}")
    files["figures/captions.txt"] = "\n".join(lines) + "\n"
    tables = journal_tables(findings)
    return files | {"tables.docx": as_docx(tables), "tables.tex": as_latex(tables)}


def _parts(table: JournalTable) -> Iterator[list[list[str]]]:
    """The heading and the rows, cut into parts that fit a page, each with the first columns."""
    rows = [list(map(_printable, row)) for row in [table.cells.columns, *table.cells.to_numpy()]]
    widths = [min(30, max(map(len, column))) + 2 for column in zip(*rows, strict=True)]
    stubs, parts = list(range(table.n_stubs)), list[list[int]]([[]])
    for column in range(table.n_stubs, len(widths)):
        if parts[-1] and sum(widths[at] for at in [*stubs, *parts[-1], column]) > _PAGE_WIDTH:
            parts.append([])
        parts[-1].append(column)
    return ([[row[at] for at in stubs + part] for row in rows] for part in parts)


def _printable(text: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def as_latex(tables: list[JournalTable]) -> str:
    """To be input in a document that uses the packages booktabs and longtable."""

    def escaped(text: str) -> str:
        return _MINUS.sub("$-$", "".join(_LATEX.get(letter, letter) for letter in _printable(text)))

    lines = [r"% Needs \usepackage{booktabs,longtable}."]
    for table in tables:
        for place, (heads, *rows) in enumerate(_parts(table)):
            layout = "l" * table.n_stubs + "r" * (len(heads) - table.n_stubs)
            lines += ["", *[r"\addtocounter{table}{-1}"] * bool(place)]
            lines += [r"{\small", rf"\begin{{longtable}}{{{layout}}}"]
            lines += [rf"\caption{{{escaped(table.title)}{' (continued)' * bool(place)}}} \\"]
            lines += [
                r"\toprule",
                " & ".join(map(escaped, heads)) + r" \\",
                r"\midrule",
                r"\endhead",
            ]
            lines += [" & ".join(map(escaped, row)) + r" \\" for row in rows]
            lines += [r"\bottomrule", r"\end{longtable}}"]
        lines += [rf"{{\footnotesize\noindent\emph{{Note.}} {escaped(table.note)}\par}}"] * bool(
            table.note
        )
    return "\n".join(lines) + "\n"


def as_docx(tables: list[JournalTable]) -> bytes:
    """A Word document, with rules above and below the headings and under each table."""
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document = docx.Document()
    about, normal = document.core_properties, document.styles["Normal"]
    about.author, about.comments, about.title = "", "", "Tables"
    normal.font.name, normal.font.size, normal.paragraph_format.space_after = (
        "Times New Roman",
        Pt(10),
        Pt(2),
    )
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for number, table in enumerate(tables, 1):
        for place, rows in enumerate(_parts(table)):
            title = document.add_paragraph()
            title.add_run(f"Table {number}{' (continued)' * bool(place)}. ").bold = True
            title.add_run(_printable(table.title))
            title.paragraph_format.keep_with_next, title.paragraph_format.space_before = (
                True,
                Pt(18),
            )
            grid = document.add_table(0, len(rows[0]))
            widths = [min(30, max(map(len, column))) + 3 for column in zip(*rows, strict=True)]
            for column, width in zip(grid.columns, widths, strict=True):
                column.width = Inches(width * min(0.085, 6.5 / sum(widths)))
            for at, row in enumerate(rows):
                for place_in_row, (cell, text) in enumerate(
                    zip(grid.add_row().cells, row, strict=True)
                ):
                    cell.text = (
                        text if place_in_row < table.n_stubs else _MINUS.sub("\N{MINUS SIGN}", text)
                    )
                    if place_in_row >= table.n_stubs:
                        cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT
                    _rule(cell, ["top"] * (at == 0) + ["bottom"] * (at in (0, len(rows) - 1)))
        if table.note:
            note = document.add_paragraph()
            note.add_run("Note. ").italic = True
            note.add_run(_printable(table.note))
    document.save(file := io.BytesIO())
    return file.getvalue()


def _rule(cell: Any, sides: list[str]) -> None:
    """python-docx has no call for a cell's borders, so they are written in its XML."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    if sides:
        lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
