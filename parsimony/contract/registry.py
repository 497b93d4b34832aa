"""Names to families and criteria: filled once from entry points, then by `register`."""

import ast
import functools
import inspect
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

import pluggy

from parsimony.contract import hooks
from parsimony.contract.criterion import SimilarityCriterion, label_of, with_arguments
from parsimony.contract.errors import PluginError, PluginWarning
from parsimony.contract.family import CovarianceFamily

Registered = TypeVar("Registered", bound=SimilarityCriterion | type[SimilarityCriterion])

_LOADING = threading.RLock()
_HOOKS = ("register_families", "register_similarities")
# A leading digit or a comma would be ambiguous in "2-VEE" and in "--family A,B".
_NAME = re.compile(r"[^\W\d][\w.+-]*")


def instantiate(candidate: object) -> SimilarityCriterion:
    """A complete, named criterion from an object or its class."""
    if isinstance(candidate, type) and issubclass(candidate, SimilarityCriterion):
        if inspect.isabstract(candidate):
            lacking = ", ".join(sorted(candidate.__abstractmethods__))
            raise PluginError(f"{candidate.__name__} is incomplete. Define: {lacking}.")
        candidate = candidate()
    if not isinstance(candidate, SimilarityCriterion):
        raise PluginError(
            f"Expected a name, a CovarianceFamily or a SimilarityCriterion, not {candidate!r}."
        )
    kind = type(candidate).__name__
    for field in ("aliases", "parameter_names", "nested_in"):
        if isinstance(getattr(candidate, field, ()), str):
            raise PluginError(f"{kind}.{field} must be a tuple of names, not one string.")
    if absent := [name for name in candidate.parameter_names if not hasattr(candidate, name)]:
        raise PluginError(f"{kind} must keep its parameter {absent[0]!r} as an attribute.")
    for name in (getattr(candidate, "name", None), *candidate.aliases):
        if not isinstance(name, str) or not _NAME.fullmatch(name) or name.lower() == "all":
            raise PluginError(
                f"{kind} needs a `name` that starts with a letter, has no spaces or commas and "
                f"is not 'all'; it has {name!r}."
            )
    return candidate


class Registry:
    """Criteria by name, and the plugins that wait to be loaded or failed to load."""

    def __init__(self, waiting: Iterable[EntryPoint] = ()) -> None:
        self.waiting = list(waiting)
        self.criteria: list[SimilarityCriterion] = []
        self.broken: dict[str, str] = {}

    def find(self, name: str) -> SimilarityCriterion | None:
        """The criterion with this name or alias, in any letter case."""
        wanted = name.strip().casefold()
        for criterion in self.criteria:
            if any(wanted == own.casefold() for own in (criterion.name, *criterion.aliases)):
                return criterion
        return None

    def add(self, candidate: object, replace: bool = False) -> None:
        """Add one criterion; a name that is taken is an error unless `replace`."""
        criterion = instantiate(candidate)
        for name in (criterion.name, *criterion.aliases):
            holder = self.find(name)
            if holder is None:
                continue
            if not replace:
                raise PluginError(
                    f"The name {name!r} is already taken by {holder!r}. Choose another, or "
                    "call register(..., replace=True)."
                )
            self.criteria.remove(holder)
        self.criteria.append(criterion)

    def load(self, entry_point: EntryPoint) -> None:
        """Add all that a plugin offers or, if any of it is broken, none of it."""
        added: list[SimilarityCriterion] = []

        def add(candidate: object, replace: bool = False) -> None:
            self.add(candidate, replace)
            added.append(self.criteria[-1])

        try:
            self._call_hooks(entry_point.load(), add)
        except Exception as error:  # A stranger's code can raise anything.
            self.criteria = [criterion for criterion in self.criteria if criterion not in added]
            reason = self.broken[entry_point.name] = f"{type(error).__name__}: {error}"
            message = f"The plugin {entry_point.name!r} is broken and was left out. {reason}"
            warnings.warn(message, PluginWarning, stacklevel=2)

    def load_waiting(self) -> None:
        """A plugin that asks for the registry meanwhile comes back here, and loads the others.

        One whose module is still being imported, as when the user imports it first, must wait.
        """
        for point in list(self.waiting):
            module = sys.modules.get(point.module)
            is_importing = getattr(module and module.__spec__, "_initializing", False)
            if point in self.waiting and not is_importing:
                self.waiting.remove(point)
                self.load(point)

    def _call_hooks(self, plugin: object, add: Callable[[object], None]) -> None:
        manager = pluggy.PluginManager("parsimony")
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        implemented = [caller.name for caller in manager.get_hookcallers(plugin) or []]
        known = " and ".join(_HOOKS)
        if unknown := set(implemented).difference(_HOOKS):
            raise PluginError(f"There is no hook {min(unknown)!r}. The hooks are {known}.")
        if not implemented:
            raise PluginError(f"It has no function marked @hookimpl. The hooks are {known}.")
        for name in implemented:
            getattr(manager.hook, name)(register=add)


@functools.cache
def _discovered() -> Registry:
    def ours_first(point: EntryPoint) -> tuple[bool, str]:
        # In a clash of names, the stranger's plugin is the one to be left out.
        return (point.dist is None or point.dist.name != "parsimony-gmm", point.name)

    return Registry(sorted(entry_points(group="parsimony.plugins"), key=ours_first))


def registry() -> Registry:
    """The registry of this process."""
    with _LOADING:
        (found := _discovered()).load_waiting()
        return found


def register(criterion: Registered, *, replace: bool = False) -> Registered:
    """Make a family or similarity criterion available by name in this process.

    Takes an object or a class, and returns it, so that it also serves as a class decorator.
    """
    registry().add(criterion, replace)
    return criterion


def families() -> dict[str, CovarianceFamily]:
    """Every registered covariance family, by name."""
    return {c.name: c for c in registry().criteria if isinstance(c, CovarianceFamily)}


def similarities() -> dict[str, SimilarityCriterion]:
    """Every registered similarity criterion, families included, by name."""
    return {criterion.name: criterion for criterion in registry().criteria}


def resolve_similarity(wanted: object) -> SimilarityCriterion:
    """The criterion for a name or an object."""
    if not isinstance(wanted, str):
        return instantiate(wanted)
    name, bracket, listed = wanted.partition("(")
    if found := registry().find(name):
        return with_listed(found, listed) if bracket else found
    known = ", ".join(name for c in registry().criteria for name in (c.name, *c.aliases))
    broken = "".join(f" The plugin {name!r} failed to load." for name in registry().broken)
    raise PluginError(f"Unknown family or similarity {wanted!r}. Known names: {known}.{broken}")


def with_listed(criterion: SimilarityCriterion, listed: str) -> SimilarityCriterion:
    """The criterion with the parameters that follow its name, as in `q=2)` or `2)`."""
    arguments = {}
    for place, part in enumerate(listed.strip().removesuffix(")").split(",")):
        name, _, text = (word.strip() for word in part.rpartition("="))
        name = name or "".join(criterion.parameter_names[place : place + 1])
        if name not in criterion.parameter_names or not text:
            known = ", ".join(criterion.parameter_names) or "none"
            raise PluginError(f"{criterion.name} does not take {part!r}. Its parameters: {known}.")
        try:
            arguments[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            arguments[name] = text
    return with_arguments(criterion, arguments)


def is_nested(smaller: CovarianceFamily, larger: CovarianceFamily) -> bool:
    """Whether either family says that every model of `smaller` is one of `larger`."""
    between = [smaller, *map(registry().find, smaller.nested_in)]
    return label_of(larger) in smaller.nested_in or any(
        larger.contains(family) for family in between if isinstance(family, CovarianceFamily)
    )


def resolve_family(wanted: object) -> CovarianceFamily:
    """The family for a name or an object; a criterion without a likelihood is an error."""
    criterion = resolve_similarity(wanted)
    if not isinstance(criterion, CovarianceFamily):
        raise PluginError(
            f"{criterion.name} is a similarity criterion with no likelihood, so it has no "
            "mixture and no BIC. Classify matrices with it, as in "
            f"CovarianceClassification(similarity={criterion.name!r}), or choose a family."
        )
    return criterion
