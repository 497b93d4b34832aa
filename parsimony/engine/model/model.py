"""What is fitted, where EM starts from, and what it ends with."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, CovarianceFit, Indices, Reads, Scatter
from parsimony.contract.calls import call, shaped
from parsimony.contract.registry import is_nested
from parsimony.engine.data.rows import Rows
from parsimony.engine.model.limits import Degeneracy, Limits
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Specification
from parsimony.engine.parts.base import Part, find
from parsimony.engine.parts.categories import Categories
from parsimony.engine.parts.noise import Noise
from parsimony.engine.parts.prior import Prior
from parsimony.engine.parts.resolution import Resolution
from parsimony.engine.parts.tails import GAUSSIAN, Tails


def m_step(
    family: CovarianceFamily, scatter: Scatter, groups: Indices, start: Array | None = None,
    hint: Array | None = None, quick: bool = False,
) -> CovarianceFit:  # fmt: skip
    """The family's M-step, with a result that the kernels can trust."""
    fit: CovarianceFit = call(family, "m_step", scatter, groups, start, hint=hint, quick=quick)
    fitted = shaped(family, "m_step", getattr(fit, "covariances", None), *scatter.matrices.shape)
    fit.covariances = np.ascontiguousarray(fitted, float)
    return fit


class Model:
    """A specification on one data set, as EM reads it. Treat it as read-only.

    Attributes:
        parts: The specification's, settled.
        groups: (K,), a grouping to hold, or None to search for one.
        proportions: Each label's mixing proportion to hold, or None to estimate them.
        owners: (K,), the label of each component; None for one component a label.
    """

    def __init__(
        self, specification: Specification, d: int, limits: Limits, parts: tuple[Part, ...] = ()
    ) -> None:
        self.specification, self.n_features, self.limits, self.parts = (
            specification,
            d,
            limits,
            parts,
        )
        self.family, self.family_name = specification.family, specification.family_name
        self.n_components, self.n_groups = specification.n_components, specification.n_groups
        self.groups, self.proportions = specification.held_groups, specification.held_proportions
        self.owners = specification.owners if max(specification.per_label or [1]) > 1 else None
        self.prior, self.noise = find(parts, Prior), find(parts, Noise)
        self.tails, self.resolution = find(parts, Tails) or GAUSSIAN, find(parts, Resolution)
        self.categories = find(parts, Categories)

    def with_tails(self, tails: Tails) -> "Model":
        """With another nu, if it has one."""
        parts = tuple(tails if part is self.tails else part for part in self.parts)
        return Model(self.specification, self.n_features, self.limits, parts)

    @functools.cached_property
    def shares(self) -> bool:
        """Whether a group has anything in common."""
        return self.family.n_common(self.n_features) > 0

    @functools.cached_property
    def has_free_grouping(self) -> bool:
        """Whether there is a grouping to search for."""
        return self.groups is None and 1 < self.n_groups < self.n_components and self.shares

    @functools.cached_property
    def reads(self) -> Reads:
        """How much of the moments the M-step needs; pooling is across all components."""
        reads = self.family.reads
        return "full" if reads == "pooled" and self.n_groups > 1 else reads

    @functools.cached_property
    def n_covariance_parameters(self) -> int:
        """G n_common + K n_variable."""
        return self.family.n_parameters(self.n_features, self.n_components, self.n_groups)

    @functools.cached_property
    def n_parameters(self) -> int:
        """The p of BIC."""
        return self.specification.n_parameters(self.n_features, self.parts)

    def scatter(self, moments: Moments) -> Scatter:
        """The moments as the family receives them: with the resolution, prior and bounds."""
        matrices, counts = moments.matrices, moments.counts
        if self.resolution:
            matrices = matrices + self.resolution.covariance
        if self.prior:
            matrices, counts = self.prior.added_to(matrices, counts)
        return Scatter(matrices, counts, self.limits.bounds)

    def mixture(self, moments: Moments, whiteners: Array, log_dets: Array, total: float) -> Mixture:
        """With the best proportions and means for the moments of rows that weigh `total`."""
        counts, owners = moments.counts, self.owners
        proportions = counts / counts.sum() if self.proportions is None else self.proportions
        if self.proportions is not None and owners is not None:
            proportions = proportions[owners] * counts / np.bincount(owners, counts)[owners]
        if self.resolution:
            log_dets = log_dets + self.resolution.traces(whiteners)
        if self.noise:
            proportions = proportions * min(counts.sum() / total, 1.0)
        kappa = self.prior.weight if self.prior else 0.0
        categories = self.categories and self.categories.updated(moments.tallies, kappa)
        rest = (self.tails, self.noise, owners, categories)
        return Mixture(proportions, moments.means, whiteners, log_dets, *rest)

    def penalty(self, mixture: Mixture) -> float:
        """What the prior takes off the log-likelihood to give the objective."""
        if self.prior is None:
            return 0.0
        penalty = self.prior.penalty(mixture.whiteners, self.plain(mixture).log_determinants)
        return penalty + (
            mixture.categories.penalty(self.prior.weight) if mixture.categories else 0
        )

    def plain(self, mixture: Mixture) -> Mixture:
        """The density itself. In EM, log determinants also carry the resolution's traces."""
        if self.resolution is None:
            return mixture
        traces = self.resolution.traces(mixture.whiteners)
        return attrs.evolve(mixture, log_determinants=mixture.log_determinants - traces)

    @functools.cached_property
    def plain_groups(self) -> Indices:
        """The grouping when it is not free; otherwise a valid one."""
        if self.groups is not None:
            return self.groups
        return np.array([min(k, self.n_groups - 1) for k in range(self.n_components)], np.intp)

    def contains(self, other: "Model") -> bool:
        """Whether every fit of `other`, with the same K, is a fit of this model."""
        has_groups = other.n_groups <= self.n_groups or not self.shares
        return has_groups and is_nested(other.family, self.family)


@attrs.define(eq=False)
class Start:
    """Moments and a grouping for an M-step, with parameters to warm it if there are any."""

    moments: Moments
    groups: Indices
    common: Array | None = None
    hint: Array | None = None


@attrs.define(eq=False)
class Starts:
    """S starts in one stack. All but `moments` may have length 1, for a part that they share.

    Attributes:
        moments: (S, M), each as from `Moments.flat`.
        groups: (S, K).
    """

    moments: Array
    groups: Indices
    common: Array | None = None
    hint: Array | None = None

    @classmethod
    def of(cls, start: Start) -> "Starts":
        """A stack of one."""
        common, hint = (None if part is None else part[None] for part in (start.common, start.hint))
        return cls(start.moments.flat()[None], start.groups[None], common, hint)

    def each(self, d: int) -> Iterator[Start]:
        """One at a time."""
        for row, flat in enumerate(self.moments):
            common, hint = (p if p is None else p[row % len(p)] for p in (self.common, self.hint))
            groups = self.groups[row % len(self.groups)]
            yield Start(Moments.from_flat(flat, len(groups), d), groups, common, hint)


@attrs.define(eq=False, slots=False)
class Fit:
    """Parameters, their scores, and the moments of the E-step that measured them.

    Attributes:
        objective: The log-likelihood less the prior's penalty. EM raises it; searches compare it.
        has_stopped: Whether EM converged or gave up on its target, as against ran out of turns.
        start_objectives: Where each start of the search ended.
    """

    mixture: Mixture
    structure: CovarianceFit
    moments: Moments
    log_likelihood: float
    objective: float
    degeneracy: Degeneracy | None
    n_iter: int = 1
    converged: bool = False
    has_stopped: bool = False
    start_objectives: tuple[float, ...] = ()

    @property
    def merit(self) -> tuple[bool, float]:
        """Higher is better, and a degenerate fit never beats a sound one."""
        return self.degeneracy is None, self.objective

    def beats(self, other: "Fit | None", margin: float = 0.0) -> bool:
        """Whether this fit is better by more than `margin`."""
        return other is None or (self.degeneracy is None, self.objective - margin) > other.merit

    def resume(self, moments: Moments | None = None) -> Start:
        """The start from which EM goes on."""
        structure = self.structure
        moments = self.moments if moments is None else moments
        return Start(moments, structure.groups, structure.common, structure.variable)

    def full_moments(self, rows: Rows) -> Moments:
        """The moments on the rows that were fitted, with the parts that the family ignores."""
        if not self.moments.is_full and "_full" not in vars(self):
            self._full = self.mixture.e_step(rows)[1]
        return self.moments if self.moments.is_full else self._full
