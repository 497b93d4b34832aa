"""Writing a run's files, and printing it."""

import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from parsimony.analysis import prose
from parsimony.analysis.display import readable
from parsimony.analysis.findings import TITLES, Findings
from parsimony.cli.loading import Input
from parsimony.cli.terminal import say, show
from parsimony.engine.data.partitioned import is_lazy
from parsimony.estimators import wording
from parsimony.io import export
from parsimony.io.atomic import write_texts

_TABLES = [f"tables/{name}.csv" for name in TITLES]
OUTPUTS = (
    "table.csv",
    "assignments.csv",
    "model.json",
    "report.html",
    "tables/methods.txt",
    *_TABLES,
)
_MOST_PRINTED_ROWS = 40


def check_folder(folder: Path | None, names: Any, inputs: list[Any]) -> None:
    """Refuse a bad --out before any work is done."""
    if folder is None:
        return
    for target in (folder / name for name in names):
        if any(place.exists() and not place.is_dir() for place in target.parents):
            raise ValueError(
                f"--out {folder} is a file, lies under one, or holds one named tables. "
                "Name a folder."
            )
        for given in filter(Path.exists, map(Path, inputs)):
            if (
                target.exists() and target.samefile(given)
            ) or given.resolve() in target.resolve().parents:
                raise ValueError(
                    f"--out would replace the input {given}, or write into it. Choose "
                    "another folder."
                )


def assignments(model: Any, data: Input, groups: Any = None) -> Any:
    """The results for each row or matrix, beside the file's own cells."""
    if is_lazy(data.X):
        first = export.row_results(model, data.X.head(1))
        return data.X.map_partitions(
            lambda part: export.row_results(model, part) if len(part) else first[:0],
            meta=first[:0],
            enforce_metadata=False,
        )
    is_rows = hasattr(model, "predict_proba")
    results = (
        export.row_results(model, data.X)
        if is_rows
        else export.matrix_results(model, data.X, groups)
    )
    return results if data.table is None else export.beside(data.table, results)


def write(folder: Path, texts: dict[str, str], name: str, results: Any) -> None:
    """`texts`, and `results` as name.csv or, if they lie on a cluster, as a folder of Parquet."""
    texts = dict(texts) if is_lazy(results) else {f"{name}.csv": export.to_csv(results), **texts}
    folders = {(folder / each).parent for each in texts} | {folder}
    new = [place for place in folders if not place.exists()]
    try:
        for place in folders:
            place.mkdir(parents=True, exist_ok=True)
        write_texts({folder / each: text for each, text in texts.items()})
    except (ValueError, OSError):
        for place in sorted(new, reverse=True):
            place.rmdir()
        raise
    written = dict.fromkeys(each.partition("/")[0] + "/" * ("/" in each) for each in texts)
    if is_lazy(results):
        target = (folder / f"{name}.parquet").resolve()
        results.to_parquet(draft := target.with_suffix(".part"), write_index=False, overwrite=True)
        shutil.rmtree(target, ignore_errors=True)
        written[draft.replace(target).name] = None
    say(f"Wrote {', '.join(written)} to {folder}.", sys.stderr)


def save(
    findings: Findings, ranking: Any, data: Input, about: list[str], given: SimpleNamespace
) -> None:
    """The files of --out."""
    from parsimony.io.model_file import to_json
    from parsimony.report.page import render

    if data.source:
        findings.best.source_ = data.source
    title = "Standard input" if given.file == "-" else Path(given.file).name
    texts = {
        "table.csv": export.to_csv(ranking),
        "model.json": to_json(findings.predictor),
        "report.html": render(findings, title, about, shlex.join(["parsimony", *sys.argv[1:]])),
        **{f"tables/{name}.csv": export.to_csv(table) for name, table in findings.tables.items()},
        **({"tables/methods.txt": findings.methods() + "\n"} if findings.comparison else {}),
    }
    write(
        given.out,
        texts,
        "assignments",
        assignments(findings.predictor, data, findings.best.groups_),
    )
    # An earlier run's tables would pass for this one's.
    for name in set(_TABLES) - set(texts):
        (given.out / name).unlink(missing_ok=True)


def print_findings(
    findings: Findings, ranking: Any, about: list[str], given: SimpleNamespace
) -> None:
    """With --json, the ranking goes to standard output, and the sentences to standard error."""
    comparison, stream = findings.comparison, sys.stderr if given.json else sys.stdout
    has_winner = comparison is None or comparison._has_winner()
    notes = wording.cautions(findings.best) if has_winner else getattr(comparison, "notes", [])
    say("\n".join(about + notes), stream)
    if given.json:
        show(export.to_records(ranking))
    elif comparison is None:
        show(f"\n{findings.best.summary()}")
    else:
        show(f"\n{comparison._tally(given.top or None)}\n")
        show(comparison._readable(given.top or None).to_string(index=False))
    if comparison is None:
        return
    say("\n".join(["", comparison._verdict()]), stream)
    if has_winner:
        say("\n".join(findings.conclusions() + findings.agreement()), stream)
    if has_winner and not given.json:
        for title, table in readable(findings).values():
            show(f"\n{title}\n{wording.as_text(table, _MOST_PRINTED_ROWS)}")
        show("\n".join(["", *prose.key(findings.best)]))
