"""What each command does."""

import contextlib
import functools
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony.analysis.findings import Findings
from parsimony.analysis.fit_table import comparison_of, fit_table
from parsimony.analysis.merging import merge_components
from parsimony.analysis.standard_errors import standard_errors
from parsimony.auto.base import Auto
from parsimony.auto.clustering import AutoClustering
from parsimony.auto.discriminant import AutoDiscriminant
from parsimony.cli import output
from parsimony.cli.loading import Input, load_for, load_matrices, load_rows, load_square
from parsimony.cli.plugins import from_source, load_plugins
from parsimony.cli.terminal import say, show
from parsimony.cli.values import parse_families, parse_numbers, parse_range
from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import FitError
from parsimony.engine import Matrices, parse_model_name
from parsimony.estimators.arguments import is_auto, kind_of_weights
from parsimony.estimators.base import Estimator, Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.io import export
from parsimony.prose import notes
from parsimony.prose.findings import NO_STABILITY
from parsimony.selection.across import compare_across
from parsimony.selection.bootstrap import likelihood_ratio_test
from parsimony.selection.compare import ComparisonInterrupted, compare
from parsimony.selection.criteria import compare_criteria, wants_criteria
from parsimony.selection.grid import LEVELS
from parsimony.selection.stability import cluster_stability
from parsimony.text import quietly

_INTERRUPTED = 130
_CONNECT_SECONDS = 10
_ESTIMATORS = {
    "cluster": MixtureClustering,
    "discriminate": DiscriminantAnalysis,
    "covariances": CovarianceClassification,
}
_CHOSEN_BY_AUTO = (
    *("groups", "c_shape", "c_volume", "starts", "equal_weights", "prior_rows", "covariance_prior"),
    *("powers", "degrees_of_freedom", "noise", "skew", "resolution"),
)
# `--auto` measures stability for this share of the fit's time, or for these seconds if that is
# more.
_STABILITY_SHARE, _STABILITY_SECONDS, _LEAST_RESAMPLES, _MOST_RESAMPLES = 0.5, 3.0, 5, 50


def cluster(given: SimpleNamespace) -> None:
    """`parsimony cluster`."""
    components, arguments = parse_range("--components", given.components), _arguments(given)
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
    with _scheduled(given.scheduler):
        _fit(estimator, load_rows(given), given, n_components=components)


def discriminate(given: SimpleNamespace) -> None:
    """`parsimony discriminate`."""
    arguments: dict[str, Any] = _arguments(given) | {"unknown_label": np.nan}
    for name in ("components", "family", "plugin", "scale") if given.auto else ():
        if vars(given)[name]:
            raise ValueError(f"--auto chooses the model itself, so leave out --{name}.")
    if given.components is not None:
        arguments["n_components"] = parse_numbers("--components", given.components, int)
    estimator = (AutoDiscriminant if given.auto else DiscriminantAnalysis)(**arguments)
    with _scheduled(given.scheduler):
        _fit(estimator, load_rows(given), given)


def covariances(given: SimpleNamespace) -> None:
    """`parsimony covariances`."""
    estimator, data = CovarianceClassification(**_arguments(given)), load_matrices(given)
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
        with _scheduled(given.scheduler), quietly():
            found = compare_criteria(
                estimator, estimator.read(data.X, None, data.weights), names, counts or "auto",
                given.jobs, given.progress,
            )  # fmt: skip
        files = {"agreement.csv": export.to_csv(found.agreement.reset_index(names="criterion"))}
        output.finish(found.table, found.summary(), data.about, given, files)
    else:
        with _scheduled(given.scheduler):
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
    arguments = _arguments(given) | ({"unknown_label": np.nan} if task == "discriminate" else {})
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
    with _scheduled(given.scheduler):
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

    output.check_folder(given.out, ["predictions.csv"], [given.file, given.model])
    load_plugins(given.plugin)
    model = load(given.model)
    if not isinstance(model, Predictor | CovarianceClassification):
        raise ValueError(f"{given.model} holds {type(model).__name__}, which assigns no rows.")
    leader = model.leader() if isinstance(model, Predictor) else model
    with _scheduled(given.scheduler):
        data = load_for(leader.fitted(), leader.source_, given)
        results = output.assignments(model, data)
        if not isinstance(results, pd.DataFrame) and (given.out is None or given.json):
            raise ValueError(
                "Predictions for a folder on a cluster are written with --out, not printed."
            )
        if given.out is not None:
            output.write(given.out, {}, "predictions", results)
    for line in data.about:
        say(line, sys.stderr)
    if given.json:
        show(export.to_records(results))
    elif given.out is None:
        show(export.to_csv(results).removesuffix("\n"))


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


def _arguments(given: SimpleNamespace) -> dict[str, Any]:
    """The estimator's arguments; also refuses bad options before any work is done."""
    option = vars(given).get
    output.check_folder(given.out, output.OUTPUTS, option("files") or [given.file])
    if not option("lrt") and (
        option("null") or option("alternative") or option("alpha") is not None
    ):
        raise ValueError("--null, --alternative and --alpha belong to --lrt. Give that too.")
    if (
        option("auto")
        and option("lrt")
        and (given.null or given.alternative or "stability" not in vars(given))
    ):
        raise ValueError(
            "With --auto, --lrt tests only K. To test G or a family, leave out --auto."
        )
    if option("weighted_bootstrap") and not option("standard_errors"):
        raise ValueError("--weighted-bootstrap is a way to get --standard-errors. Give that too.")
    kind_of_weights(None, option("weight_kind"))
    if option("weight_kind") and not (given.weights and given.standard_errors):
        raise ValueError(
            "--weight-kind says how --standard-errors takes --weights. Give those too."
        )
    merged = parse_numbers("--merge", option("merge"), int)
    if option("auto"):
        clashes = [name for name in _CHOSEN_BY_AUTO if option(name)] + ["criterion"] * (
            given.criterion != "bic"
        )
        if clashes:
            raise ValueError(
                f"--auto chooses the model itself, so leave out --{clashes[0].replace('_', '-')}."
            )
    given.merge, plugins = merged, load_plugins(given.plugin)
    if plugins and not given.family and not option("auto"):
        are_families = all(isinstance(plugin, CovarianceFamily) for plugin in plugins)
        given.family = [*LEVELS * are_families, *map(label_of, plugins)]
    chosen = {
        name: option(name)
        for name in ("c_shape", "c_volume", "equal_weights", "prior_rows", "noise")
    }
    chosen |= {
        "n_init": given.starts,
        "scale": bool({"auto", "files"} & vars(given).keys()) and given.scale,
    }
    chosen = {name: value for name, value in chosen.items() if value}
    if centre := option("covariance_prior"):
        chosen["covariance_prior"] = (
            centre if is_auto(centre) and not Path(centre).exists() else load_square(centre)
        )
    for name in ("powers", "degrees_of_freedom", "skew", "resolution"):
        if option(name):
            chosen[name] = parse_numbers(f"--{name.replace('_', '-')}", option(name), float)
    return chosen | {"random_state": given.seed, "n_jobs": given.jobs}


@contextlib.contextmanager
def _scheduled(address: str | None) -> Iterator[None]:
    """Send the work to a Dask scheduler, if one is named."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError('--scheduler needs Dask. Run: pip install "dask[complete]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    with client, joblib.parallel_config("dask", client=client, n_jobs=-1):
        yield


def _fit(
    estimator: Auto | Estimator[Any], data: Input, given: SimpleNamespace, **grid: Any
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
            output.print_findings(Findings(partial), partial.table, data.about, given)
        raise SystemExit(_INTERRUPTED) from None
    shown, comparison = data.in_memory(), comparison_of(result)
    findings, first = Findings(result, shown.X, shown.y, shown.weights), comparison.entries[0]
    about = data.describe(
        first.data.names, "matrices" if isinstance(first.data, Matrices) else "rows"
    )
    about += [] if shown is data else shown.about
    if isinstance(failure := first.outcome.result, FitError):
        output.print_findings(findings, comparison.table, about, given)
        if given.out is not None:
            raise notes.failure(failure)
        return
    about += _add_stability(findings, given, time.monotonic() - began)
    _add_requested(findings, data, given)
    if given.out is not None:
        output.save(findings, comparison.table, data, about, given)
    output.print_findings(findings, comparison.table, about, given)
    if vars(given).get("auto") is False:
        gain = (
            "finds the real groups"
            if findings.best.specification.task == "clustering"
            else "predicts"
        )
        say(f"\nTry --auto, which usually {gain} better.", sys.stderr if given.json else sys.stdout)


def _repeats(given: SimpleNamespace) -> dict[str, Any]:
    return {"random_state": given.seed, "n_jobs": given.jobs, "progress": given.progress}


def _add_stability(findings: Findings, given: SimpleNamespace, seconds: float) -> list[str]:
    """If it is asked for, or else after `cluster --auto`. Returns any reason for having none."""
    count, limit = vars(given).get("stability", 0), None
    if count is None and given.auto and findings.best.n_components > 1:
        count, limit = _MOST_RESAMPLES, max(_STABILITY_SHARE * seconds, _STABILITY_SECONDS)
        if given.time_limit is not None and (limit := min(limit, given.time_limit - seconds)) <= 0:
            return [NO_STABILITY]
    if not count:
        return []
    try:
        with quietly():
            found = cluster_stability(
                findings.leader, findings.X, n_bootstrap=count,
                sample_weight=findings.sample_weight,
                time_limit=limit, **_repeats(given),
            )  # fmt: skip
    except FitError as error:
        return [f"The clusters' stability could not be measured. {error}"]
    findings.stability = found if limit is None or found.n_bootstrap >= _LEAST_RESAMPLES else None
    return [] if findings.stability else [NO_STABILITY]


def _add_requested(findings: Findings, data: Input, given: SimpleNamespace) -> None:
    option, repeats = vars(given).get, _repeats(given)
    with quietly():
        is_of_k = findings.best.specification.task == "clustering" and not (
            given.null or given.alternative
        )
        if given.lrt and is_of_k:
            findings.fits = fit_table(
                findings.result, n_bootstrap=given.lrt, alpha=given.alpha, **repeats
            )
        elif given.lrt:
            findings.test = likelihood_ratio_test(
                *_hypotheses(findings.leader, given), data.X, data.y, n_bootstrap=given.lrt,
                alpha=given.alpha, sample_weight=data.weights, **repeats,
            )  # fmt: skip
        if option("standard_errors"):
            findings.errors = standard_errors(
                findings.leader, data.X, data.y,
                method="weighted" if given.weighted_bootstrap else "bootstrap",
                n_bootstrap=given.standard_errors, sample_weight=data.weights,
                weight_kind=given.weight_kind, **repeats,
            )  # fmt: skip
    if given.merge is not None:
        count = None if given.merge == "auto" else given.merge
        findings.merged = merge_components(
            findings.leader, findings.X, count, sample_weight=findings.sample_weight
        )


def _hypotheses(
    winner: Estimator[Any], given: SimpleNamespace
) -> tuple[Estimator[Any], Estimator[Any]]:
    """By default the winner against one group fewer or, if it has only one, against two."""

    def named(name: str) -> Estimator[Any]:
        count, family = parse_model_name(name)
        found: Estimator[Any] = clone(winner).set_params(
            n_groups=count, **{winner.family_parameter: family}
        )
        return found

    larger = named(given.alternative) if given.alternative else clone(winner)
    if given.null:
        return named(given.null), larger
    count = max(2, larger.n_groups)
    return clone(larger).set_params(n_groups=count - 1), larger.set_params(n_groups=count)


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
    output.print_findings(findings, table, about, given)
