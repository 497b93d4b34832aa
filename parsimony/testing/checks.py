"""Runs the laws under Hypothesis, and reports the smallest example that breaks one."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from parsimony.contract import SimilarityCriterion
from parsimony.contract.registry import resolve_family, resolve_similarity
from parsimony.testing import criterion_laws, family_laws
from parsimony.testing.case import Broken, Case
from parsimony.testing.strategies import groupings, scatters

_EXAMPLES = {"quick": 10, "deep": 150}
_MOST_GROUPS = 4


class LawViolation(AssertionError):
    """A plugin breaks a law. `law` names it, and the message shows a small counter-example."""

    def __init__(self, message: str, law: str = "") -> None:
        super().__init__(message)
        self.law = law


@attrs.frozen
class _Law:
    """A law and the cases for it: those that compare two fits need well-conditioned matrices."""

    holds: Callable[[Any, Case], None]
    max_condition: float = 1e2
    max_matrices: int = 5


_FAMILY_LAWS = (
    _Law(family_laws.positive_definite, 1e8),
    _Law(family_laws.fixed_point),
    _Law(family_laws.descent, 1e6),
    _Law(family_laws.local_minimum),
    _Law(family_laws.parameter_count, max_matrices=_MOST_GROUPS),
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
    family: Any, *, profile: str = "quick", laws: Iterable[str] | None = None
) -> list[str]:
    """Hold a family, or a registered name, to its laws at G = 1 to 4; return the laws' names.

    Args:
        profile: "quick" or "deep". Both are seeded, so a failure repeats.
        laws: The names of the laws to try; by default all.

    Raises:
        LawViolation: For the first law that fails.
    """
    return _check(resolve_family(family), _FAMILY_LAWS, _MOST_GROUPS, profile, laws)


def check_similarity(
    criterion: Any, *, profile: str = "quick", laws: Iterable[str] | None = None
) -> list[str]:
    """As `check_family`, for the laws of a similarity criterion."""
    return _check(resolve_similarity(criterion), _CRITERION_LAWS, 1, profile, laws)


def _check(
    plugin: SimilarityCriterion,
    known: Sequence[_Law],
    most_groups: int,
    profile: str,
    wanted: Iterable[str] | None,
) -> list[str]:
    if profile not in _EXAMPLES:
        raise ValueError(f"profile must be 'quick' or 'deep', not {profile!r}.")
    by_name = {law.holds.__name__: law for law in known}
    names = list(by_name if wanted is None else wanted)
    if unknown := [name for name in names if name not in by_name]:
        raise ValueError(f"There is no law {unknown[0]!r}. The laws: {', '.join(by_name)}.")
    for name in names:
        for n_groups in range(1, most_groups + 1):
            _try_law(
                plugin, by_name[name], n_groups, _EXAMPLES[profile] * _MOST_GROUPS // most_groups
            )
    return names


@st.composite
def _cases(draw: st.DrawFn, law: _Law, n_groups: int) -> Case:
    scatter = draw(scatters(n_groups, law.max_matrices, max_condition=law.max_condition))
    return Case(scatter, draw(groupings(len(scatter), n_groups)), draw(st.integers(0, 2**16)))


def _try_law(plugin: SimilarityCriterion, law: _Law, n_groups: int, examples: int) -> None:
    def complaint(case: Case) -> str:
        try:
            with np.errstate(all="ignore"):
                law.holds(plugin, case)
        except Broken as broken:
            return str(broken)
        except Exception as error:  # A plugin that crashes on a valid case breaks the law too.
            return f"it raised {type(error).__name__}: {error}"
        return ""

    settings = hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=True,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    )
    try:
        case = hypothesis.find(
            _cases(law, n_groups), lambda c: bool(complaint(c)), settings=settings
        )
    except hypothesis.errors.NoSuchExample:
        return
    name, statement = law.holds.__name__, (law.holds.__doc__ or "").strip()
    raise LawViolation(
        f"{plugin.name} breaks the law {name!r}: {statement}\nHere {complaint(case)}.\n{case}", name
    )
