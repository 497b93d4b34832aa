"""Calls into a plugin, so that its mistakes are reported as its own."""

import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from parsimony.contract.criterion import SimilarityCriterion, label_of
from parsimony.contract.errors import FitError, PluginFailure
from parsimony.contract.scatter import Array


def call(plugin: SimilarityCriterion, method: str, *arguments: object, **options: object) -> Any:
    """`plugin.method(...)`, with those of `options` that it takes.

    `LinAlgError` is a plugin's way to say that there is no fit, and passes through.
    """
    function = getattr(plugin, method)
    if options:
        taken = _keywords(getattr(function, "__func__", function))
        options = {name: options[name] for name in options if name in taken}
    try:
        return function(*arguments, **options)
    except (np.linalg.LinAlgError, FitError, MemoryError):
        raise
    except Exception as error:  # A plugin can raise anything, and must cost only its own rows.
        failure = PluginFailure(f"{_name(plugin, method)} raised {type(error).__name__}: {error}")
        # A worker process sends back a note, but not a cause.
        failure.add_note("".join(traceback.format_tb(error.__traceback__)[1:]).rstrip())
        raise failure from error


def shaped(
    plugin: SimilarityCriterion, method: str, result: object, *shape: int, prefix: bool = False
) -> Array:
    """`result` if it is an array of this shape or, with `prefix`, of one that starts so."""
    if isinstance(result, np.ndarray | np.generic):
        if (result.shape[: len(shape)] if prefix else result.shape) == shape:
            return cast(Array, result)
        found = f"shape {result.shape}"
    elif isinstance(result, list | tuple | float | int):
        return shaped(plugin, method, np.asarray(result, float), *shape, prefix=prefix)
    else:
        found = repr(result)[:60]
    expected = f"({', '.join([*map(str, shape), '...'])})" if prefix else str(shape)
    raise PluginFailure(
        f"{_name(plugin, method)} must return an array of shape {expected}, but returned {found}. "
        "Mend the plugin; `parsimony check` tests it."
    )


def _name(plugin: SimilarityCriterion, method: str) -> str:
    return f"The plugin {label_of(plugin)}: {type(plugin).__name__}.{method}"


@functools.lru_cache(maxsize=1024)
def _keywords(function: Callable[..., object]) -> frozenset[str]:
    """The names that a function takes. `**options` stands only for those of `m_step`."""
    parameters = inspect.signature(function).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    names = frozenset(parameter.name for parameter in parameters)
    return names | {"hint", "quick"} if takes_any else names
