"""Fitted models as versioned JSON. `docs/model-files.md` describes the format."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from sklearn.utils.validation import check_is_fitted

from parsimony.analysis.axes import SeparatingAxes
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.auto.clustering import AutoClustering
from parsimony.auto.discriminant import AutoDiscriminant
from parsimony.contract.criterion import arguments_of, label_of, with_arguments
from parsimony.contract.errors import PluginError
from parsimony.contract.registry import resolve_similarity
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.partitioned import is_lazy
from parsimony.engine.data.powers import Powers
from parsimony.engine.model.density import Noise
from parsimony.estimators.base import Estimator, RowEstimator
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.io import json_values
from parsimony.io.atomic import write_texts
from parsimony.io.migrations import from_version_1
from parsimony.selection.comparison import Comparison

FORMAT, VERSION = "parsimony-model", 2
_ESTIMATORS = (
    MixtureClustering,
    DiscriminantAnalysis,
    CovarianceClassification,
    AutoClustering,
    AutoDiscriminant,
)
_RESULTS = (MergedClusters, SeparatingAxes, StandardErrors)
_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (*_ESTIMATORS, *_RESULTS, Powers, Noise, Comparison)
}


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator, or a result made from one, to a JSON file, atomically."""
    write_texts({Path(path): to_json(estimator)})


def load(path: str | os.PathLike[str]) -> Any:
    """What a file from `save` holds. Nothing in the file is ever run."""
    damaged = f"{path} is damaged or is not a parsimony model file"
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(f"{damaged}: it is not valid JSON. Save the model again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{damaged}: its format is not {FORMAT!r}.")
    if isinstance(version := document.get("version"), int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this parsimony reads ({VERSION}). "
            "Upgrade parsimony."
        )
    try:
        # An unknown family is the likelier cause of a file that will not open, so it comes first.
        if "family" in document:
            _family(document)
        if document.pop("sha256") != _digest(document):
            raise ValueError("its contents do not match its checksum")
        return _rebuild(document, version == 1)
    except PluginError as error:
        raise PluginError(f"{path} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{damaged}: {problem}. Restore it, or save the model again.") from None


def to_json(estimator: Any) -> str:
    """The text of a model file."""
    if not isinstance(estimator, (*_ESTIMATORS, *_RESULTS)):
        raise ValueError(
            "Only parsimony's estimators and results can be saved, not a "
            f"{type(estimator).__name__}. "
            "For a comparison, save its best_estimator."
        )
    document = {"format": FORMAT, "version": VERSION, **_describe(estimator)}
    document["sha256"] = _digest(document)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _describe(value: Any) -> dict[str, Any]:
    kinds = [name for name, kind in _KINDS.items() if isinstance(value, kind)]
    if not kinds:
        raise ValueError(
            f"A {type(value).__name__}, {value!r}, cannot go in a model file. Use strings "
            "or numbers "
            "as labels."
        )
    if isinstance(value, Comparison):
        fields = {"table": value.table, "criterion": value.criterion, "notes": value.notes}
        return {"estimator": kinds[0], "fitted": _encode(fields | {"source": value._source})}
    if attrs.has(type(value)):
        return {"estimator": kinds[0], "fitted": _encode(attrs.asdict(value, recurse=False))}
    check_is_fitted(value)
    parameters = value.get_params(deep=False)
    # A start and a generator's state steered the search, and are no part of its result.
    parameters.pop("init", None)
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters["random_state"] = None
    fitted = {
        name: own for name, own in vars(value).items() if name.endswith("_") and not is_lazy(own)
    }
    described: dict[str, Any] = {"estimator": kinds[0]}
    if isinstance(value, Estimator):
        family = fitted.pop("family_")
        if not isinstance(parameters[value._family_parameter], str):
            parameters[value._family_parameter] = label_of(family)
        if np.ndim(parameters["groups"]) == 1 and not hasattr(parameters["groups"], "items"):
            parameters["groups"] = np.asarray(parameters["groups"]).tolist()
        described |= {"family": family.name, "family_parameters": _encode(arguments_of(family))}
    described |= {"parameters": _encode(parameters), "fitted": _encode(fitted)}
    if isinstance(value, RowEstimator):
        described["columns"] = _encode(attrs.asdict(value._columns, recurse=False))
        described["noise"] = value._noise and _describe(value._noise)
    return described


def _family(document: Mapping[str, Any]) -> Any:
    try:
        family = resolve_similarity(str(document["family"]))
    except PluginError:
        raise PluginError(
            f"needs the family {document['family']!r}, which is not registered. Install its "
            "plugin, or register it before loading."
        ) from None
    wanted = _decode(document.get("family_parameters", {}))
    try:
        return with_arguments(family, wanted)
    except (TypeError, ValueError) as error:
        raise PluginError(
            f"needs the family {family.name!r} with {wanted}, which the registered one cannot be "
            f"given ({error}). Register it with those before loading."
        ) from error


def _rebuild(document: Mapping[str, Any], is_version_1: bool = False) -> Any:
    kind, fitted = _KINDS[document["estimator"]], _decode(document["fitted"])
    if kind not in _ESTIMATORS:
        return kind(**fitted)
    estimator = kind(**_decode(document["parameters"]))
    vars(estimator).update({name: value for name, value in fitted.items() if name.endswith("_")})
    if not isinstance(estimator, Estimator):
        estimator.comparison_._estimators[0] = estimator.best_estimator_
        return estimator
    estimator.family_ = _family(document)
    if isinstance(estimator, RowEstimator):
        estimator._columns = Columns(**_decode(document["columns"]))
        estimator._noise = document.get("noise") and _rebuild(document["noise"])
    if is_version_1:
        from_version_1(estimator)
    if isinstance(estimator, RowEstimator):
        _check_arrays(estimator)
    return estimator


def _check_arrays(estimator: Any) -> None:
    """The kernels trust these shapes."""
    count, d = len(estimator.groups_), len(estimator._columns.used)
    shapes = [getattr(estimator, name).shape for name in ("weights_", "means_", "covariances_")]
    shapes.append(getattr(estimator, "component_labels_", estimator.groups_).shape)
    if shapes != [(count,), (count, d), (count, d, d), (count,)] or d > estimator.n_features_in_:
        raise ValueError("its arrays disagree in shape")
    if np.isnan(estimator._mixture().log_determinants).any():
        raise ValueError("a covariance is not positive definite")


def _digest(document: Mapping[str, Any]) -> str:
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _encode(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: json_values.encode(value, _describe) for name, value in fields.items()}


def _decode(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: json_values.decode(value, _rebuild) for name, value in fields.items()}
