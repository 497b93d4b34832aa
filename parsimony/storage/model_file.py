"""The file itself: its version, its checksum, and what a reader is told if it will not open."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parsimony.atomic import write_texts
from parsimony.contract.errors import PluginError
from parsimony.storage import migrations, objects
from parsimony.storage.json_values import Json

FORMAT, VERSION = "parsimony-model", 3


def save(estimator: object, path: str | os.PathLike[str]) -> None:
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
        if document.pop("sha256") != _digest(document):
            raise ValueError("its contents do not match its checksum")
        if version not in range(1, VERSION + 1):
            raise ValueError(f"there is no format version {version!r}")
        with np.errstate(all="ignore"):
            return (objects.rebuild if version == VERSION else migrations.rebuild)(document)
    except PluginError as error:
        raise PluginError(f"{path} {error}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{damaged}: {problem}. Restore it, or save the model again.") from None


def to_json(estimator: object) -> str:
    """The text of a model file."""
    if not isinstance(estimator, (*objects.ESTIMATORS, *objects.RESULTS)):
        raise ValueError(
            "Only parsimony's estimators and results can be saved, not a "
            f"{type(estimator).__name__}. For a comparison, save its best_estimator."
        )
    document = {"format": FORMAT, "version": VERSION, **objects.describe(estimator)}
    document["sha256"] = _digest(document)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _digest(document: Mapping[str, Json]) -> str:
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()
