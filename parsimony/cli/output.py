"""Writing a run's files, and printing it."""

import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from parsimony.analysis.findings import Findings
from parsimony.atomic import write_texts
from parsimony.cli.loading import Input
from parsimony.cli.terminal import say, show
from parsimony.contract import Indices
from parsimony.engine import Fitted
from parsimony.estimators.base import Estimator, Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.io import export
from parsimony.io.anndata_files import is_hdf5, write_copy
from parsimony.parallel.partitioned import is_lazy
from parsimony.prose.findings import TITLES, captions
from parsimony.text import quietly

_TABLES = [f"tables/{name}.csv" for name in TITLES]
_FIGURES = [f"figures/{name}.{kind}" for name in captions() for kind in ("png", "svg")]
# Those that only some runs write.
_OPTIONAL = (*_TABLES, *_FIGURES, "assignments.h5ad")
OUTPUTS = (
    "table.csv",
    "agreement.csv",
    "assignments.csv",
    "model.json",
    "report.html",
    "tables/methods.txt",
    "tables.docx",
    "tables.tex",
    "figures/captions.txt",
    *_OPTIONAL,
)


def check_folder(folder: Path | None, names: Sequence[str], inputs: Sequence[str | Path]) -> None:
    """Refuse a bad --out before any work is done."""
    if folder is None:
        return
    for target in (folder / name for name in names):
        if any(place.exists() and not place.is_dir() for place in target.parents):
            raise ValueError(
                f"--out {folder} is a file, lies under one, or holds one named tables or figures. "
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


def assignments(
    model: Predictor | Estimator[Fitted], data: Input, groups: Indices | None = None
) -> pd.DataFrame:
    """The results for each row or matrix, beside the file's own cells."""
    if isinstance(model, CovarianceClassification):
        results = export.matrix_results(model, data.X, groups)
    elif is_lazy(data.X):
        none = export.row_results(model, data.X.head(1, npartitions=-1))[:0]
        return data.X.map_partitions(
            lambda part: export.row_results(model, part) if len(part) else none,
            meta=none,
            enforce_metadata=False,
        )
    else:
        results = export.row_results(model, data.X)
    return results if data.table is None else export.beside(data.table, results)


def write(folder: Path, texts: Mapping[str, str | bytes], name: str, results: pd.DataFrame) -> None:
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
    say(f"Wrote {', '.join(sorted(written))} to {folder}.", sys.stderr)


def command() -> str:
    """What was typed."""
    return shlex.join(["parsimony", *sys.argv[1:]])


def finish(
    table: pd.DataFrame,
    summary: str,
    about: list[str],
    given: SimpleNamespace,
    texts: dict[str, str],
) -> None:
    """Write and print a result that has a table, but no one winner."""
    if given.out is not None:
        write(given.out, texts, "table", table)
    stream = sys.stderr if given.json else sys.stdout
    show("\n".join([*about, *[""] * bool(about), summary]), stream)
    if given.json:
        show(export.to_records(table))


def save(
    findings: Findings, table: pd.DataFrame, data: Input, about: list[str], given: SimpleNamespace
) -> None:
    """The files of --out."""
    from parsimony.report.page import render
    from parsimony.report.paper import files_for_a_paper
    from parsimony.storage.model_file import to_json

    findings.leader.source_ = data.source
    title = "Standard input" if given.file == "-" else Path(given.file).name
    paper = files_for_a_paper(findings)
    texts = paper | {
        "table.csv": export.to_csv(table),
        "model.json": to_json(findings.predictor),
        "report.html": render(findings, title, about, command(), paper),
        **{f"tables/{name}.csv": export.to_csv(table) for name, table in findings.tables.items()},
        **({"tables/methods.txt": findings.methods() + "\n"} if findings.comparison else {}),
    }
    write(
        given.out, texts, "assignments", assignments(findings.predictor, data, findings.best.groups)
    )
    # An earlier run's files would pass for this one's.
    for name in set(_OPTIONAL) - set(texts):
        (given.out / name).unlink(missing_ok=True)
    write_anndata(findings.predictor, data, given, "assignments")


def write_anndata(
    model: Predictor | Estimator[Fitted], data: Input, given: SimpleNamespace, name: str
) -> None:
    """If the input is an .h5ad file, a copy of it with the results."""
    if isinstance(model, Predictor) and is_hdf5(Path(given.file)):
        with quietly():
            write_copy(
                Path(given.file), given.out / f"{name}.h5ad", export.row_results(model, data.X)
            )
        say(f"Wrote {name}.h5ad, a copy of the input with the results in obs.", sys.stderr)
