"""Estimators and typed values to JSON and back. A value's saved form is its fields."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from parsimony import engine
from parsimony.analysis.axes import SeparatingAxes
from parsimony.analysis.covariates import CovariateEffects
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.outcomes import OutcomeMeans
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.auto.base import Auto, Choice
from parsimony.auto.clustering import AutoClustering
from parsimony.auto.discriminant import AutoDiscriminant
from parsimony.contract import Citation, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.contract.registry import instantiate, registry, resolve_similarity
from parsimony.estimators.base import Estimator, Source
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.prose.auto import Account
from parsimony.prose.ranking import Ranking
from parsimony.selection.comparison import Comparison, nullable_scores
from parsimony.selection.stability import ClusterStability
from parsimony.storage import families, json_values, schema
from parsimony.storage.json_values import Json

TASKS: dict[type, engine.Task] = {
    MixtureClustering: "clustering",
    DiscriminantAnalysis: "discriminant",
    CovarianceClassification: "matrices",
}
ESTIMATORS = (*TASKS, AutoClustering, AutoDiscriminant)
RESULTS = (
    ClusterStability,
    CovariateEffects,
    MergedClusters,
    OutcomeMeans,
    SeparatingAxes,
    StandardErrors,
)


def _with_subclasses(kind: type[object]) -> Iterator[type]:
    yield kind
    for each in kind.__subclasses__():
        yield from _with_subclasses(each)


VALUES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *RESULTS, Choice, Account, Comparison, Ranking, Source,
        *_with_subclasses(engine.Fitted), *_with_subclasses(engine.Part), engine.Specification,
        engine.Settings, engine.Header, engine.Extent, engine.Columns, engine.Run, engine.Spectrum,
        engine.Note, engine.Diagnosis, engine.Levels, engine.LatentClasses,
    )
}  # fmt: skip
KINDS: dict[str, Json] = VALUES | {kind.__name__: kind for kind in ESTIMATORS}


def describe(value: object) -> Json:
    """The JSON of an estimator, a family or one of `VALUES`."""
    if VALUES.get(type(value).__name__) is type(value):
        fields = {name: getattr(value, name) for name in schema.saved_fields(value)}
        return {"type": type(value).__name__, "fields": _encode(fields)}
    if isinstance(value, SimilarityCriterion):
        return families.describe(value)
    if not isinstance(value, Auto | Estimator):
        raise ValueError(
            f"A {type(value).__name__}, {value!r}, cannot go in a model file. Use strings or "
            "numbers as labels."
        )
    fields = {"held": value.choice().detached() if isinstance(value, Auto) else value.fitted()}
    if isinstance(value, Estimator):
        fields["source"] = value.source_
    if isinstance(labels := vars(value).get("labels_"), np.ndarray) and isinstance(
        value, Estimator
    ):
        fields["labels"] = labels
    name = next(kind.__name__ for kind in ESTIMATORS if isinstance(value, kind))
    return {"estimator": name, "parameters": _encode(_parameters(value)), **_encode(fields)}


def _parameters(estimator: Auto | Estimator[engine.Fitted]) -> dict[str, Json]:
    parameters: dict[str, Json] = estimator.get_params(deep=False)
    # A start and a generator's state steered the search, and are no part of its result.
    parameters.pop("init", None)
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters["random_state"] = None
    if np.ndim(groups := parameters.get("groups", 0)) == 1 and not isinstance(groups, pd.Series):
        parameters["groups"] = np.asarray(groups).tolist()
    if isinstance(parameters.get("categorical"), pd.Index | set | frozenset):
        parameters["categorical"] = list(parameters["categorical"])
    if isinstance(named := parameters.get("families"), Iterable) and not isinstance(named, str):
        parameters["families"] = [
            each if isinstance(each, str) else _by_name(instantiate(each)) for each in named
        ]
    if isinstance(estimator, Estimator) and not isinstance(
        parameters[estimator.family_parameter], str
    ):
        parameters[estimator.family_parameter] = _by_name(
            estimator.fitted().specification.criterion
        )
    return parameters


def _by_name(family: SimilarityCriterion) -> str | SimilarityCriterion:
    """Its label, if that says all there is to say of it."""
    if registry().find(family.name) is None:
        return family
    named = resolve_similarity(label_of(family))
    return label_of(family) if families.describe(named) == families.describe(family) else family


def rebuild(document: Json) -> object:
    """The inverse of `describe`, with every array checked."""
    if "family" in document:
        return families.rebuild(document)
    if "type" in document:
        return checked(VALUES[document["type"]], decode(document["fields"], rebuild))
    held, source, labels = (
        json_values.decode(document.get(n), rebuild) for n in ("held", "source", "labels")
    )
    return holding(
        KINDS[document["estimator"]](**decode(document["parameters"], rebuild)),
        held,
        source,
        labels,
    )


def checked(kind: type, fields: dict[str, Json]) -> Json:
    """One of `VALUES`. The parts of a fit are checked with it, as they share its lengths."""
    if kind is Ranking:
        cited = {name: each and Citation(*each) for name, each in fields["families"].items()}
        fields |= {"table": nullable_scores(fields["table"]), "families": cited}
    value = kind(**fields)
    if isinstance(value, MergedClusters | SeparatingAxes):
        schema.check(
            value,
            (value.estimator_ if isinstance(value, MergedClusters) else value.estimator).fitted(),
        )
    elif isinstance(
        value,
        engine.Fitted
        | Choice
        | StandardErrors
        | ClusterStability
        | CovariateEffects
        | OutcomeMeans,
    ):
        schema.check(value)
    return value


def holding(
    estimator: Json, held: Json, source: Source | None = None, labels: Json = None
) -> object:
    """The estimator, fitted, if `held` is of its kind."""
    if isinstance(estimator, Auto):
        models = [each.fitted() for each in (*held.members, *held.comparison.estimators.values())]
        task = "clustering" if isinstance(estimator, AutoClustering) else "discriminant"
        if {(m.header, m.specification.task) for m in models} != {(models[0].header, task)}:
            raise ValueError("its members disagree in their columns or their kind")
        return estimator.hold(held)
    kind = (
        engine.Classification
        if isinstance(estimator, CovarianceClassification)
        else engine.FittedModel
    )
    if not isinstance(held, kind) or held.specification.task != TASKS[type(estimator)]:
        raise ValueError(f"its fit is not that of a {type(estimator).__name__}")
    if source is not None and (source.width or source.scale is not None):
        schema.check(source, held)
        estimator.source_ = source
    if labels is not None and isinstance(held, engine.FittedModel):
        if labels.ndim != 1 or labels.dtype.kind != "i" or not np.isin(labels, held.outcomes).all():
            raise ValueError("its labels are not those of its components")
        estimator.labels_ = labels
    return estimator.hold(held)


def _encode(fields: Mapping[str, object]) -> dict[str, Json]:
    return {name: json_values.encode(value, describe) for name, value in fields.items()}


def decode(fields: Mapping[str, Json], rebuild: Callable[[Json], object]) -> dict[str, Json]:
    """Each field's value."""
    return {name: json_values.decode(value, rebuild) for name, value in fields.items()}
