"""Fitted models as versioned JSON. `docs/model-files.md` describes the format."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from parsimony.contract.errors import PluginError
from parsimony.contract.registry import resolve_similarity
from parsimony.engine.columns import Columns
from parsimony.estimators.base import Driver, RowDriver
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.io.atomic import write_texts

FORMAT, VERSION = "parsimony-model", 1
_ESTIMATORS: dict[str, type[Driver]] = {
    "MixtureClustering": MixtureClustering,
    "DiscriminantAnalysis": DiscriminantAnalysis,
    "CovarianceClassification": CovarianceClassification,
}


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to a JSON file, atomically."""
    write_texts({Path(path): to_json(estimator)})


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator in a file from `save`. Nothing in the file is ever run."""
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
        family = (
            resolve_similarity(name) if isinstance(name := document.get("family"), str) else None
        )
    except PluginError:
        raise PluginError(
            f"{path} needs the family {name!r}, which is not registered. Install its plugin, or "
            "register it before loading."
        ) from None
    try:
        if document.pop("sha256") != _digest(document):
            raise ValueError("its contents do not match its checksum")
        return _rebuild(document, family)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{damaged}: {problem}. Restore it, or save the model again.") from None


def to_json(estimator: Any) -> str:
    """The text of a model file."""
    kinds = [name for name, kind in _ESTIMATORS.items() if isinstance(estimator, kind)]
    if not kinds:
        raise ValueError(
            f"Only parsimony's three estimators can be saved, not a {type(estimator).__name__}. "
            "For a comparison, save its best_estimator."
        )
    check_is_fitted(estimator)
    parameters = estimator.get_params(deep=False)
    if not isinstance(parameters[estimator._family_parameter], str):
        parameters[estimator._family_parameter] = estimator.family_.name
    if parameters["groups"] is not None:
        parameters["groups"] = np.asarray(parameters["groups"]).tolist()
    # A start and a generator's state steered the search, and are no part of its result.
    parameters.pop("init", None)
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters["random_state"] = None
    fitted = {name: value for name, value in vars(estimator).items() if name.endswith("_")}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "estimator": kinds[0],
        "family": fitted.pop("family_").name,
        "parameters": _encode_fields(parameters),
        "fitted": _encode_fields(fitted),
    }
    if isinstance(estimator, RowDriver):
        document["columns"] = _encode_fields(attrs.asdict(estimator._columns, recurse=False))
    document["sha256"] = _digest(document)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _rebuild(document: dict[str, Any], family: object) -> Driver:
    estimator = _ESTIMATORS[document["estimator"]](**_decode_fields(document["parameters"]))
    fitted = _decode_fields(document["fitted"])
    estimator.__dict__.update({name: value for name, value in fitted.items() if name.endswith("_")})
    estimator.__dict__["family_"] = family
    if isinstance(estimator, RowDriver):
        columns = estimator._columns = Columns(**_decode_fields(document["columns"]))
        # The kernels trust these shapes.
        count, d = len(estimator.groups_), len(columns.used)
        shapes = [fitted[name].shape for name in ("weights_", "means_", "covariances_")]
        if shapes != [(count,), (count, d), (count, d, d)] or d > fitted["n_features_in_"]:
            raise ValueError("its arrays disagree in shape")
        if np.isnan(estimator._mixture().log_determinants).any():
            raise ValueError("a covariance is not positive definite")
    return estimator


def _digest(document: Mapping[str, Any]) -> str:
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _encode_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _encode(value) for name, value in fields.items()}


def _decode_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _decode(value) for name, value in fields.items()}


def _encode(value: Any) -> Any:
    """JSON has no arrays, tuples, infinities or keys but strings, so these get a tagged object."""
    if isinstance(value, np.ndarray):
        cells = value.astype(str) if value.dtype.kind in "MS" else value
        is_plain = value.dtype.kind in "biu" or (
            value.dtype.kind == "f" and np.isfinite(value).all()
        )
        flat = cells.ravel().tolist()
        data = flat if is_plain else _encode(flat)
        return {"dtype": value.dtype.str, "shape": list(value.shape), "data": data}
    if value is pd.NA:
        value = math.nan
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping | pd.Series):
        return {"pairs": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if isinstance(value, list | range | tuple):
        items = [_encode(item) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    raise ValueError(
        f"A {type(value).__name__}, {value!r}, cannot go in a model file. Use strings or numbers "
        "as labels."
    )


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "float" in value:
        return float(value["float"])
    if "tuple" in value:
        return tuple(_decode(value["tuple"]))
    if "pairs" in value:
        return dict(_decode(value["pairs"]))
    return np.fromiter(_decode(value["data"]), np.dtype(value["dtype"])).reshape(value["shape"])
