"""A family in a file is its registered name and the arguments of its constructor."""

import inspect

from parsimony.contract import SimilarityCriterion
from parsimony.contract.errors import PluginError
from parsimony.contract.registry import resolve_similarity
from parsimony.storage import json_values
from parsimony.storage.json_values import Json

_ABSENT = object()


def _arguments(family: SimilarityCriterion) -> dict[str, object]:
    """Those that it keeps as attributes of their names, of whatever type."""
    names = [*inspect.signature(type(family)).parameters, *family.parameter_names]
    found = {name: getattr(family, name, _ABSENT) for name in names}
    return {name: value for name, value in found.items() if value is not _ABSENT}


def _refuse(_: object) -> None:
    raise TypeError("an argument of its family is no plain value")


def _plain(value: object) -> Json:
    """The value's JSON, or `_ABSENT` if it has none."""
    try:
        return json_values.encode(value, _refuse)
    except TypeError:
        return _ABSENT


def _state(family: SimilarityCriterion) -> dict[str, Json]:
    own = getattr(family, "__dict__", {})
    return {name: _plain(value) if not callable(value) else value for name, value in own.items()}


def describe(family: SimilarityCriterion) -> Json:
    """Refuses a family that the description would not bring back."""
    plain = {name: _plain(value) for name, value in _arguments(family).items()}
    described = {
        "family": family.name,
        "family_parameters": {n: v for n, v in plain.items() if v is not _ABSENT},
    }
    try:
        # One that is not registered yet can only be built from its class.
        twin = rebuild(described, family if _is_unregistered(family) else None)
    except PluginError:
        twin = None
    ours, theirs = _state(family), _state(twin or family)
    lost = [name for name in theirs if name in ours and ours[name] != theirs[name]]
    if twin is None or type(twin) is not type(family) or lost:
        raise ValueError(
            f"This {type(family).__name__} cannot be saved, since loading "
            f"{family.name!r} would give "
            f"another{f' {lost[0]}' * bool(lost)}. Keep each argument of its "
            "constructor, as a number, "
            "string or array, in an attribute of the same name; or register "
            "it under a name of its own."
        )
    return described


def _is_unregistered(family: SimilarityCriterion) -> bool:
    try:
        resolve_similarity(family.name)
    except PluginError:
        return True
    return False


def rebuild(document: Json, registered: SimilarityCriterion | None = None) -> SimilarityCriterion:
    """The inverse of `describe`."""
    try:
        family = registered or resolve_similarity(str(document["family"]))
    except PluginError:
        raise PluginError(
            f"needs the family {document['family']!r}, which is not registered. Install its "
            "plugin, or register it before loading."
        ) from None
    own, given = _arguments(family), document.get("family_parameters", {})
    wanted = {name: json_values.decode(value, _refuse) for name, value in given.items()}
    if all(_plain(own.get(name, _ABSENT)) == value for name, value in given.items()):
        return family
    try:
        return type(family)(**own | wanted)
    except (TypeError, ValueError) as error:
        raise PluginError(
            f"needs the family {family.name!r} with {wanted}, which the registered one cannot be "
            f"given ({error}). Register it with those before loading."
        ) from error
