"""Loading a plugin that is not installed."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
import warnings
from pathlib import Path
from types import ModuleType

import cloudpickle

from parsimony.cli.terminal import say
from parsimony.contract import SimilarityCriterion, registry
from parsimony.contract.errors import PluginError, PluginWarning


def load_plugins(sources: list[str] | None) -> list[SimilarityCriterion]:
    """Fill the registry, reporting a broken plugin in one plain line, and add `sources` to it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PluginWarning)
        registry.registry()
    for warning in caught:
        say(f"warning: {warning.message}", sys.stderr)
    return [registry.register(from_source(source), replace=True) for source in sources or ()]


def from_source(source: str) -> SimilarityCriterion:
    """The class or object in `module:Name` or `file.py:Name`, which may end in (q=2)."""
    place, _, wanted = source.rpartition(":")
    name, bracket, listed = wanted.partition("(")
    if not place or not name:
        raise PluginError(f"Name a plugin as module:Class or file.py:Class, not {source!r}.")
    module = _import(place)
    if not hasattr(module, name):
        raise PluginError(f"{place} has no {name!r}. Check the name of the class.")
    try:
        criterion = registry.instantiate(getattr(module, name))
    except TypeError as error:
        raise PluginError(
            f"{name} cannot be made without arguments ({error}). Give them defaults, or "
            "name an object."
        ) from error
    return registry.with_listed(criterion, listed) if bracket else criterion


def _import(place: str) -> ModuleType:
    is_file, path = place.endswith(".py"), Path(place).resolve()
    if is_file and not path.is_file():
        raise PluginError(f"There is no file {place}. Check the path.")
    sys.path.append(str(path.parent if is_file else Path.cwd()))
    try:
        if not is_file:
            return importlib.import_module(place)
        name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except Exception as error:  # A stranger's code can raise anything.
        failure = PluginError(f"{place} cannot be imported. {type(error).__name__}: {error}")
        frames = [
            f
            for f in traceback.extract_tb(error.__traceback__)[1:]
            if "importlib" not in f.filename
        ]
        if frames:
            failure.add_note("".join(traceback.format_list(frames)).rstrip())
        raise failure from error
    # Workers cannot import it by that name, so they are sent the code.
    cloudpickle.register_pickle_by_value(module)
    return module
