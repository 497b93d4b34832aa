"""What each command does."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import joblib
import numpy as np
import pandas as pd

from parsimony.cli.loading import Input, load_for, load_matrices, load_rows, parse_range
from parsimony.cli.terminal import say, show
from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.errors import DataWarning, PluginWarning
from parsimony.estimators import wording
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.io import export, model_file
from parsimony.io.atomic import write_texts
from parsimony.selection.agreement import agreement
from parsimony.selection.compare import ComparisonInterrupted, compare
from parsimony.selection.comparison import Comparison

_OUTPUTS = ("table.csv", "assignments.csv", "model.json", "report.html")
_PREDICTIONS = "predictions.csv"
_INTERRUPTED = 130
_CONNECT_SECONDS = 10


def cluster(given: SimpleNamespace) -> None:
    """`parsimony cluster`."""
    components = parse_range("--components", given.components)
    estimator = MixtureClustering(
        equal_weights=given.equal_weights, scale=given.scale, **_arguments(given)
    )
    _compare(estimator, load_rows(given), given, n_components=components)


def discriminate(given: SimpleNamespace) -> None:
    """`parsimony discriminate`."""
    estimator = DiscriminantAnalysis(
        equal_weights=given.equal_weights,
        scale=given.scale,
        unknown_label=np.nan,
        **_arguments(given),
    )
    _compare(estimator, load_rows(given), given)


def covariances(given: SimpleNamespace) -> None:
    """`parsimony covariances`."""
    estimator, data = CovarianceClassification(**_arguments(given)), load_matrices(given)
    if given.size is not None:
        data = attrs.evolve(data, weights=np.full(len(data.X), given.size))
    names = _family_names(given)
    only = _registry().find(names[0]) if isinstance(names, list) and len(names) == 1 else None
    if only is not None and not isinstance(only, CovarianceFamily):
        _classify(estimator.set_params(similarity=only), data, given)
    elif data.weights is None:
        raise ValueError(
            "BIC needs the number of rows behind each matrix. Add a column n, or give --size."
        )
    else:
        _compare(estimator, data, given)


def predict(given: SimpleNamespace) -> None:
    """`parsimony predict`."""
    _check_folder(given.out, [_PREDICTIONS], [given.file, given.model])
    _registry()
    model = model_file.load(given.model)
    data = load_for(model, given)
    results = _assignments(model, data)
    for line in data.about:
        say(line, sys.stderr)
    if given.out is not None:
        _write(given.out, {_PREDICTIONS: export.to_csv(results)})
    if given.json:
        show(export.to_records(results))
    elif given.out is None:
        show(export.to_csv(results).removesuffix("\n"))


def families(_: SimpleNamespace) -> None:
    """`parsimony families`."""
    rows = [("name", "also", "kind", "a group has")]
    for criterion in _registry().criteria:
        kind = "family" if isinstance(criterion, CovarianceFamily) else "similarity"
        rows.append((criterion.name, ", ".join(criterion.aliases), kind, criterion.shares))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(map(str.ljust, row, widths)).rstrip())
    show("\nA family works in every command; a similarity only in `covariances`, with no BIC.")


def check(given: SimpleNamespace) -> None:
    """`parsimony check`."""
    from parsimony import testing

    _registry()
    plugin = registry.resolve_similarity(given.name)
    run = testing.check_family if isinstance(plugin, CovarianceFamily) else testing.check_similarity
    try:
        laws = run(plugin, profile="deep" if given.deep else "quick")
    except testing.LawViolation as violation:
        show(str(violation), sys.stderr)
        raise SystemExit(1) from None
    show(f"{plugin.name} obeys all {len(laws)} laws: {', '.join(laws)}.")


def _registry() -> registry.Registry:
    """The registry, with any broken plugin reported in one plain line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PluginWarning)
        loaded = registry.registry()
    for warning in caught:
        say(f"warning: {warning.message}", sys.stderr)
    return loaded


def _arguments(given: SimpleNamespace) -> dict[str, Any]:
    """The estimator's arguments; also refuses a bad --out before any work is done."""
    _check_folder(given.out, _OUTPUTS, [given.file])
    _registry()
    chosen = {"c_shape": given.c_shape, "c_volume": given.c_volume, "n_init": given.starts}
    return {name: value for name, value in chosen.items() if value is not None} | {
        "random_state": given.seed
    }


def _family_names(given: SimpleNamespace) -> list[str] | str | None:
    names = [name.strip() for option in given.family or () for name in option.split(",")]
    return "all" if "all" in map(str.lower, names) else names or None


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    """Send joblib's work to a Dask scheduler, if one is named."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError('--scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    with client, joblib.parallel_config("dask", client=client, n_jobs=-1):
        yield


def _compare(estimator: Any, data: Input, given: SimpleNamespace, **grid: Any) -> None:
    if "n_jobs" in estimator.get_params():
        estimator.set_params(n_jobs=given.jobs)
    grid |= {"families": _family_names(given), "n_groups": parse_range("--groups", given.groups)}
    try:
        with _cluster(given.scheduler), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # They are printed as notes.
            result = compare(
                estimator,
                data.X,
                data.y,
                sample_weight=data.weights,
                criterion=given.criterion,
                n_jobs=given.jobs,
                **grid,
            )
    except ComparisonInterrupted as interrupted:
        say(f"Interrupted: {len(interrupted.partial.table)} models were finished.", sys.stderr)
        if len(interrupted.partial.table) or given.json:
            _print(interrupted.partial, data, given)
        raise SystemExit(_INTERRUPTED) from None
    about = _print(result, data, given)
    _save(result.best_estimator, result, result.table, data, about, given)


def _print(result: Comparison, data: Input, given: SimpleNamespace) -> list[str]:
    """Print the comparison; return the lines that tell of the data."""
    about, notes, closing = data.describe(result._problem.estimator), result.notes, []
    if result._has_winner():
        best = result.best_estimator
        notes, closing = wording.cautions(best), _agreement(best, data)
    prose = sys.stderr if given.json else sys.stdout
    say("\n".join(about + notes), prose)
    if given.json:
        show(export.to_records(result.table))
    else:
        show(f"\n{result.summary(given.top or None)}")
        if result._has_winner():
            show(f"\n{wording.component_table(result.best_estimator)}")
    if closing:
        say("\n" + "\n".join(closing), prose)
    return about + closing


def _agreement(best: Any, data: Input) -> list[str]:
    if data.y is None or pd.isna(data.y).all():
        return []
    if isinstance(best, DiscriminantAnalysis):
        known = ~pd.isna(data.y)
        wrong = np.count_nonzero(best.predict(data.X)[known] != data.y[known])
        return [f"Training error: {wrong:,} of {known.sum():,} rows misassigned."]
    found = agreement(data.y, best.labels_)
    return [
        f"Agreement with the labels: {found.misassigned:,} of {found.n_rows:,} rows misassigned, "
        f"adjusted Rand index (ARI) {found.ari:.3f}."
    ]


def _classify(estimator: CovarianceClassification, data: Input, given: SimpleNamespace) -> None:
    """By a criterion with no likelihood, which cannot choose G."""
    counts = parse_range("--groups", given.groups)
    if counts is None or len(counts) > 1:
        raise ValueError(
            f"{given.family[0]} has no likelihood, so there is no BIC to choose G by. Give one "
            "number with --groups."
        )
    fitted = estimator.set_params(n_groups=counts[0]).fit(data.X, sample_weight=data.weights)
    record = {"model": fitted.model_, "family": fitted.family_.name, "n_groups": counts[0]}
    record |= {"n_components": len(fitted.groups_), "cost": fitted.cost_}
    table = pd.DataFrame([record | {"groups": tuple(fitted.groups_.tolist())}])
    about = data.describe(fitted)
    say("\n".join(about), sys.stderr if given.json else sys.stdout)
    show(export.to_records(table) if given.json else f"\n{fitted.summary()}")
    _save(fitted, None, table, data, about, given)


def _assignments(model: Any, data: Input, groups: Any = None) -> Any:
    if isinstance(model, CovarianceClassification):
        results = export.matrix_results(model, data.X, groups)
    else:
        results = export.row_results(model, data.X)
    return results if data.cells is None else export.beside(data.cells, results)


def _save(
    best: Any,
    result: Comparison | None,
    table: Any,
    data: Input,
    about: list[str],
    given: SimpleNamespace,
) -> None:
    if given.out is None:
        return
    from parsimony.report.page import render

    title = "Standard input" if given.file == "-" else Path(given.file).name
    command = shlex.join(["parsimony", *sys.argv[1:]])
    labels = None if data.y is None or pd.isna(data.y).all() else data.y
    texts = (
        export.to_csv(table),
        export.to_csv(_assignments(best, data, best.groups_)),
        model_file.to_json(best),
        render(best, result, data.X, labels, title, about, command),
    )
    _write(given.out, dict(zip(_OUTPUTS, texts, strict=True)))


def _check_folder(folder: Path | None, names: Any, inputs: list[Any]) -> None:
    if folder is None:
        return
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise ValueError(f"--out {folder} is a file or lies under one. Name a folder.")
    for target in (folder / name for name in names):
        if target.exists() and any(
            Path(each).exists() and target.samefile(each) for each in inputs
        ):
            raise ValueError(f"--out would replace the input {target}. Choose another folder.")


def _write(folder: Path, texts: dict[str, str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_texts({folder / name: text for name, text in texts.items()})
    say(f"Wrote {', '.join(texts)} to {folder}.", sys.stderr)
