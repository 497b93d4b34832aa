"""The pluggy hooks through which an installed plugin announces what it has."""

from collections.abc import Callable
from typing import TypeAlias

import pluggy

from parsimony.contract.criterion import SimilarityCriterion

Register: TypeAlias = Callable[[SimilarityCriterion], object]

hookspec = pluggy.HookspecMarker("parsimony")
hookimpl = pluggy.HookimplMarker("parsimony")


@hookspec
def register_families(register: Register) -> None:
    """Call `register` with each `CovarianceFamily` of the plugin."""


@hookspec
def register_similarities(register: Register) -> None:
    """Call `register` with each `SimilarityCriterion` that is not a likelihood."""
