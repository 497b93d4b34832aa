"""What each command does."""

import functools
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.analysis.findings import Findings
from parsimony.analysis.fit_table import comparison_of
from parsimony.auto.base import Auto
from parsimony.auto.clustering import AutoClustering
from parsimony.auto.discriminant import AutoDiscriminant
from parsimony.cli import output
from parsimony.cli.afterwards import add_further, add_requested, add_stability
from parsimony.cli.arguments import arguments_from, scheduled
from parsimony.cli.loading import Input, load_for, load_matrices, load_rows
from parsimony.cli.plugins import from_source, load_plugins
from parsimony.cli.printing import is_brief, print_findings
from parsimony.cli.terminal import say, show
from parsimony.cli.values import parse_families, parse_numbers, parse_range
from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import DataWarning, FitError
from parsimony.engine import Fitted, Matrices
from parsimony.estimators.arguments import is_auto
from parsimony.estimators.base import Estimator, Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.io import export
from parsimony.prose import notes
from parsimony.selection.across import compare_across
from parsimony.selection.compare import ComparisonInterrupted, compare
from parsimony.selection.criteria import compare_criteria, wants_criteria
from parsimony.text import quietly

_INTERRUPTED = 130
_MOST_NAMED_BRIEFLY = 8
_ESTIMATORS = {
    "cluster": MixtureClustering,
    "discriminate": DiscriminantAnalysis,
    "covariances": CovarianceClassification,
}


def cluster(given: SimpleNamespace) -> None:
    """`parsimony cluster`."""
    components, arguments = parse_range("--components", given.components), arguments_from(given)
    estimator: AutoClustering | MixtureClustering
    if given.auto:
        arguments |= {
            "scale": "auto" if given.scale is None else given.scale,
            "progress": given.progress,
        }
        estimator = AutoClustering(
            components,
            families=parse_families(given.family),
            time_limit=given.time_limit,
            **arguments,
        )
    elif given.time_limit is not None:
        raise ValueError("--time-limit applies to --auto. Give that too, or make the grid smaller.")
    else:
        estimator = MixtureClustering(**arguments)
    with scheduled(given.scheduler):
        data = load_rows(given)
        _fit(
            estimator.set_params(categorical=data.categorical), data, given, n_components=components
        )


def discriminate(given: SimpleNamespace) -> None:
    """`parsimony discriminate`."""
    arguments: dict[str, Any] = arguments_from(given) | {"unknown_label": np.nan}
    for name in ("components", "family", "plugin", "scale") if given.auto else ():
        if vars(given)[name]:
            raise ValueError(f"--auto chooses the model itself, so leave out --{name}.")
    if given.components is not None:
        arguments["n_components"] = parse_numbers("--components", given.components, int)
    estimator = (AutoDiscriminant if given.auto else DiscriminantAnalysis)(**arguments)
    with scheduled(given.scheduler):
        data = load_rows(given)
        _fit(estimator.set_params(categorical=data.categorical), data, given)


def covariances(given: SimpleNamespace) -> None:
    """`parsimony covariances`."""
    estimator, data = CovarianceClassification(**arguments_from(given)), load_matrices(given)
    if given.size is not None:
        data = attrs.evolve(data, weights=np.full(len(data.X), given.size))
    names, is_open = parse_families(given.family), is_auto(given.groups)
    is_by_criteria = wants_criteria(estimator, names, "auto" if is_open else None)
    counts = None if is_open else parse_range("--groups", given.groups)
    if is_by_criteria and given.lrt:
        raise ValueError(
            "--lrt tests families at a given G. Leave out --groups auto and any other criterion."
        )
    if is_by_criteria and not is_open and (counts is None or len(counts) > 1):
        raise ValueError(
            "A criterion with no likelihood has no BIC to choose G by. Give one number with "
            "--groups, or --groups auto."
        )
    is_single = is_by_criteria and isinstance(names, list) and len(names) == 1
    if names and is_single and (counts or data.weights is not None):
        _classify(
            estimator.set_params(similarity=names[0], n_groups=counts[0] if counts else "auto"),
            data,
            given,
        )
    elif data.weights is None:
        raise ValueError(
            "Choosing a model needs the number of rows behind each matrix. Add "
            "a column n, or give --size."
        )
    elif is_by_criteria:
        with scheduled(given.scheduler), quietly():
            found = compare_criteria(
                estimator, estimator.read(data.X, None, data.weights), names, counts or "auto",
                given.jobs, given.progress,
            )  # fmt: skip
        files = {"agreement.csv": export.to_csv(found.agreement.reset_index(names="criterion"))}
        output.finish(found.table, found.summary(), data.about, given, files)
    else:
        with scheduled(given.scheduler):
            _fit(estimator, data, given)


def study(given: SimpleNamespace) -> None:
    """`parsimony study`."""
    from parsimony.report.page import render_study

    task = given.task or ("discriminate" if given.label else "cluster")
    if task not in _ESTIMATORS:
        raise ValueError(f"--task takes {', '.join(_ESTIMATORS)}; not {task!r}.")
    if task == "discriminate" and not given.label:
        raise ValueError("--task discriminate needs the labels. Name their column with --label.")
    if (
        (given.cv and task != "discriminate")
        or (given.components and task != "cluster")
        or (given.prior_rows and task == "covariances")
    ):
        raise ValueError(
            "--cv is for labels, --components for clusters, and --prior-rows for either. "
            "Leave out the one that does not apply."
        )
    arguments = arguments_from(given) | (
        {"unknown_label": np.nan} if task == "discriminate" else {}
    )
    if task == "covariances":
        arguments.pop("scale", None)
    about: list[str] = []

    def read(name: str, file: str) -> tuple[Any, Any, Any]:
        own = SimpleNamespace(**vars(given), file=file, by=given.label)
        data = load_matrices(own) if task == "covariances" else load_rows(own)
        if task == "covariances" and data.weights is None:
            raise ValueError("BIC needs the number of rows behind each matrix. Add a column n.")
        about.extend(f"{name}: {line}" for line in [*data.about, *data.left_out()])
        return data.X, data.y, data.weights

    files = list(dict.fromkeys(given.files))
    stems = [Path(file).stem for file in files]
    names = stems if len(set(stems)) == len(stems) else files
    with scheduled(given.scheduler):
        found = compare_across(
            _ESTIMATORS[task](**arguments),
            {name: functools.partial(read, name, file) for name, file in zip(names,
            files, strict=True)},
            families=parse_families(given.family), n_groups=parse_range("--groups", given.groups),
            n_components=parse_range("--components", given.components), criterion=given.criterion,
            cv=given.cv, folder=given.out and given.out / "sets", progress=given.progress,
        )  # fmt: skip
    if not len(found.ranks) and given.out is None and not given.json:
        raise ValueError(" ".join(found.conclusions()[1:]))
    page = (
        {}
        if given.out is None
        else {
            "report.html": render_study(
                found, "Model comparison across data sets", output.command()
            )
        }
    )
    output.finish(found.table, found.summary(), about, given, page)


def predict(given: SimpleNamespace) -> None:
    """`parsimony predict`."""
    from parsimony.storage.model_file import load

    output.check_folder(
        given.out, ["predictions.csv", "predictions.h5ad"], [given.file, given.model]
    )
    load_plugins(given.plugin)
    model = load(given.model)
    if not isinstance(model, Predictor | CovarianceClassification):
        raise ValueError(f"{given.model} holds {type(model).__name__}, which assigns no rows.")
    leader = model.leader() if isinstance(model, Predictor) else model
    with scheduled(given.scheduler), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        data = load_for(leader.fitted(), leader.source_, given)
        results = output.assignments(model, data)
        if not isinstance(results, pd.DataFrame) and (given.out is None or given.json):
            raise ValueError(
                "Predictions for a folder on a cluster are written with --out, not printed."
            )
        if given.out is not None:
            output.write(given.out, {}, "predictions", results)
            output.write_anndata(model, data, given, "predictions")
    for line in dict.fromkeys([*data.about, *(str(each.message) for each in caught)]):
        say(line, sys.stderr)
    if given.json:
        show(export.to_records(results))
    elif given.out is None:
        show(export.to_csv(results).removesuffix("\n"))


def warm(_: SimpleNamespace) -> None:
    """`parsimony warm`."""
    from parsimony import warming

    began = time.monotonic()
    warming.compile_everything()
    show(f"The kernels are ready, after {time.monotonic() - began:.0f} s.")


def families(_: SimpleNamespace) -> None:
    """`parsimony families`."""
    load_plugins(None)
    rows = [("name", "also", "kind", "a group has")]
    for criterion in registry.registry().criteria:
        kind = "family" if isinstance(criterion, CovarianceFamily) else "similarity"
        rows.append((label_of(criterion), ", ".join(criterion.aliases), kind, criterion.shares))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(map(str.ljust, row, widths)).rstrip())
    show("\nA family works in every command; a similarity only in `covariances`, with no BIC.")


def check(given: SimpleNamespace) -> None:
    """`parsimony check`."""
    from parsimony import testing

    load_plugins(None)
    plugin = (
        from_source(given.name) if ":" in given.name else registry.resolve_similarity(given.name)
    )
    run = testing.check_family if isinstance(plugin, CovarianceFamily) else testing.check_similarity
    try:
        laws = run(plugin, profile="deep" if given.deep else "quick", progress=True)
    except testing.LawViolation as violation:
        show(str(violation), sys.stderr)
        raise SystemExit(1) from None
    show(f"{label_of(plugin)} obeys all {len(laws)} laws: {', '.join(laws)}.")


def _fit(
    estimator: Auto | Estimator[Fitted], data: Input, given: SimpleNamespace, **grid: Any
) -> None:
    grid |= {
        "families": parse_families(given.family),
        "n_groups": parse_range("--groups", given.groups),
    }
    began = time.monotonic()
    try:
        # The warnings are printed as notes.
        with quietly():
            if isinstance(estimator, Auto):
                result = estimator.fit(data.X, data.y, sample_weight=data.weights)
            else:
                result = compare(
                    estimator,
                    data.X,
                    data.y,
                    sample_weight=data.weights,
                    criterion=given.criterion,
                    progress=given.progress,
                    **grid,
                )
    except ComparisonInterrupted as interrupted:
        partial = interrupted.partial
        say(f"Interrupted: {len(partial.table)} models were finished.", sys.stderr)
        if len(partial.table) or given.json:
            print_findings(Findings(partial), partial.table, data.about, given)
        raise SystemExit(_INTERRUPTED) from None
    shown, comparison = data.in_memory(), comparison_of(result)
    findings, first = Findings(result, shown.X, shown.y, shown.weights), comparison.entries[0]
    names, kind = first.data.names, "matrices"
    if not isinstance(first.data, Matrices):
        names, kind = [first.data.header.names[at] for at in first.data.columns.needed], "rows"
    said = [] if shown is data else shown.about
    if isinstance(failure := first.outcome.result, FitError):
        print_findings(findings, comparison.table, data.describe(names, kind), given)
        if given.out is not None:
            raise notes.failure(failure)
        return
    said = said + add_stability(findings, given, time.monotonic() - began)
    add_requested(findings, data, given)
    said = add_further(findings, data, given) + said
    if given.out is not None:
        output.save(findings, comparison.table, data, said + data.describe(names, kind), given)
    about = data.describe(names, kind, *[_MOST_NAMED_BRIEFLY] * is_brief(given))
    print_findings(findings, comparison.table, said + about, given)
    if vars(given).get("auto") is False:
        gain = (
            "finds the real groups"
            if findings.best.specification.task == "clustering"
            else "predicts"
        )
        say(f"\nTry --auto, which usually {gain} better.", sys.stderr if given.json else sys.stdout)


def _classify(estimator: CovarianceClassification, data: Input, given: SimpleNamespace) -> None:
    """By one criterion, with no ranking."""
    fitted = estimator.fit(data.X, sample_weight=data.weights)
    record = {
        "model": fitted.model_,
        "family": label_of(fitted.family_),
        "n_groups": fitted.n_groups_,
    }
    record |= {"n_components": len(fitted.groups_), "cost": fitted.cost_}
    table = pd.DataFrame([record | {"groups": tuple(fitted.groups_.tolist())}])
    findings, about = (Findings(fitted, data.X), data.describe(fitted.fitted().names, "matrices"))
    if given.out is not None:
        output.save(findings, table, data, about, given)
    print_findings(findings, table, about, given)
