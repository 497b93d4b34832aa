"""Runs the laws under Hypothesis, and reports the smallest example that breaks one."""

import contextlib
import itertools
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from parsimony.contract import Scatter, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import PluginError, PluginFailure
from parsimony.contract.registry import resolve_family, resolve_similarity
from parsimony.testing import criterion_laws, family_laws
from parsimony.testing.case import Broken, Case
from parsimony.testing.strategies import groupings, random_stack, scatters

_EXAMPLES = {"quick": 10, "deep": 150}
_MOST_GROUPS = 4
# Every supported d up to this is tried; a family that needs more columns gets its least three.
_MOST_COLUMNS = 8


class LawViolation(AssertionError):
    """A plugin breaks a law. `law` names it, and the message shows a small counter-example."""

    def __init__(self, message: str, law: str = "") -> None:
        super().__init__(message)
        self.law = law


@attrs.frozen
class _Law:
    """A law and the cases for it: those that compare two fits need well-conditioned matrices.

    Attributes:
        is_about_sizes: Whether it depends only on d, K and G, so that each d gets a few of those.
    """

    holds: Callable[[Any, Case], None]
    max_condition: float = 1e2
    is_about_sizes: bool = False


_FAMILY_LAWS = (
    _Law(family_laws.positive_definite, 1e8),
    _Law(family_laws.fixed_point),
    _Law(family_laws.descent, 1e6),
    _Law(family_laws.local_minimum),
    _Law(family_laws.parameter_count, is_about_sizes=True),
    _Law(family_laws.order),
    _Law(family_laws.equivariance),
    _Law(family_laws.reads),
    _Law(family_laws.bounds, 1e6),
    _Law(family_laws.overrides),
)
_CRITERION_LAWS = (
    _Law(criterion_laws.finite, 1e6),
    _Law(criterion_laws.descent, 1e4),
    _Law(criterion_laws.local_minimum),
    _Law(criterion_laws.order),
    _Law(criterion_laws.equivariance),
)


def check_family(
    family: object,
    *,
    profile: str = "quick",
    laws: Iterable[str] | None = None,
    progress: bool = False,
) -> list[str]:
    """Hold a family, or a registered name, to its laws at G = 1 to 4; return the laws' names.

    Args:
        profile: "quick" or "deep". Both are seeded, so a failure repeats.
        laws: The names of the laws to try; by default all.
        progress: Name each law on standard error as it is tried.

    Raises:
        LawViolation: For the first law that fails.
    """
    return _check(resolve_family(family), _FAMILY_LAWS, _MOST_GROUPS, profile, laws, progress)


def check_similarity(
    criterion: object,
    *,
    profile: str = "quick",
    laws: Iterable[str] | None = None,
    progress: bool = False,
) -> list[str]:
    """As `check_family`, for the laws of a similarity criterion."""
    return _check(resolve_similarity(criterion), _CRITERION_LAWS, 1, profile, laws, progress)


def _check(
    plugin: SimilarityCriterion,
    known: Sequence[_Law],
    most_groups: int,
    profile: str,
    wanted: Iterable[str] | None,
    progress: bool,
) -> list[str]:
    if profile not in _EXAMPLES:
        raise ValueError(f"profile must be 'quick' or 'deep', not {profile!r}.")
    by_name = {law.holds.__name__: law for law in known}
    names = list(by_name if wanted is None else wanted)
    if unknown := [name for name in names if name not in by_name]:
        raise ValueError(f"There is no law {unknown[0]!r}. The laws: {', '.join(by_name)}.")
    supported = filter(plugin.supports, range(1, 101))
    dimensions = [d for place, d in enumerate(supported) if d <= _MOST_COLUMNS or place < 3]
    if not dimensions:
        raise PluginError(f"{label_of(plugin)} supports no d up to 100, so it cannot be checked.")
    for place, name in enumerate(names, 1):
        if progress:
            print(f"Law {place} of {len(names)}: {name}", file=sys.stderr, flush=True)
        examples = _EXAMPLES[profile] * _MOST_GROUPS // most_groups
        _try_law(plugin, by_name[name], dimensions, most_groups, examples)
    return names


@st.composite
def _cases(draw: st.DrawFn, law: _Law, dimensions: list[int], n_groups: int) -> Case:
    d = draw(st.sampled_from(dimensions))
    scatter = draw(scatters(n_groups, 5, d, d, law.max_condition))
    return Case(scatter, draw(groupings(len(scatter), n_groups)), draw(st.integers(0, 2**16)))


def _cases_of_every_size(dimensions: list[int], most_groups: int) -> Iterable[Case]:
    """Small to large. Many groups are tried only in few columns, as they take long."""
    for d, groups in itertools.product(dimensions, ([0], [0, 0], [0, 1, 0], [0, 1, 2, 3])):
        if max(groups) < most_groups and (len(groups) < 3 or d in dimensions[:3]):
            matrices = random_stack(np.random.default_rng(d), len(groups), d, 10)
            yield Case(Scatter(matrices, np.ones(len(groups))), np.array(groups), d)


def _try_law(
    plugin: SimilarityCriterion, law: _Law, dimensions: list[int], most_groups: int, examples: int
) -> None:
    def failure(case: Case) -> Exception | None:
        try:
            with np.errstate(all="ignore"):
                law.holds(plugin, case)
        except MemoryError:
            raise
        except Exception as error:  # A plugin that crashes on a valid case breaks the law too.
            return error
        return None

    settings = hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=True,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    )
    case = next(filter(failure, _cases_of_every_size(dimensions, most_groups)), None)
    for n_groups in range(1, most_groups + 1) if not law.is_about_sizes else ():
        with contextlib.suppress(hypothesis.errors.NoSuchExample):
            case = case or hypothesis.find(
                _cases(law, dimensions, n_groups), lambda c: bool(failure(c)), settings=settings
            )
    if case is None or (error := failure(case)) is None:
        return
    name, statement = law.holds.__name__, " ".join((law.holds.__doc__ or "").split())
    raise LawViolation(
        f"{label_of(plugin)} breaks the law {name!r}: {statement}\nHere "
        f"{_complaint(error)}\n{case}",
        name,
    ) from (None if isinstance(error, Broken) else error)


def _complaint(error: Exception) -> str:
    if isinstance(error, Broken) or (isinstance(error, PluginFailure) and not error.__cause__):
        return f"{error}."
    cause = error.__cause__ if isinstance(error, PluginFailure) and error.__cause__ else error
    place = "".join(traceback.format_tb(cause.__traceback__)[-3:]).rstrip()
    return f"it raised {type(cause).__name__}: {cause}\n{place}"
