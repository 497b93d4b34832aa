"""From names of families and ranges of K and G to the specifications of a grid."""

import itertools
from collections.abc import Iterable, Sequence

import attrs

from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.calls import call
from parsimony.contract.criterion import arguments_of, label_of
from parsimony.engine import Data, Dataset, Specification, check_groups, parse_model_name
from parsimony.estimators import arguments
from parsimony.prose import ranking

LEVELS = tuple("EII VII EEI VEI EVI VVI EEE VEE EVE VVE EEV VEV EVV VVV".split())  # noqa: SIM905
MAX_MODELS = 20_000
# Past this K, trying every G would take far longer than it is worth.
_MOST_FOR_EVERY_G, _DEFAULT_MOST_GROUPS = 20, 10


@attrs.define
class Request:
    """A family to fit: with the grid's numbers of groups, and with any named as in "2-VEE".

    Attributes:
        is_open: Whether it was named without its parameters, and so stands for its candidates.
        is_optional: Whether it is to be left out, not refused, if it does not support the data.
    """

    family: CovarianceFamily
    is_open: bool = False
    is_optional: bool = False
    follows_grid: bool = False
    named_groups: set[int] = attrs.Factory(set)

    @property
    def names(self) -> list[str]:
        """The request as a user would write it."""
        name = self.family.name if self.is_open else label_of(self.family)
        return [name] * self.follows_grid + [
            f"{count}-{name}" for count in sorted(self.named_groups)
        ]


def requests_for(wanted: object) -> list[Request]:
    """`families` resolved to objects, which may be passed as `families` again, to any process."""
    if isinstance(wanted, list) and wanted and isinstance(wanted[0], Request):
        return wanted
    if is_all := isinstance(wanted, str) and wanted.lower() == "all":
        wanted = list(registry.families())
    elif wanted is None:
        wanted = LEVELS
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    requests: dict[str, Request] = {}
    for item in wanted:
        is_model = isinstance(item, str) and item.strip()[:1].isdecimal()
        n_groups, name = parse_model_name(str(item)) if is_model else (None, item)
        family = registry.resolve_family(name)
        is_open = isinstance(name, str) and "(" not in name and bool(family.parameter_names)
        key = family.name if is_open else label_of(family)
        request = requests.setdefault(key, Request(family, is_open, is_all))
        _check_same(request.family, family)
        if n_groups is None:
            request.follows_grid = True
        else:
            request.named_groups.add(arguments.whole_number("n_groups", n_groups))
    if not requests:
        raise ValueError("families is empty. Name at least one, or leave it out for the 14 levels.")
    return list(requests.values())


def _check_same(first: CovarianceFamily, second: CovarianceFamily) -> None:
    if first is second:
        return
    if type(first) is not type(second):
        raise ValueError(f"Two different families are named {first.name!r}. Rename one.")
    if (ours := arguments_of(first)) != (theirs := arguments_of(second)):
        differing = tuple(name for name in ours | theirs if ours.get(name) != theirs.get(name))
        raise ValueError(
            f"Two different families are named {label_of(first)!r}. Rename one, or declare "
            f"parameter_names = {differing} in {type(first).__name__}."
        )


def counts_of(name: str, wanted: object) -> list[int] | None:
    """The distinct numbers of an argument, in order."""
    if wanted is None:
        return None
    given = itertools.islice(wanted, MAX_MODELS + 1) if isinstance(wanted, Iterable) else [wanted]
    counts = sorted({arguments.whole_number(name, count) for count in given})
    if not 0 < len(counts) <= MAX_MODELS:
        raise ValueError(f"{name} must hold between 1 and {MAX_MODELS:,} numbers.")
    return counts


def components_for(
    asked: Specification, data: Data, wanted: int | Iterable[int] | None
) -> list[int]:
    """The values of K to try, in order."""
    counts = counts_of("n_components", wanted)
    if asked.task != "clustering":
        if counts not in (None, [asked.n_components]):
            raise ValueError(
                f"This data has {asked.n_components} components, fixed by its labels or matrices. "
                "Leave n_components out."
            )
        return [asked.n_components]
    if counts is None and asked.groups is not None:
        return [len(asked.groups)]
    assert isinstance(data, Dataset)
    return counts or list(range(1, min(9, len(data.rows)) + 1))


def members_of(requests: Sequence[Request], d: int, said: list[str]) -> list[Request]:
    """The requests with each open one replaced by its candidates, and none twice."""
    members: dict[str, Request] = {}
    for request in requests:
        given = request.family
        found = call(given, "candidates", d) if request.is_open else [given]
        supported = [family for family in found if family.supports(d)]
        if not supported and request.is_optional:
            said.append(ranking.unsupported(given.name, d))
        for family in supported or [given] * (not request.is_optional):
            member = members.setdefault(label_of(family), Request(family))
            member.follows_grid |= request.follows_grid
            member.named_groups |= request.named_groups
    return list(members.values())


def grid_of(
    asked: Specification, d: int, requests: Sequence[Request], components: list[int],
    groups: list[int] | None,
) -> tuple[list[Specification], list[str]]:  # fmt: skip
    """Variants of `asked` for d columns, by K, then family, then G; and what was left out."""
    said: list[str] = []
    if not d:
        requests, groups = [Request(asked.family, follows_grid=True)], [1]
    requests, most = members_of(requests, d, said), components[-1]
    if asked.groups is not None:
        if groups is not None or any(r.named_groups - {1, asked.n_groups} for r in requests):
            raise ValueError("The estimator's `groups` fixes the grouping. Leave n_groups out.")
    elif groups is None and most > _MOST_FOR_EVERY_G and any(r.follows_grid for r in requests):
        groups = list(range(1, _DEFAULT_MOST_GROUPS + 1))
        said.append(ranking.few_groups(most, _DEFAULT_MOST_GROUPS))
    on_grid = groups or range(1, most + 1)

    def variants(request: Request, k: int) -> list[int]:
        if asked.groups is not None:
            return [asked.n_groups]
        counts = sorted(request.named_groups.union(on_grid if request.follows_grid else ()))
        check_groups(counts[0], most)
        if request.family.supports(d) and not request.family.n_common(d):
            return [1]
        # G = K equals a model that shares nothing, so it stays only if nothing else was asked for.
        return [g for g in counts if g < k or g == 1 or g == k == counts[0] == most]

    every = ((r.family, k, g) for k in components for r in requests for g in variants(r, k))
    cells = list(itertools.islice(every, MAX_MODELS + 1))
    if len(cells) > MAX_MODELS:
        raise ValueError(
            f"This grid is over the limit of {MAX_MODELS:,} models. Name fewer families, groups or "
            "components."
        )
    if not cells:
        raise ValueError(f"No family of the grid supports {d} columns. Name others.")
    return [attrs.evolve(asked, criterion=f, n_components=k, n_groups=g) for f, k, g in cells], said
