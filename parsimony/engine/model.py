"""What is fitted, where EM starts from, and what it ends with."""

import functools
import zlib

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, CovarianceFit, Indices, Reads
from parsimony.engine.limits import Flaw, Limits
from parsimony.engine.mixture import Mixture
from parsimony.engine.moments import Moments


def model_name(name: str, n_groups: int) -> str:
    """As in `2-VEE`, or plain `VEE` for one group."""
    return name if n_groups == 1 else f"{n_groups}-{name}"


def parse_model_name(name: str) -> tuple[int, str]:
    """G and the family's name, from `2-VEE` or `VEE`."""
    count, dash, family = name.strip().partition("-")
    return (int(count), family) if dash and count.isdecimal() else (1, name.strip())


@attrs.frozen(eq=False)
class Model:
    """A family with K components in G groups.

    Attributes:
        groups: (K,), a grouping to hold, or None to search for one.
        proportions: (K,), mixing proportions to hold, or None to estimate them.
    """

    family: CovarianceFamily
    n_components: int
    n_groups: int
    limits: Limits
    groups: Indices | None = None
    proportions: Array | None = None

    @functools.cached_property
    def name(self) -> str:
        """The model's name, without K."""
        return model_name(self.family.name, self.n_groups)

    @property
    def key(self) -> tuple[str, int, int]:
        """The family's name, K and G, which tell the models of a grid apart."""
        return self.family.name, self.n_components, self.n_groups

    @functools.cached_property
    def has_free_grouping(self) -> bool:
        """Whether there is a grouping to search for."""
        shares = self.family.n_common(len(self.limits.floors)) > 0
        return self.groups is None and 1 < self.n_groups < self.n_components and shares

    @functools.cached_property
    def reads(self) -> Reads:
        """How much of the moments the M-step needs; pooling is across all components."""
        reads = self.family.reads
        return "full" if reads == "pooled" and self.n_groups > 1 else reads

    @functools.cached_property
    def n_covariance_parameters(self) -> int:
        """G n_common + K n_variable."""
        return self.family.n_parameters(len(self.limits.floors), self.n_components, self.n_groups)

    def resized(self, n_components: int, n_groups: int) -> "Model":
        """With another K and G and a free grouping; held proportions become equal ones."""
        equal = None if self.proportions is None else np.full(n_components, 1 / n_components)
        return Model(self.family, n_components, n_groups, self.limits, None, equal)

    def allows(self, groups: Indices) -> bool:
        """Whether EM may start from this grouping (K,)."""
        if self.groups is not None:
            return bool((groups == self.groups).all())
        return len(set(groups.tolist())) == self.n_groups

    def plain_groups(self) -> Indices:
        """The grouping when it is not free; otherwise a valid one."""
        if self.groups is not None:
            return self.groups
        return np.minimum(np.arange(self.n_components), self.n_groups - 1)

    def contains(self, other: "Model") -> bool:
        """Whether every fit of `other`, with the same K, is a fit of this model."""
        shares = self.family.n_common(len(self.limits.floors)) > 0
        return (other.n_groups <= self.n_groups or not shares) and self.family.contains(
            other.family
        )


@attrs.frozen
class Settings:
    """How hard to search. `tol` is the projected gain in log-likelihood at which EM stops."""

    n_init: int
    max_iter: int
    tol: float
    seed: int

    def rng(self, *purpose: int | str) -> np.random.Generator:
        """A stream that depends only on the seed and `purpose`, not on who runs it or when."""
        keys = [key if isinstance(key, int) else zlib.crc32(key.encode()) for key in purpose]
        # numpy converts a list one number at a time, which would cost as much as an iteration.
        words = [self.seed, *keys]
        return np.random.default_rng(np.array(words, np.uint32) if self.seed < 2**32 else words)


@attrs.define(eq=False)
class Start:
    """Moments and a grouping for an M-step, with parameters to warm it if there are any."""

    moments: Moments
    groups: Indices
    common: Array | None = None
    hint: Array | None = None


@attrs.define(eq=False)
class Fit:
    """Parameters, their log-likelihood, and the moments of the E-step that measured it.

    Attributes:
        has_stopped: Whether EM converged or gave up on its target, as against ran out of turns.
    """

    mixture: Mixture
    structure: CovarianceFit
    log_likelihood: float
    moments: Moments
    flaw: Flaw | None
    n_iter: int = 1
    converged: bool = False
    has_stopped: bool = False
    start_log_likelihoods: tuple[float, ...] = ()

    @property
    def merit(self) -> tuple[bool, float]:
        """Higher is better, and a degenerate fit never beats a sound one."""
        return self.flaw is None, self.log_likelihood

    def beats(self, other: "Fit | None", margin: float = 0.0) -> bool:
        """Whether this fit is better by more than `margin`."""
        return other is None or (self.flaw is None, self.log_likelihood - margin) > other.merit

    def resume(self, moments: Moments | None = None) -> Start:
        """The start from which EM goes on."""
        structure = self.structure
        moments = self.moments if moments is None else moments
        return Start(moments, structure.groups, structure.common, structure.variable)
