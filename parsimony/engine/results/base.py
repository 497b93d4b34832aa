"""What every result has, and what one has if its criterion is a likelihood."""

import functools
import math
from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.family import spectrum_of
from parsimony.engine.data.columns import Header
from parsimony.engine.data.dataset import Extent
from parsimony.engine.model.limits import bounds_reached
from parsimony.engine.model.specification import Specification
from parsimony.engine.notes import Diagnosis, Note
from parsimony.engine.parts.base import Part
from parsimony.engine.shapes import Shape


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Fitted:
    """K components in G groups, which are numbered as they first appear.

    Attributes:
        counts: n_k.
        common: What each group shares, in the criterion's own layout.
        c_shape, c_volume: The bounds in force, automatic or not.
    """

    specification: Specification
    header: Header
    extent: Extent
    counts: Annotated[Array, Shape("K")]
    groups: Annotated[Indices, Shape("K", below="G")]
    common: Annotated[Array, Shape("G", "...", finite=False)]
    c_shape: Annotated[float, Shape(positive=True, finite=False)]
    c_volume: Annotated[float, Shape(positive=True, finite=False)]
    notes: tuple[Note, ...] = ()

    @property
    def n_components(self) -> int:
        """K."""
        return len(self.groups)

    @property
    def n_groups(self) -> int:
        """G."""
        return len(self.common)

    @property
    def names(self) -> list[str]:
        """Of the d modelled columns."""
        return self.header.names

    @property
    def n_features(self) -> int:
        """d."""
        return len(self.names)

    @property
    def component_names(self) -> list[str]:
        """How to refer to each component."""
        return list(map(str, range(self.n_components)))


@attrs.frozen(eq=False)
class Spectrum:
    """Sigma_k = size_k B_k diag(shape_k) B_k'. Each column of B_k has its largest entry > 0."""

    sizes: Annotated[Array, Shape("K", finite=False)]
    shapes: Annotated[Array, Shape("K", "d", finite=False)]
    orientations: Annotated[Array, Shape("K", "d", "d")]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FamilyFit(Fitted):
    """Fitted covariances, with their likelihood.

    Attributes:
        variable: What each component keeps for itself, in the family's own layout.
        penalty: What is taken off the log-likelihood before models are ranked.
        diagnosis: Why the fit is degenerate, or None if it is sound.
        saved_spectrum: That of an older file, whose variable parameters may not give it exactly.
    """

    variable: Annotated[Array, Shape("K", "...", finite=False)]
    covariances: Annotated[Array, Shape("K", "d", "d")]
    log_likelihood: float
    penalty: float = 0.0
    converged: bool = True
    diagnosis: Diagnosis | None = None
    saved_spectrum: Spectrum | None = None

    @property
    def family(self) -> CovarianceFamily:
        """The specification's."""
        return self.specification.family

    @property
    def parts(self) -> tuple[Part, ...]:
        """The specification's, as they were settled."""
        return ()

    @functools.cached_property
    def n_parameters(self) -> int:
        """The p of BIC."""
        return self.specification.n_parameters(self.covariances.shape[1], self.parts)

    @property
    def bic(self) -> float:
        """2 log-likelihood - p log N; higher is better."""
        return 2 * self.log_likelihood - self.n_parameters * math.log(self.extent.total)

    @property
    def penalised_bic(self) -> float:
        """BIC less twice the penalty."""
        return self.bic - 2 * self.penalty

    @property
    def grouped_bic(self) -> float:
        """`penalised_bic` less 2 log S(K, G), for the search over groupings."""
        return self.penalised_bic - 2 * self.specification.log_groupings

    @functools.cached_property
    def bounds_reached(self) -> tuple[str, ...]:
        """The names of the user's own bounds that the fit rests on."""
        asked = self.specification
        return bounds_reached(self.covariances, asked.c_shape, asked.c_volume)

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """The covariances' parts, in the order that the family lists them."""
        if self.saved_spectrum is not None:
            return self.saved_spectrum
        axes = np.empty_like(self.covariances)
        if not axes.size:
            return Spectrum(np.ones(len(axes)), np.empty(axes.shape[:2]), axes)
        values = np.empty(axes.shape[:2])
        for group, common in enumerate(self.common):
            own = self.groups == group
            values[own], axes[own] = spectrum_of(
                self.family, self.variable[own], common, axes.shape[1]
            )
        axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
        sizes = np.exp(np.log(values).mean(axis=1))
        return Spectrum(sizes, values / sizes[:, None], axes)
