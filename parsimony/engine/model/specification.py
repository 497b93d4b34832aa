"""What is asked for: the family, K, G, the bounds, and the parts in force."""

import functools
import hashlib
from typing import Annotated, Literal, TypeAlias

import attrs
import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike

from parsimony.contract import Array, CovarianceFamily, Indices, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.engine.model.latent_classes import LatentClasses
from parsimony.engine.parts.base import Part
from parsimony.engine.parts.noise import Noise
from parsimony.engine.parts.prior import Prior
from parsimony.engine.shapes import Shape

Task: TypeAlias = Literal["clustering", "discriminant", "matrices"]

MAX_COLUMNS, MAX_COMPONENTS, MAX_MATRICES = 1000, 1000, 100_000
# Entries in one (K, d, d) stack, of which a fit holds a few dozen.
MAX_COVARIANCE_CELLS = 20_000_000


def model_name(name: str, n_groups: int) -> str:
    """As in `2-VEE`, or plain `VEE` for one group."""
    return name if n_groups == 1 else f"{n_groups}-{name}"


def parse_model_name(name: str) -> tuple[int, str]:
    """G and the family's name, from `2-VEE` or `VEE`."""
    count, dash, family = name.strip().partition("-")
    return (int(count), family) if dash and count.isdecimal() else (1, name.strip())


@functools.lru_cache(maxsize=256)
def log_partition_counts(n_items: int, most_groups: int) -> Array:
    """(most_groups + 1,): log S(K, G) by G, where S(K, G) = G S(K - 1, G) + S(K - 1, G - 1)."""
    logs, counts = np.full(most_groups + 1, -np.inf), np.arange(1, most_groups + 1)
    logs[0] = 0.0
    for _ in range(n_items):
        logs = np.append(-np.inf, np.logaddexp(np.log(counts) + logs[1:], logs[:-1]))
    return logs


class _HashedSeed(ISeedSequence):
    """numpy's own way to mix a seed takes as long as a run of EM on small data."""

    def __init__(self, text: str) -> None:
        self._digest = hashlib.shake_128(text.encode()).digest

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> np.ndarray:
        return np.frombuffer(self._digest(8 * n_words), dtype, n_words)


@attrs.frozen
class Settings:
    """How hard to search.

    Attributes:
        tol: The projected gain in the objective at which EM stops.
        n_polished: How many of a grid's best models converge to `tol`.
    """

    n_init: int = 12
    max_iter: int = 1000
    tol: float = 1e-4
    seed: int = 0
    n_polished: int = 24

    def rng(self, *purpose: int | str) -> np.random.Generator:
        """A stream that depends only on the seed and `purpose`, not on who runs it or when."""
        seed = _HashedSeed(" ".join(map(str, (self.seed, *purpose))))
        return np.random.Generator(np.random.PCG64(seed))  # type: ignore[arg-type]


@attrs.frozen(eq=False, slots=False)
class Specification:
    """A model to fit. It holds nothing that was learned from data, so it can be fitted to any.

    Attributes:
        criterion: The family or, for matrices alone, any similarity criterion.
        groups: A grouping to hold, numbered in order of appearance, by component or by label.
        c_shape, c_volume: None for an automatic bound.
        per_label: Each label's number of components, in discriminant analysis.
        chosen: The labels whose number is to be chosen from the data.
        priors: Each label's mixing proportion to hold.
        parts: Requests. The maps among them act in this order.
    """

    task: Task
    criterion: SimilarityCriterion
    n_components: int
    n_groups: int = 1
    groups: Annotated[Indices, Shape("...", below="G")] | None = None
    c_shape: Annotated[float, Shape(positive=True, finite=False)] | None = None
    c_volume: Annotated[float, Shape(positive=True, finite=False)] | None = None
    equal_weights: bool = False
    per_label: tuple[int, ...] = ()
    chosen: tuple[int, ...] = ()
    priors: Annotated[Array, Shape("L", positive=True)] | None = None
    parts: tuple[Part, ...] = ()
    settings: Settings = Settings()

    @property
    def family(self) -> CovarianceFamily:
        """`criterion`, where it has a likelihood."""
        assert isinstance(self.criterion, CovarianceFamily)
        return self.criterion

    @functools.cached_property
    def family_name(self) -> str:
        """With the family's parameters, if it has any."""
        return label_of(self.criterion)

    @property
    def name(self) -> str:
        """The model's name, without K."""
        return model_name(self.family_name, self.n_groups)

    @property
    def is_penalised(self) -> bool:
        """Whether EM maximises something other than the likelihood."""
        return any(part.kind.is_penalty for part in self.parts)

    @property
    def owners(self) -> Indices:
        """(K,): the label of each component. Without labels, each is its own."""
        return np.repeat(np.arange(len(self.per_label) or self.n_components), self.per_label or 1)

    @property
    def held_proportions(self) -> Array | None:
        """By label, or else by component; None if they are estimated."""
        count = len(self.per_label) or self.n_components
        return np.full(count, 1 / count) if self.equal_weights else self.priors

    @property
    def held_groups(self) -> Indices | None:
        """(K,): `groups` by component."""
        is_by_label = self.groups is not None and len(self.groups) == len(self.per_label)
        return self.groups[self.owners] if self.groups is not None and is_by_label else self.groups

    @property
    def log_groupings(self) -> float:
        """log S(K, G): of how many groupings the search chooses."""
        if self.groups is not None or self.n_groups == 1:
            return 0.0
        return float(log_partition_counts(self.n_components, self.n_groups)[-1])

    def n_parameters(self, d: int, settled: tuple[Part, ...]) -> int:
        """The p of BIC, in d columns. The labels' own proportions are known, so do not count."""
        count = self.family.n_parameters(d, self.n_components, self.n_groups)
        if self.task == "matrices":
            return count
        known = len(self.per_label) or (self.n_components if self.equal_weights else 1)
        count += self.n_components * (d + 1) - known
        return count + sum([part.n_parameters for part in settled])

    def without_numbers(self) -> "Specification":
        """For a table of categories alone, on which only a prior and noise have anything to act."""
        parts = tuple(part for part in self.parts if part.kind in (Prior, Noise))
        return attrs.evolve(self, criterion=LatentClasses(), n_groups=1, groups=None, parts=parts)

    def check(self, d: int) -> None:
        """Refuse a grouping that does not fit K, an unsupported d, and bounds that go unheeded."""
        count, groups = self.n_components, self.held_groups
        if groups is not None and len(groups) != count:
            raise ValueError(
                f"groups must give the group of each of the {count} components, but has "
                f"{len(groups)} entries."
            )
        check_groups(self.n_groups, count)
        check_supports(self.criterion, d)
        for name, value in (("c_shape", self.c_shape), ("c_volume", self.c_volume)):
            if value not in (None, np.inf) and not self.criterion.honours_bounds:
                raise ValueError(
                    f"{self.family_name} cannot honour {name}={value:g}. Leave {name} at "
                    "'auto', or choose a family that honours bounds, as the 14 levels do."
                )


def check_groups(n_groups: int, n_components: int) -> None:
    """Refuse more groups than components."""
    if n_groups > n_components:
        raise ValueError(
            f"n_groups={n_groups} is more than the {n_components} components, and no group may "
            f"be empty. Use at most {n_components} groups."
        )


def check_supports(criterion: SimilarityCriterion, d: int) -> None:
    """Refuse a number of columns for which the criterion is not defined."""
    if not criterion.supports(d):
        supported = [str(count) for count in range(1, MAX_COLUMNS + 1) if criterion.supports(count)]
        listed = ", ".join(supported[:4]) + ", ..." * (len(supported) > 4)
        raise ValueError(
            f"{label_of(criterion)} does not support data of {d} column{'s' * (d > 1)}; it "
            f"supports d = {listed or 'none'}. Choose another family, or other columns."
        )


def check_size(n_components: int, d: int, most_components: int = MAX_COMPONENTS) -> None:
    """Refuse a problem that would exhaust memory."""
    if d > MAX_COLUMNS:
        raise ValueError(
            f"There are {d:,} columns and the limit is {MAX_COLUMNS:,}. Choose some, or reduce "
            "them first, for example with PCA."
        )
    if n_components > most_components:
        raise ValueError(
            f"There are {n_components:,} components and the limit is {most_components:,}. Ask for "
            "fewer, or check that the labels are not identifiers."
        )
    if n_components * d * d > MAX_COVARIANCE_CELLS:
        raise ValueError(
            f"{n_components:,} covariances of {d} x {d} are over the limit of "
            f"{MAX_COVARIANCE_CELLS:,} entries. Use fewer components or columns."
        )
